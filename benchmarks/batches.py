"""Batches and mosaics of real cells.

cut      one run is cut into batches with 40% and 10% of a type, with and without a technical effect
mosaic   a third of TEA-seq's cells keep both modalities, a third RNA and a third protein

In `cut`, mixing is the share of a cell's 15 neighbours from the other batch, over that among its type.
Recall is the share of the neighbours that have the cell's type, averaged within and then over the types.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from sklearn.neighbors import NearestNeighbors

import muon_pesca as pesca

from . import real, real_cells, real_studies, runner

EFFECT = 0.3


def nearest(scores, n):
    return NearestNeighbors(n_neighbors=n).fit(scores).kneighbors(return_distance=False)


def recall(neighbours, types):
    types = pd.factorize(types)[0]
    return pd.Series((types[neighbours] == types[:, None]).mean(axis=1)).groupby(types).mean().mean()


def like_mixing(scores, batch, types):
    batch, types = pd.factorize(batch)[0], pd.factorize(types)[0]
    share = pd.Series(batch).groupby(types).transform("mean").to_numpy()
    return (batch[nearest(scores, 15)] != batch[:, None]).mean() / np.where(batch, 1 - share, share).mean()


def with_effect(data, rows, rng, spread=EFFECT):
    """Thin the counts of some rows, each feature by its own factor, and the other rows by a common one."""
    for modality in data.mod.values():
        chances = np.exp(np.minimum(rng.normal(-2 * spread, spread, modality.n_vars), 0))
        chances = np.where(np.asarray(rows)[:, None], chances, np.exp(-2 * spread))
        modality.X = rng.binomial(modality.to_df().to_numpy(dtype=int), chances).astype(np.float32)


def two_batches(study, shares, rng):
    """Cut one run, so that the first batch has the first share of a type and the other the second."""
    data = real_studies.tea_seq(1000) if study == "TEA-seq" else real_studies.asap_seq()
    data = data if study == "TEA-seq" else real.subset(data, data.obs_names[data.obs["batch"] == "1"])
    types = data.obs["cell_type"].astype(str)
    chosen = types.str.contains("Mono|Myeloid|^B") if study == "TEA-seq" else types == "Myeloid"
    ours, others = (list(rng.permutation(data.obs_names[own])) for own in (chosen, ~chosen))
    size = int(min(len(ours) / sum(shares), len(others) / (2 - sum(shares))))
    names = [
        [own.pop() for own, n in ((ours, share * size), (others, (1 - share) * size)) for _ in range(int(n))]
        for share in shares
    ]
    data = real.subset(data, pd.Index(names[0] + names[1]))
    data.obs["batch"] = np.where(data.obs_names.isin(names[0]), "a", "b")
    data.obs["chosen"] = chosen[data.obs_names]
    return data


def cut(study, effect, seed):
    rng, rows = np.random.default_rng(seed), []
    data = two_batches(study, (0.4, 0.1), rng)
    second = data.obs["batch"] == "b"
    if effect:
        with_effect(data, second, rng)
    for method in ("plain", "covariates", "batches", "projected"):
        with warnings.catch_warnings(record=True, action="always") as said:
            if method == "projected":
                scores = _projected(data, second, rng)
            else:
                pesca.tl.fit(data, progress=False, **({} if method == "plain" else {method: "batch"}))
                scores = data.obsm["X_pesca"]
        mixing = like_mixing(scores, second, data.obs["cell_type"])
        warned = any("like samples" in str(own.message) for own in said)
        rows.append({"study": study, "effect": effect, "method": method, "mixing": mixing, "warned": warned})
    return rows


def _projected(data, second, rng):
    """The first batch is the reference, itself in two batches, and the second a new one."""
    reference, query = (real.subset(data, data.obs_names[own]) for own in (~second, second))
    reference.obs["batch"] = rng.choice(["a1", "a2"], reference.n_obs)
    pesca.tl.fit(reference, batches="batch", progress=False)
    pesca.tl.project(query, reference)
    return pd.concat(map(pesca.get.scores, (reference, query))).loc[data.obs_names].to_numpy()


def mosaic(seed):
    data = real_cells.load("TEA-seq")
    kind = pd.Series(np.random.default_rng(seed).permutation(data.n_obs) % 3, data.obs_names)
    tables = {name: own.to_df()[kind != 2 - number] for number, (name, own) in enumerate(data.mod.items())}
    cells, rows = real_studies.joined(tables, data.obs), []
    pesca.tl.fit(cells, progress=False)
    kind = kind[cells.obs_names].to_numpy()
    for method, scores in (
        ("scores", pesca.get.scores(cells).to_numpy()),
        ("embedding", cells.obsm["X_pesca"]),
    ):
        neighbours = nearest(scores, 15)
        alike = pd.Series((kind[neighbours] == kind[:, None]).mean(axis=1)).groupby(kind).mean()
        rows.append(
            {"method": method, "recall": recall(neighbours, cells.obs["cell_type"])}
            | dict(zip(("both", "rna", "protein"), alike, strict=True))
        )
    return rows


def show_mosaic(report):
    report.show(table := report.runs.groupby("method").mean())
    off = (table.loc["embedding", ["both", "rna", "protein"]] - 1 / 3).abs().max()
    report.figure("Largest departure from a third of like neighbours", off, "<=", 0.1)


def show_cut(report):
    table = report.runs.groupby(["study", "effect", "method"])[["mixing", "warned"]].mean()
    report.show(table["mixing"].unstack("method"))
    for (study, effect), value in table.xs("batches", level="method")["mixing"].items():
        report.figure(f"{study}, effect {effect}: mixing", value, ">=", 0.85 if effect else 0.95)


def main():
    options = runner.parser(__doc__, repeats=2, parts=["cut", "mosaic"]).parse_args()
    plans = {
        "cut": (cut, show_cut, product(["TEA-seq", "ASAP-seq"], [False, True], runner.seeds(options))),
        "mosaic": (mosaic, show_mosaic, product(runner.seeds(options))),
    }
    runner.run_parts("batches", plans, options)


if __name__ == "__main__":
    main()
