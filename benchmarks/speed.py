"""Speed, as ratios of times that were taken in one run.

paper       method="paper" on the CLL study, beside mofapy2 with 15 factors
default     the default fit of CLL, beside mofapy2 with 50 factors
modalities  a default fit of 20 modalities of 200 samples x 200 features, beside one of 2

Other work on the machine disturbs wall time more than processor time, so both are given.
"""

import numpy as np

import muon_pesca as pesca

from . import runner, studies
from .cll import PUBLISHED
from .methods import timed_fit
from .simulations import study

CLOCKS = {"wall_s": "wall time", "cpu_s": "processor time"}


def show_ratio(report, label, runs, column, ours, other, target):
    """Report the median time of the runs with `ours` in a column, over that of those with `other`."""
    times = runs.groupby(column)[list(CLOCKS)].median()
    report.show(times)
    if other in times.index:
        for clock, name in CLOCKS.items():
            report.figure(f"{label}, {name}", times.loc[ours, clock] / times.loc[other, clock], "<=", target)


def time_cll(method):
    """The peer gets z-scored features, which is what scale=True gives us."""
    row = {"method": method}
    if method != "paper":
        return [row | timed_fit(studies.scaled_cll(), method)[1]]
    data = pesca.datasets.cll()
    cost, structure = timed_fit(data, method, scale=True)[1], pesca.get.structure(data)
    return [row | cost | {"components": len(structure), "groups": structure.to_numpy().sum()}]


def show_paper(report):
    show_ratio(report, "paper over mofa15", report.runs, "method", "paper", "mofa15", 2.5)
    ours = report.runs.set_index("method").loc["paper"]
    for name, count in PUBLISHED.items():
        report.figure(f"{name} (the paper has {count})", ours[name])


def show_default(report):
    show_ratio(report, "default over mofa50", report.runs, "method", "refined", "mofa50", 1 / 70)


def many_modalities(n_modalities, seed, n_samples=200, n_features=200):
    """Three factors are in all modalities, and each has one of its own."""
    rng = np.random.default_rng(seed)
    shared, tables = rng.normal(size=(n_samples, 3)), {}
    for number in range(n_modalities):
        scores = np.column_stack([shared, rng.normal(size=n_samples)])
        signal = 0.5 * scores @ rng.normal(size=(4, n_features))
        tables[f"m{number:02d}"] = signal + rng.normal(size=signal.shape)
    return study(**tables)


def time_modalities(seed):
    # The first fit of a process also imports the solvers.
    timed_fit(many_modalities(2, seed), "refined")
    return [
        {"seed": seed, "modalities": n, **timed_fit(many_modalities(n, seed), "refined")[1]}
        for n in (2, 5, 20)
    ]


def show_modalities(report):
    show_ratio(report, "20 modalities over 2", report.runs, "modalities", 20, 2, 20)


def main():
    options = runner.parser(__doc__, repeats=None, parts=["paper", "default", "modalities"]).parse_args()
    plans = {
        "paper": (time_cll, show_paper, [("paper",)] + ([("mofa15",)] if options.peer else [])),
        "default": (time_cll, show_default, 3 * [("refined",)] + ([("mofa50",)] if options.peer else [])),
        "modalities": (time_modalities, show_modalities, [(seed,) for seed in runner.seeds(options, 3)]),
    }
    runner.run_parts("speed", plans, options)


if __name__ == "__main__":
    main()
