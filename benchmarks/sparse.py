"""The sparse prior on loadings, beside the normal one and mofapy2.

simulated  100 samples and 2,100 features, with 5% or all of the loadings not zero
real       the error on hidden entries of the real studies, over that of the feature means
"""

from itertools import product

import numpy as np

from . import methods, real_studies, runner, simulations, studies


def simulated(share, method, seed):
    data, scores, loadings = simulations.sparse_loadings(np.random.default_rng(seed), share)
    options = {} if method.startswith("mofa") else {"loading_prior": method}
    model, cost = methods.timed_fit(data, "refined" if options else method, **options)
    truth, found = (np.vstack(list(each.values())) for each in (loadings, model.loadings))
    signal, (nearest, r) = (
        (scores - scores.mean(axis=0)) @ truth.T,
        simulations.matched(truth, found + 1e-12 * truth[:, :1]),
    )
    error = np.sum(((model.scores - model.scores.mean(axis=0)) @ found.T - signal) ** 2) / np.sum(signal**2)
    row = {"share": share, "method": method, "error": error, "lowest_r": r.min(), "wall_s": cost["wall_s"]}
    if method == "sparse":
        sure = (
            np.vstack([modality.varm["pesca_inclusion"] for modality in data.mod.values()])[:, nearest] > 0.9
        )
        row["real"] = np.mean(truth[sure] != 0)
    return [row]


def real(study, prior, seed):
    data = real_studies.load(study)
    hidden = studies.hide_entries(data, seed)
    null = studies.heldout_errors(hidden, methods.fit(data, "means"))
    model, cost = methods.timed_fit(data, "refined", loading_prior=prior)
    errors, common = (
        studies.heldout_errors(hidden, model),
        {"study": study, "prior": prior, "wall_s": cost["wall_s"]},
    )
    return [common | {"modality": name, "error": errors[name] / null[name]} for name in errors]


def show_real(report):
    report.show(
        table := report.runs.pivot_table(["error", "wall_s"], ["study", "modality"], "prior", sort=False)
    )
    report.figure(
        "error of the sparse prior over the normal's, mean",
        (table["error", "sparse"] / table["error", "normal"]).mean(),
    )


def main():
    options = runner.parser(__doc__, repeats=None, parts=["simulated", "real"]).parse_args()
    chosen = ["normal", "sparse"] + ["mofa10"] * options.peer
    plans = {
        "simulated": (
            simulated,
            lambda report: report.show(report.runs.groupby(["share", "method"]).mean()),
            product([0.05, 1], chosen, runner.seeds(options, 3)),
        ),
        "real": (
            real,
            show_real,
            product(real_studies.STUDIES, ["normal", "sparse"], runner.seeds(options, 1)),
        ),
    }
    runner.run_parts("sparse", plans, options)


if __name__ == "__main__":
    main()
