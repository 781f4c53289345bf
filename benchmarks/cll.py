"""The CLL study, beside mofapy2, the authors' R package and the paper.

heldout  speed, memory and error, with Gaussian features z-scored and a tenth of the entries hidden.
         Split 0 is the fixed holdout; method="paper" and mofapy2 with 15 factors run on the first only
paper    the components and groups that method="paper" selects on the whole study, beside the paper's
"""

import pandas as pd

import muon_pesca as pesca

from . import runner, studies
from .methods import timed_fit

MODALITIES = ["Drugs", "Methylation", "mRNA", "Mutations"]
# What RpESCA, the authors' R package, gave on split 0.
AUTHORS_ERRORS = pd.Series([0.534, 0.785, 0.623, 0.212], MODALITIES)
AUTHORS_DISPERSIONS = pd.Series([0.339, 0.743, 0.509], MODALITIES[:3])
# The model that the paper selects for this study.
PUBLISHED = {"components": 41, "groups": 51}


def fit_split(method, split):
    data = studies.scaled_cll()
    hidden = studies.hide_entries(data, split)
    model, cost = timed_fit(data, method)
    row = {"method": method, "split": split, **cost, "n_factors": model.scores.shape[1]}
    if method == "paper":
        row |= data.uns["pesca"]["modalities"]["dispersion"].add_prefix("dispersion_").to_dict()
    return row | studies.heldout_errors(hidden, model)


def check_costs(report, runs):
    """Compare the methods on one split."""
    seconds = runs["wall_s"]
    report.figure("default: peak memory, GB", runs.loc["refined", "peak_gb"], "<=", 1)
    for ours, peer, target in (("refined", "mofa50", 100), ("refined", "mofa15", 4), ("paper", "mofa50", 1)):
        if ours in seconds and peer in seconds:
            report.figure(f"{ours}: times faster than {peer}", seconds[peer] / seconds[ours], ">=", target)


def check_against_authors(report, runs):
    ratios = runs[MODALITIES] / AUTHORS_ERRORS
    report.figure("default: worst error over the authors' package's", ratios.loc["refined"].max(), "<=", 1.05)
    if "paper" in runs.index:
        for name in MODALITIES:
            gap = abs(ratios.loc["paper", name] - 1)
            report.figure(f"paper: {name} error, relative gap to the authors' package", gap, "<=", 0.03)
        for name, theirs in AUTHORS_DISPERSIONS.items():
            gap = abs(runs.loc["paper", f"dispersion_{name}"] / theirs - 1)
            report.figure(f"paper: {name} dispersion, relative gap to the authors' package", gap, "<=", 0.1)


def check_errors(report, label, runs):
    errors = runs.groupby("method")[MODALITIES].mean()
    for name, target in (("Drugs", 0.46), ("Mutations", 0.19)):
        report.figure(f"{label}: {name} error", errors.loc["refined", name], "<=", target)
    if "mofa50" in errors.index:
        ratios = errors.loc["refined"] / errors.loc["mofa50"]
        for name in MODALITIES:
            target = ("<=", 1.02) if name in ("Methylation", "mRNA") else ()
            report.figure(f"{label}: {name} error over mofa50's", ratios[name], *target)


def select_as_the_paper(seed):
    data = pesca.datasets.cll()
    pesca.tl.fit(data, method="paper", scale=True, random_state=seed, progress=False)
    structure = pesca.get.structure(data)
    counts = {"components": len(structure), "groups": structure.to_numpy().sum()}
    return [{"seed": seed} | counts | structure.sum().to_dict()]


def show_selection(report):
    for run in report.runs.to_dict("records"):
        for name, count in PUBLISHED.items():
            report.figure(f"seed {run['seed']}: {name} (the paper has {count})", run[name])


def heldout(options):
    splits = runner.seeds(options, 3)
    every_split, first_split = ["refined", "means"], ["paper"] if options.paper else []
    if options.peer:
        every_split.append("mofa50")
        first_split.append("mofa15")
    jobs = [(method, split) for method in every_split for split in splits]
    jobs += [(method, splits[0]) for method in first_split]

    report = runner.Report("cll", runner.run(fit_split, jobs, options), options)
    report.show(report.runs.set_index(["split", "method"]).sort_index().dropna(axis=1))
    first = report.runs[report.runs["split"] == splits[0]]
    check_costs(report, first.set_index("method"))
    if splits[0] == 0:
        check_against_authors(report, first.set_index("method"))
    check_errors(report, f"split {splits[0]}", first)
    if len(splits) > 1:
        check_errors(report, "mean of the other splits", report.runs.drop(first.index))


def main():
    parser = runner.parser(__doc__, repeats=None, parts=["heldout", "paper"])
    parser.add_argument("--no-paper", dest="paper", action="store_false", help='leave method="paper" out')
    options = parser.parse_args()
    if "heldout" in options.parts:
        heldout(options)
    if options.paper:
        jobs = [(seed,) for seed in runner.seeds(options, 1)]
        runner.run_parts("cll", {"paper": (select_as_the_paper, show_selection, jobs)}, options)


if __name__ == "__main__":
    main()
