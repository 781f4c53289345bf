"""Batches and mosaics of real cells.

cut      one run is cut into batches with 40% and 10% of a type, with and without a technical effect
asap     the four batches of ASAP-seq's proteins, beside Harmony on 30 components of the log ratios
mosaic   a third of TEA-seq's cells keep both modalities, a third RNA and a third protein
imputed  TEA-seq's proteins from its RNA, in five folds, beside ridge regression on 30 components

In `cut`, mixing is the share of a cell's 15 neighbours from the other batch, over that among its type.
In `asap`, it is the inverse Simpson index of the batches among 30 neighbours, from 1 to about 3.9. Recall is
the share of the neighbours that have the cell's type, averaged within and then over the types.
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


def asap(method):
    import harmonypy
    from sklearn.decomposition import PCA

    data, rows = real_studies.asap_seq(), []
    if method.startswith("PCA"):
        table = real_studies.log_ratios(data["protein"].to_df())
        scores = PCA(30, random_state=0).fit_transform(table if method == "PCA" else table / table.std())
    else:
        pesca.tl.fit(data, batches="batch", progress=False)
        scores = data.obsm["X_pesca"]
    corrected = harmonypy.run_harmony(scores, data.obs, "batch", verbose=False, random_state=0).Z_corr
    for harmony, values in ((False, scores), (True, corrected)):
        neighbours = nearest(values, 30)
        shares = pd.get_dummies(data.obs["batch"]).to_numpy()[neighbours].mean(axis=1)
        mixing = (1 / (shares**2).sum(axis=1)).mean()
        rows.append(
            {"method": method, "harmony": harmony, "mixing": mixing}
            | {"recall": recall(neighbours, data.obs["cell_type"])}
        )
    return rows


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


def imputed(seed):
    from sklearn.linear_model import RidgeCV

    data = real_cells.load("TEA-seq")
    counts, folds = data["protein"].to_df(), real.folds(data, seed)
    logs, types = np.log1p(counts), data.obs["cell_type"]
    inputs = {f"ridge_{z}": real_cells.components(data["rna"].to_df(), "rna", z) for z in (False, True)}
    guesses = {name: logs.astype(float) for name in ("pesca", *inputs)}
    for test in (folds == fold for fold in np.unique(folds)):
        reference = real.subset(data, data.obs_names[~test])
        query = real.subset(data, data.obs_names[test], "protein")
        pesca.tl.fit(reference, progress=False)
        pesca.tl.project(query, reference)
        guesses["pesca"].loc[test] = np.log1p(pesca.get.predict(query, "protein"))
        for name, own in inputs.items():
            model = RidgeCV(np.geomspace(1, 1e5, 11), alpha_per_target=True).fit(own[~test], logs[~test])
            guesses[name].loc[test] = model.predict(own[test])
    ratios = np.expm1(guesses["pesca"]).groupby(types).mean() / counts.groupby(types).mean()
    off = np.exp(np.abs(np.log(ratios[types.value_counts() >= 30])))
    return [
        {"within_1.5": (off <= 1.5).mean(axis=None), "within_2": (off <= 2).mean(axis=None)}
        | {name: own.corrwith(logs).mean() for name, own in guesses.items()}
    ]


def show_mosaic(report):
    report.show(table := report.runs.groupby("method").mean())
    off = (table.loc["embedding", ["both", "rna", "protein"]] - 1 / 3).abs().max()
    report.figure("Largest departure from a third of like neighbours", off, "<=", 0.1)


def show_cut(report):
    table = report.runs.groupby(["study", "effect", "method"])[["mixing", "warned"]].mean()
    report.show(table)
    for (study, effect), value in table.xs("batches", level="method")["mixing"].items():
        report.figure(f"{study}, effect {effect}: mixing", value, ">=", 0.85 if effect else 0.95)


def show_asap(report):
    report.show(table := report.runs.set_index(["harmony", "method"]))
    for peer, measure in product(table.loc[True].index.drop("batches"), ("mixing", "recall")):
        ratio = table.loc[(True, "batches"), measure] / table.loc[(True, peer), measure]
        report.figure(f"The recipe's {measure}, over that of Harmony on {peer}", ratio, ">=", 1)


def show_imputed(report):
    report.show(means := report.runs.mean())
    report.figure("Means per cell type within 1.5 times", means["within_1.5"], ">=", 0.9)
    report.figure("Correlation, less ridge's", means["pesca"] - means.filter(like="ridge").max(), ">=", -0.02)


def main():
    options = runner.parser(__doc__, repeats=2, parts=["cut", "asap", "mosaic", "imputed"]).parse_args()
    plans = {
        "cut": (cut, show_cut, product(["TEA-seq", "ASAP-seq"], [False, True], runner.seeds(options))),
        "asap": (asap, show_asap, product(["batches"] + ["PCA", "PCA, z-scored"] * options.peer)),
        "imputed": (imputed, show_imputed, product(runner.seeds(options, 1))),
        "mosaic": (mosaic, show_mosaic, product(runner.seeds(options))),
    }
    runner.run_parts("batches", plans, options)


if __name__ == "__main__":
    main()
