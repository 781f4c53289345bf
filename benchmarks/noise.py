"""Sparse counts, noisy samples, detection limits and many covariate levels.

counts   the genera of the infants and adenomas, without covariates and with meaningless ones
samples  the structure when two samples have 8 times the noise, or noise varies with a log sd of 0.6
cells    the largest share of a factor's sum of squares that lies in five log-normalised cells
limits   real metabolites with the lowest 30% of each removed
sizes    3,000 x 350, with 500 donors as a covariate and without
"""

from itertools import product

import numpy as np
import pandas as pd

import muon_pesca as pesca

from . import methods, real, real_studies, runner, simulations, studies


def counts(study, likelihood, covariate, seed):
    data = real_studies.microbiome(study, prevalence=0.01)
    data.obs["batch"] = pd.Categorical(np.random.default_rng(seed).integers(12, size=data.n_obs))
    data.obs["6 batches"], data.obs["12 batches"] = (
        pd.Categorical(data.obs["batch"].cat.codes % 6),
        data.obs["batch"],
    )
    depths, hidden = data["genera"].to_df().sum(axis=1), studies.hide_entries(data, seed)["genera"]
    options = {"likelihoods": {"genera": likelihood}, "covariates": covariate, "scale": True}
    structure = methods.fit(data, "refined", **options).structure
    predicted = pesca.get.predict(data, "genera")
    seen, unseen = (x[predicted.columns].to_numpy() for x in (studies.aligned(data, "genera"), hidden))
    deviances = [
        real.poisson_deviance(unseen, means) for means in (predicted.to_numpy(), real.null_means(seen))
    ]
    return [
        {
            "study": study,
            "likelihood": likelihood,
            "covariate": covariate or "none",
            "n_factors": len(structure),
            "of_genera": structure["genera"].sum(),
            "n_shared": structure.all(axis=1).sum(),
            "over_depth": (predicted.max(axis=1) / depths).max(),
            "deviance": deviances[0] / deviances[1],
        }
    ]


def samples(kind, seed):
    rng = np.random.default_rng(seed)
    draws = {
        "two": lambda: np.where(np.arange(120) < 2, 8.0, 1.0),
        "varied": lambda: rng.lognormal(0, 0.6, 120),
    }
    data = simulations.uneven_noise(rng, draws[kind])
    methods.fit(data, "refined")
    return [{"kind": kind, "right": simulations.patterns(data) == simulations.TRUE_PATTERNS}]


def cells(study, scale):
    data = real_studies.load(study, scale=scale)
    squares = np.sort(methods.fit(data, "refined").scores ** 2, axis=0)
    share = (squares[-5:].sum(axis=0) / squares.sum(axis=0)).max()
    return [{"study": study, "scaled": scale, "n_factors": squares.shape[1], "in_five_cells": share}]


def limits(study, how):
    data = real_studies.load(study)
    table = data["metabolites"].to_df().copy()
    # A metabolite whose lowest value is tied has been censored and filled in already.
    table = table.loc[:, (table == table.min()).sum() == 1]
    low = table < (quantiles := table.quantile(0.3))
    data = real_studies.joined({"genera": data["genera"].to_df(), "metabolites": table.mask(low)})
    data["metabolites"].var["limit"] = quantiles
    methods.fit(data, "refined", detection_limit={"metabolites": how})
    errors = (pesca.tl.impute(data)["metabolites"].to_df() - table)[low].stack()
    ratio = (errors**2).mean() / ((table.mask(low).min() - table)[low].stack() ** 2).mean()
    return [{"study": study, "limit": how or "none", "bias": errors.mean(), "error_ratio": ratio}]


def sizes(covariate):
    rng, donors = np.random.default_rng(0), np.arange(3000) % 500
    matrices = simulations.two_modalities(rng, rng.normal(size=(3000, 3)), widths=(300, 50))
    if covariate:
        matrices = {name: x + rng.normal(0, 0.5, (500, x.shape[1]))[donors] for name, x in matrices.items()}
    data = simulations.study({"donor": pd.Categorical(donors)}, **matrices)
    cost = runner.timed(pesca.tl.fit, data, covariates=covariate, progress=False)[1]
    return {"covariate": covariate or "none", **cost, "patterns": str(simulations.patterns(data))}


def show_counts(report):
    report.show(report.runs.groupby(["study", "likelihood", "covariate"], sort=False).mean())
    report.figure("largest prediction over its sample's depth", report.runs["over_depth"].max(), "<=", 3)


def show_samples(report):
    report.figure("share of fits with exactly the true structure", report.runs["right"].mean(), ">=", 0.95)


def show(report):
    report.show(report.runs)


def main():
    options = runner.parser(
        __doc__, repeats=None, parts=["counts", "samples", "cells", "limits", "sizes"]
    ).parse_args()
    covariates = [
        *product(["infants", "adenomas"], [None, "6 batches", "12 batches"]),
        ("infants", "Subject"),
    ]
    plans = {
        "counts": (
            counts,
            show_counts,
            [
                (study, likelihood, covariate, seed)
                for likelihood in ("negative_binomial", "poisson")
                for (study, covariate), seed in product(covariates, runner.seeds(options, 2))
            ],
        ),
        "samples": (samples, show_samples, product(["two", "varied"], runner.seeds(options, 20))),
        "cells": (cells, show, product(["TEA-seq", "SNARE-seq"], [False, True])),
        "limits": (limits, show, product(["infants", "adenomas"], [None, "limit", "estimate"])),
    }
    runner.run_parts("noise", plans, options)
    if "sizes" in options.parts:
        show(runner.Report("noise_sizes", runner.run(sizes, [(None,), ("donor",)], options), options))


if __name__ == "__main__":
    main()
