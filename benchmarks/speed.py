"""Speed and memory, each beside its peer in one run. Every job has a process of its own.

cll    the default fit and method="paper", beside mofapy2 with 50 and 15 factors
cells  counts, beside sc.pp.pca with 50 components, and with a second thread
wide   160 x 400,000 fractions: the fit, and then an outcome

Other work on the machine disturbs wall time more than processor time, so both are given.
"""

from argparse import Namespace
from itertools import product

import numpy as np
from anndata import AnnData
from scipy import sparse
from scipy.special import expit

import muon_pesca as pesca

from . import real_cells, runner, studies
from .methods import timed_fit

COSTS = {"wall_s": "seconds", "cpu_s": "processor seconds", "peak_gb": "peak GB"}
NAMES = {
    "refined": "default",
    "mofa50": "mofapy2, 50 factors",
    "paper": '`method="paper"`',
    "mofa15": "mofapy2, 15 factors",
}
CELLS = ["TEA-seq", "SNARE-seq", (7_000, 1_400), (100_000, 2_000)]


def cll(method):
    """The peer gets z-scored features, as we take them. Neither method's imports are timed."""
    pesca.tl.fit(pesca.datasets.simulate(n_samples=30, n_features=(20, 20, 20)), progress=False)
    data = studies.scaled_cll() if method.startswith("mofa") else pesca.datasets.cll()
    model, cost = timed_fit(data, method, **({"scale": True} if method == "paper" else {}))
    return {
        "method": method,
        **cost,
        "factors": len(model.structure),
        "groups": model.structure.to_numpy().sum(),
    }


def show_cll(report):
    runs = report.runs.groupby("method", sort=False).median()
    report.show(runs[list(COSTS)].rename(index=NAMES, columns=COSTS))
    if "mofa50" in runs.index:
        times = runs["cpu_s"]
        report.figure(
            "processor time of mofapy2 with 50 factors, over ours",
            times["mofa50"] / times["refined"],
            ">=",
            90,
        )
        report.figure(
            'that of `method="paper"`, over mofapy2\'s with 15', times["paper"] / times["mofa15"], "<=", 2.5
        )
    report.figure('components of `method="paper"`; the paper has 41', runs.loc["paper", "factors"])
    report.figure("its groups of loadings; the paper has 51", runs.loc["paper", "groups"])


def counts(case, n_threads):
    """A case is a real study, or the cells and genes of a simulation."""
    import scanpy as sc

    if isinstance(case, str):
        data = real_cells.load(case, 4000)
    else:
        data = pesca.datasets.simulate_cite_seq(
            n_cells=case[0], n_genes=case[1], n_proteins=100, ranks=(8, 8, 4)
        )
    name = f"{data.n_obs:,} x {data.n_vars:,}, {case if isinstance(case, str) else 'simulated'}"
    row = {"counts": name, "threads": n_threads, **runner.timed(pesca.tl.fit, data, progress=False)[1]}
    if n_threads == 1:
        logs = AnnData(sparse.hstack([modality.X for modality in data.mod.values()], format="csr").log1p())
        row["pca_s"] = min(runner.timed(sc.pp.pca, logs, n_comps=50)[1]["wall_s"] for _ in range(2))
    return row


def show_cells(report):
    runs = report.runs.groupby(["threads", "counts"], sort=False).median()
    one, two = runs.loc[1], runs.loc[2]
    ratios = {
        "over PCA's": one["wall_s"] / one["pca_s"],
        "gain of a second thread": one["wall_s"] / two["wall_s"],
    }
    report.show(one[["peak_gb", "wall_s"]].rename(columns=COSTS).assign(**ratios))


def wide(seed, n_samples=160, n_features=400_000):
    rng = np.random.default_rng(seed)
    scores, values = (
        rng.standard_normal((n_samples, 5), np.float32),
        np.empty((n_samples, n_features), np.float32),
    )
    loadings = 0.3 * rng.standard_normal((5, n_features), np.float32)
    for row, of_sample in zip(values, scores, strict=True):
        row[:] = expit(of_sample @ loadings + rng.standard_normal(n_features, np.float32))
    data = AnnData(values, obs={"case": scores[:, 0] > 0})
    before = runner.timed(len, values)[1]["peak_gb"] - values.nbytes / 1e9
    rows = [
        {"step": "fit", **runner.timed(pesca.tl.fit, data, progress=False)[1]},
        {"step": "outcome", **runner.timed(pesca.tl.outcome, data, "case")[1]},
    ]
    return [row | {"times the data": (row["peak_gb"] - before) * 1e9 / values.nbytes} for row in rows]


def main():
    options = runner.parser(__doc__, repeats=3, parts=["cll", "cells", "wide"]).parse_args()
    if "cll" in options.parts:
        names = ["paper", *(["mofa50", "mofa15"] if options.peer else [])]
        # The machine's pace drifts, so our short runs lie between the long ones.
        names = [name for long in names for name in (long, *options.repeats * ["refined"])]
        show_cll(runner.Report("speed_cll", runner.run(cll, [(name,) for name in names], options), options))
    if "cells" in options.parts:
        rows = [
            runner.run(counts, [(case, n_threads)], Namespace(**vars(options) | {"threads": n_threads}))[0]
            for case, _, n_threads in product(CELLS, range(options.repeats), (1, 2))
        ]
        show_cells(runner.Report("speed_cells", rows, options))
    if "wide" in options.parts:
        report = runner.Report("speed_wide", runner.run(wide, [(options.seed,)], options)[0], options)
        report.show(report.runs.rename(columns=COSTS))


if __name__ == "__main__":
    main()
