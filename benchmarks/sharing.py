"""False and real sharing on the CLL study, and how the fit varies with its start and with rounding."""

from itertools import product

import numpy as np
from sklearn.metrics import roc_auc_score

import muon_pesca as pesca

from . import methods, runner


def fit_shuffled(seed):
    """Count the factors that join a modality to another after its samples were shuffled."""
    data = pesca.datasets.cll()
    name = list(data.mod)[seed % len(data.mod)]
    data.mod[name].X = np.random.default_rng(seed).permutation(data.mod[name].X)
    structure = methods.fit(data, "refined", scale=True).structure
    return {"seed": seed, "shuffled": name, "joined": (structure[name] & (structure.sum(axis=1) > 1)).sum()}


def fit_variant(variant, seed):
    """Fit the study as it is, from a random start, with a change of 1e-7, or in single precision."""
    data, rng = pesca.datasets.cll(), np.random.default_rng(seed)
    for name in ("Drugs", "Methylation", "mRNA"):
        values = data.mod[name].X * (1 + 1e-7 * (variant == "1e-7") * rng.normal(size=data.mod[name].shape))
        data.mod[name].X = values.astype(np.float32 if variant == "float32" else np.float64)
    pesca.tl.fit(data, scale=True, init="random" if variant == "random" else "svd", random_state=seed)
    scores = pesca.get.scores(data, mask_unmeasured=True)
    return {
        "variant": variant,
        "scores": scores,
        "structure": pesca.get.structure(data),
        "explained": pesca.get.variance_explained(data, total=True),
        **{column: scores.apply(separation, labels=data.obs[column]) for column in ("IGHV", "trisomy12")},
    }


def separation(scores, labels):
    known = scores.notna() & labels.notna()
    auc = roc_auc_score(labels[known].astype(int), scores[known])
    return max(auc, 1 - auc)


def compare(fit, plain):
    same = fit["structure"].equals(plain["structure"])
    lowest = fit["scores"].corrwith(plain["scores"]).min() if same else np.nan
    return {"variant": fit["variant"], "same_structure": same, "lowest_r": lowest, **fit["explained"]}


def main():
    options = runner.parser(__doc__, repeats=None, parts=["shuffles", "variants"]).parse_args()
    if "shuffles" in options.parts:
        jobs = [(seed,) for seed in runner.seeds(options, 20)]
        report = runner.Report("shuffles", runner.run(fit_shuffled, jobs, options, fresh=False), options)
        report.show(report.runs.groupby("shuffled")["joined"].agg(["size", "mean", "max"]))
        report.figure(
            "factors that join a shuffled modality to another", report.runs["joined"].mean(), "<=", 0.5
        )
    if "variants" in options.parts:
        jobs = [("plain", 0), ("float32", 0), *product(["1e-7", "random"], runner.seeds(options, 4))]
        plain, *fits = runner.run(fit_variant, jobs, options, fresh=False)
        report = runner.Report("variants", [compare(fit, plain) for fit in fits], options)
        report.show(report.runs)
        ighv = plain["IGHV"].where(plain["structure"].all(axis=1), 0)
        report.figure("AUC of a global factor for IGHV", ighv.max(), ">=", 0.95)
        report.figure(
            "AUC of another for trisomy 12", plain["trisomy12"].drop(ighv.idxmax()).max(), ">=", 0.93
        )
        random = report.runs["variant"] == "random"
        report.figure(
            "rounding: share of fits with the same groups",
            report.runs["same_structure"][~random].mean(),
            ">=",
            1,
        )
        report.figure("rounding: lowest r of any factor", report.runs["lowest_r"][~random].min(), ">=", 0.999)
        spread = np.ptp(report.runs.loc[random, plain["explained"].index], axis=0).max()
        report.figure("random starts: widest range of a modality's variance explained", spread, "<=", 0.03)


if __name__ == "__main__":
    main()
