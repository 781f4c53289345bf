"""Time, memory and recovery on simulated CITE-seq. Times are for the whole default fit.

scaling  --cells cells and a tenth of them, log-normalised and as counts, beside sc.pp.pca;
         the smaller, log-normalised set also beside mofapy2 with 20 factors
counts   a tenth of --cells, as counts in two batches; and as overdispersed noise alone
zarr     ten times --cells, log-normalised, from a zarr store

The data lie in a temporary folder (TMPDIR): about 2 GB for a million cells.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from muon_pesca._cli import saved_objects

from . import cells, runner
from .methods import timed_fit
from .metrics import Factors, by_structure


def save(path, n_cells, kind, seed):
    saved_objects.write(cells.draw(cells.tissue(seed), n_cells, kind), path)


def fit_file(path, n_cells, kind, method):
    data = saved_objects.read(path)
    matrices = [modality.X for modality in data.mod.values()]
    size = sum(part.nbytes for X in matrices for part in (X.data, X.indices, X.indptr))
    row = {"n_cells": n_cells, "kind": kind, "method": method, "input_gb": size / 1e9}
    if method == "pca":
        import scanpy as sc

        return row | runner.timed(sc.pp.pca, AnnData(sparse.hstack(matrices, format="csr")), n_comps=50)[1]
    model, cost = timed_fit(data, method)
    return row | cost | recovered(data, model)


def recovered(data, model):
    """Compare ranks, and find the share of the true scores' variance that the fitted scores explain.

    Unlike the loadings, the scores can be compared when the counts were log-normalised.
    """
    table = by_structure(Factors.true(data), model)
    true, found = (scores - scores.mean(axis=0) for scores in (data.obsm["true_scores"], model.scores))
    explained = ((np.linalg.qr(found)[0].T @ true) ** 2).sum(axis=0) / (true**2).sum(axis=0)
    return {
        "ranks": " ".join(map(str, table["rank"])),
        "worst_rank_error": (table["rank"] - table["true_rank"]).abs().max(),
        "scores_r2": explained.mean() if explained.size else np.nan,
    }


def scaling(options, folder):
    few, many = options.cells // 10, options.cells
    files = {(n, kind): folder / f"{kind}{n}.h5mu" for n in (few, many) for kind in ("gaussian", "counts")}
    runner.run(save, [(path, *key, options.seed) for key, path in files.items()], options, fresh=False)
    fits = [(*key, "refined") for key in files] + [(few, "gaussian", "pca"), (many, "gaussian", "pca")]
    fits += [(few, "gaussian", "mofa20")] * options.peer
    rows = runner.run(fit_file, [(files[fit[:2]], *fit) for fit in fits], options)

    report = runner.Report("cells_scaling", rows, options)
    runs = report.runs.set_index(["n_cells", "kind", "method"])
    report.show(runs)
    for kind, times in (("gaussian", 1.2), ("counts", 4)):
        small, large = runs.loc[few, kind, "refined"], runs.loc[many, kind, "refined"]
        label, pca = f"{many:,} cells, {kind}", runs.loc[many, "gaussian", "pca"]
        report.figure(f"{label}: time over that of PCA", large["wall_s"] / pca["wall_s"], "<=", times)
        report.figure(f"{label}: peak memory, GB", large["peak_gb"], "<=", 2 * large["input_gb"] + 1)
        for column, cost in (("wall_s", "time"), ("peak_gb", "memory")):
            report.figure(f"{label}: {cost} over that of {few:,}", large[column] / small[column], "<=", 12)
    report.figure(f"{label}: worst error of a rank", large["worst_rank_error"], "<=", 1)
    if options.peer:
        ours, peer = runs.loc[few, "gaussian", "refined"], runs.loc[few, "gaussian", "mofa20"]
        report.figure(f"{few:,} cells: times faster than mofapy2", peer["wall_s"] / ours["wall_s"], ">=", 20)
        for column, relation in (("scores_r2", ">="), ("worst_rank_error", "<=")):
            report.figure(
                f"{few:,} cells: {column} (target: mofapy2's)", ours[column], relation, peer[column]
            )


def fit_counts(n_cells, ranks, seed):
    data = cells.draw(cells.tissue(seed, ranks=ranks, n_batches=2), n_cells, "counts")
    model, cost = timed_fit(data, "refined", covariates=["batch"])
    row = {"true_factors": sum(ranks), "seed": seed, "n_factors": model.scores.shape[1]}
    scores, depths = pd.DataFrame(model.scores, data.obs_names), np.log(data.obs[["depth", "protein_depth"]])
    for name, column in depths.assign(batch=data.obs["batch"].cat.codes).items():
        row[f"r_{name}"] = scores.corrwith(column).abs().max()
    return row | cost | recovered(data, model)


def counts(options, folder):
    jobs = [
        (options.cells // 10, ranks, seed)
        for ranks in ((8, 8, 4), (0, 0, 0))
        for seed in runner.seeds(options)
    ]
    report = runner.Report("cells_counts", runner.run(fit_counts, jobs, options), options)
    report.show(report.runs)
    worst = report.runs.groupby("true_factors").max(numeric_only=True)
    report.figure("worst error of a rank", worst.loc[20, "worst_rank_error"], "<=", 1)
    for name in ("depth", "protein_depth", "batch"):
        report.figure(f"largest |r| of a factor with {name}", worst.loc[20, f"r_{name}"], "<=", 0.2)
    report.figure("factors found in overdispersed noise", worst.loc[0, "n_factors"], "<=", 0)


def fit_store(path):
    data = saved_objects.read(path, backed=True)
    model, cost = timed_fit(data, "refined")
    return {"n_cells": data.n_obs, "n_factors": model.scores.shape[1], **cost}


def zarr(options, folder):
    path, kind = folder / "cells.zarr", "counts" if options.zarr_counts else "gaussian"
    runner.run(cells.stream_to_zarr, [(path, cells.tissue(options.seed), 10 * options.cells, kind)], options)
    report = runner.Report(f"cells_zarr_{kind}", runner.run(fit_store, [(path,)], options), options)
    report.show(report.runs)
    report.figure(
        f"{10 * options.cells:,} cells from zarr: peak memory, GB", report.runs["peak_gb"][0], "<=", 4
    )


def main():
    parts = {part.__name__: part for part in (scaling, counts, zarr)}
    parser = runner.parser(__doc__, repeats=1, parts=list(parts), threads=2)
    parser.add_argument("--cells", type=int, default=100_000, help="default: %(default)s")
    parser.add_argument("--zarr-counts", action="store_true", help="put raw counts in the zarr store")
    options = parser.parse_args()
    for part in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[part](options, Path(folder))


if __name__ == "__main__":
    main()
