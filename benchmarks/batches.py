"""The four batches of ASAP-seq's proteins: Harmony on our scores, against Harmony on principal components.

mixing      the inverse Simpson index of the batches among a cell's 30 neighbours, from 1 to about 3.9
recall      the share of a cell's neighbours that have its type, averaged within and then over the types
silhouette  of the cell types, averaged likewise

PCA takes 30 components of the centred log ratios, as they are and z-scored. Our fits take the raw counts.
"""

import warnings

import harmonypy
import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.metrics import silhouette_samples
from sklearn.neighbors import NearestNeighbors

import muon_pesca as pesca

from . import runner
from .real_studies import asap_seq, log_ratios

FITS = {"plain": {}, "covariates": {"covariates": "batch"}, "cohorts": {"cohorts": "batch"}}
PEERS = ("PCA", "PCA, z-scored")
RECIPE = "covariates"


def embedding(data, method, seed):
    if method in FITS:
        with warnings.catch_warnings(action="ignore"):
            pesca.tl.fit(
                data, likelihoods="negative_binomial", random_state=seed, progress=False, **FITS[method]
            )
        return data.obsm["X_pesca"]
    table = log_ratios(data["protein"].to_df())
    return PCA(30, random_state=seed).fit_transform(table if method == "PCA" else table / table.std())


def quality(scores, obs):
    neighbours = NearestNeighbors(n_neighbors=30).fit(scores).kneighbors(return_distance=False)
    types = obs["cell_type"].cat.codes.to_numpy()
    shares = pd.get_dummies(obs["batch"]).to_numpy()[neighbours].mean(axis=1)
    some = np.random.default_rng(0).permutation(len(obs))[:5000]
    return {
        "mixing": (1 / (shares**2).sum(axis=1)).mean(),
        "recall": pd.Series((types[neighbours] == types[:, None]).mean(axis=1)).groupby(types).mean().mean(),
        "silhouette": pd.Series(silhouette_samples(scores[some], types[some]))
        .groupby(types[some])
        .mean()
        .mean(),
    }


def integrate(method, seed):
    data = asap_seq()
    scores = embedding(data, method, seed)
    corrected = harmonypy.run_harmony(scores, data.obs, "batch", verbose=False, random_state=seed).Z_corr
    return [
        {"method": method, "harmony": harmony, "seed": seed, "dimensions": scores.shape[1]}
        | quality(values, data.obs)
        for harmony, values in ((False, scores), (True, corrected))
    ]


def main():
    options = runner.parser(__doc__, repeats=1, parts=(*FITS, *PEERS)).parse_args()
    jobs = [(method, seed) for method in options.parts for seed in runner.seeds(options)]
    rows = [row for pair in runner.run(integrate, jobs, options) for row in pair]
    report = runner.Report("batches", rows, options)
    table = report.runs.drop(columns="seed").groupby(["harmony", "method"]).mean()
    report.show(table)
    after = table.loc[True]
    for peer in [peer for peer in PEERS if {peer, RECIPE} <= set(after.index)]:
        for measure in ("mixing", "recall", "silhouette"):
            ratio = after.loc[RECIPE, measure] / after.loc[peer, measure]
            report.figure(f"The recipe's {measure}, over that of Harmony on {peer}", ratio, ">=", 1)


if __name__ == "__main__":
    main()
