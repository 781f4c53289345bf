"""False and real sharing on the CLL study, and how the default fit varies with its seed."""

from itertools import permutations

import numpy as np
from sklearn.metrics import roc_auc_score

import muon_pesca as pesca

from . import methods, runner
from .metrics import modified_rv


def fit_shuffled(seed):
    """Count the factors that join a modality to another after its samples were shuffled."""
    data = pesca.datasets.cll()
    name = list(data.mod)[seed % len(data.mod)]
    data.mod[name].X = np.random.default_rng(seed).permutation(data.mod[name].X)
    structure = methods.fit(data, "refined", scale=True).structure
    return {"seed": seed, "shuffled": name, "joined": (structure[name] & (structure.sum(axis=1) > 1)).sum()}


def fit_seed(seed):
    data = pesca.datasets.cll()
    pesca.tl.fit(data, scale=True, random_state=seed, progress=False)
    scores = pesca.get.scores(data, mask_unmeasured=True)
    return {
        "seed": seed,
        "scores": pesca.get.scores(data).to_numpy(),
        "loadings": np.vstack([modality.varm["pesca_loadings"] for modality in data.mod.values()]),
        "structure": pesca.get.structure(data).to_numpy(),
        "strong": (pesca.get.variance_explained(data) > 0.02).any(axis=1).to_numpy(),
        **{column: scores.apply(separation, labels=data.obs[column]) for column in ("IGHV", "trisomy12")},
    }


def separation(scores, labels):
    known = scores.notna() & labels.notna()
    auc = roc_auc_score(labels[known].astype(int), scores[known])
    return max(auc, 1 - auc)


def markers(fit):
    """Return the AUC for IGHV of the best global factor, and for trisomy 12 of the best other factor."""
    ighv = fit["IGHV"].where(fit["structure"].all(axis=1), 0)
    return {"seed": fit["seed"], "IGHV": ighv.max(), "trisomy12": fit["trisomy12"].drop(ighv.idxmax()).max()}


def compare(one, other):
    """Look in another fit for each factor that explains over 2% of a modality."""
    n_strong = one["strong"].sum()
    r = np.abs(np.corrcoef(one["scores"][:, one["strong"]].T, other["scores"].T)[:n_strong, n_strong:])
    same = (one["structure"][one["strong"]] == other["structure"][r.argmax(axis=1)]).all(axis=1)
    return {
        "seed": one["seed"],
        "other_seed": other["seed"],
        "rv": modified_rv(*((fit["scores"], fit["loadings"]) for fit in (one, other))),
        "strong": n_strong,
        "returned": (r.max(axis=1) > 0.9).sum(),
        "same_modalities": same.sum(),
        "lowest_r": r.max(axis=1).min(),
    }


def main():
    options = runner.parser(__doc__, repeats=None, parts=["shuffles", "seeds"]).parse_args()
    if "shuffles" in options.parts:
        jobs = [(seed,) for seed in runner.seeds(options, 20)]
        report = runner.Report("shuffles", runner.run(fit_shuffled, jobs, options, fresh=False), options)
        report.show(report.runs.groupby("shuffled")["joined"].agg(["size", "mean", "max"]))
        report.figure(
            "factors that join a shuffled modality to another", report.runs["joined"].mean(), "<=", 0.5
        )
    if "seeds" in options.parts:
        fits = runner.run(fit_seed, [(seed,) for seed in runner.seeds(options, 5)], options, fresh=False)
        report = runner.Report("markers", [markers(fit) for fit in fits], options)
        report.figure("AUC of a global factor for IGHV, worst seed", report.runs["IGHV"].min(), ">=", 0.95)
        report.figure("AUC of another for trisomy 12, worst seed", report.runs["trisomy12"].min(), ">=", 0.93)
        if len(fits) > 1:
            report = runner.Report("seeds", [compare(*pair) for pair in permutations(fits, 2)], options)
            shares = report.runs.sum() / report.runs["strong"].sum()
            report.figure(
                "RV of the centred natural parameters, worst pair", report.runs["rv"].min(), ">=", 0.99
            )
            report.figure(
                "lowest |r| of a factor over 2% with its match", report.runs["lowest_r"].min(), ">=", 0.9
            )
            report.figure("share of those factors that return", shares["returned"], ">=", 1)
            report.figure("share whose match has the same modalities", shares["same_modalities"])


if __name__ == "__main__":
    main()
