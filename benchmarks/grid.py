"""The paper's simulations: four mixes of types by seven cases, beside the published tables.

orthogonal   the default fit, on the paper's own grid (3 repeats)
missing      with scores that are merely independent, and 20% of each modality's samples missing (2 repeats)
peer         the default fit and mofapy2 with 25 factors, on the same draws of the part "missing"
             (case 3, unless --cases names others)

Workers are reused here, so the memory of a fit is not reported.
"""

from itertools import product
from pathlib import Path

import pandas as pd

import muon_pesca as pesca

from . import runner
from .methods import fit, timed_fit
from .metrics import Factors, recovery

MIXES = ["GGG", "GGB", "GBB", "BBB"]
# The method, the repeats, and the options of the simulation.
PARTS = {
    "orthogonal": ("refined", 3, {}),
    "missing": ("refined", 2, {"scores": "independent", "missing": 0.2}),
}
TARGETS = {
    "orthogonal": {
        "rank_error": [0.05, 0.05, 0.05, 0.10],
        "rv": [0.995, 0.985, 0.98, 0.97],
        "rmse_ratio": [1.02, 0.75, 0.75, 0.90],
    },
    "missing": {"rank_error": [0.3] * 4, "rv": [0.93] * 4},
}
ALL = ["C123", "C12", "C13", "C23", "D1", "D2", "D3"]
STRUCTURES = {1: ALL[1:4], 2: ALL[:1] + ALL[4:], 3: ALL, 4: ALL, 5: ALL, 6: ALL, 7: []}
MEASURES = ["rank_error", "rv", "rmse"]


def simulate(part, types, case, seed):
    # Each cell of the grid has its own random numbers, so that means over the cases are not of one draw.
    state = 100 * seed + 10 * MIXES.index(types) + case
    return pesca.datasets.simulate(case, likelihoods=types, random_state=state, **PARTS[part][2])


def fit_both(types, case, seed, peer):
    data = simulate("missing", types, case, seed)
    draw = {"types": types, "case": case, "seed": seed}
    return [
        draw | {"method": method} | recovery(Factors.true(data), fit(data, method))
        for method in (("mofa25", "refined") if peer else ("refined",))
    ]


def fit_case(part, types, case, seed):
    method, data = PARTS[part][0], simulate(part, types, case, seed)
    model, cost = timed_fit(data, method)
    del cost["peak_gb"]
    return (
        {"method": method, "types": types, "case": case, "seed": seed}
        | recovery(Factors.true(data), model)
        | cost
    )


def published():
    """Return the paper's Tables 2 to 5 and S4 to S7 in our measures, by mix, case and method.

    They hold mean ranks, in which errors of opposite sign cancel, so their rank error is a lower bound.
    """
    folder, keys = Path(__file__).parent / "published", ["types", "case", "method"]
    table = pd.read_csv(folder / "recovery.csv")
    exists = pd.Series([row.structure in STRUCTURES[row.case] for row in table.itertuples()])
    table = table.assign(rank_error=(table["rank"] - 3 * exists).abs(), rv=table["rv"].where(exists))
    errors = pd.read_csv(folder / "rmse.csv", index_col=keys)["theta"].rename("rmse")
    table = table.groupby(keys)[["rank_error", "rv"]].mean().join(errors).reset_index()
    return table.assign(method=table["method"] + " (published)")


def summarise(runs):
    """Average over cases 1 to 6: RV over all true structures, RMSE also as a ratio to the paper's."""
    theirs = published()
    paper = theirs[theirs["method"] == "P-ESCA (published)"].set_index(["types", "case"])["rmse"]
    runs = runs[runs["case"] < 7]
    runs = runs.assign(
        rmse_ratio=runs["rmse"] / runs.join(paper.rename("paper"), on=["types", "case"])["paper"]
    )
    weights = runs["case"].map(lambda case: len(STRUCTURES[case]))
    means = (
        runs.assign(rv=runs["rv"] * weights, weight=weights)
        .groupby(["types", "method"], sort=False)
        .mean(numeric_only=True)
    )
    return means.assign(rv=means["rv"] / means["weight"])[[*MEASURES, "rmse_ratio"]]


def check(report, part):
    method, _, simulation = PARTS[part]
    ours = report.runs
    if simulation:
        table = summarise(ours)[MEASURES]
    else:
        theirs = published().merge(ours[["types", "case"]].drop_duplicates())
        table = summarise(pd.concat([ours, theirs], ignore_index=True)).sort_index(level="types")
    cells = table[["rank_error", "rv"]].apply(lambda row: "{:.2f} / {:.3f}".format(*row), axis=1)
    report.show(cells.unstack("types").rename(index={"refined": "ours"}).filter(MIXES))
    for measure, targets in TARGETS.get(part, {}).items():
        for types, target in zip(MIXES, targets, strict=True):
            if (types, method) in table.index:
                relation = ">=" if measure == "rv" else "<="
                report.figure(f"{types}: {measure}", table.loc[(types, method), measure], relation, target)
    if "missing" in simulation:
        report.figure("mean rv if samples without evidence count too", ours["rv_all_samples"].mean())
    if len(noise := ours[ours["case"] == 7]):
        report.figure("case 7: share of runs with no factor", (noise["n_factors"] == 0).mean(), ">=", 0.95)


def compare(report):
    """Both methods are averaged over the same draws."""
    runs = report.runs
    means = runs.groupby("method")[["rank_error", "rv"]].mean()
    report.show(
        means.rename(
            index={"refined": "ours", "mofa25": "mofapy2"}, columns={"rank_error": "rank error", "rv": "RV"}
        )
    )
    errors = runs.pivot_table("rank_error", ["types", "case", "seed"], "method")
    gaps = errors["refined"] - errors["mofa25"]
    for label, draws in (("lower", gaps < 0), ("higher", gaps > 0)):
        report.figure(f"draws of {len(gaps)} in which our rank error is {label}", draws.sum())


def main():
    parser = runner.parser(__doc__, repeats=None, parts=[*PARTS, "peer"])
    parser.add_argument("--types", nargs="+", choices=MIXES, default=MIXES)
    parser.add_argument("--cases", nargs="+", type=int, choices=range(1, 8))
    options = parser.parse_args()
    for part in (part for part in options.parts if part in PARTS):
        cases = options.cases or list(STRUCTURES)
        jobs = list(product([part], options.types, cases, runner.seeds(options, PARTS[part][1])))
        check(runner.Report(f"grid_{part}", runner.run(fit_case, jobs, options, fresh=False), options), part)
    if options.peer or options.saved_peers:
        cases = [case for case in options.cases or [3] if STRUCTURES[case]]
        jobs = product(options.types, cases, runner.seeds(options, 1), [options.peer])
        runner.run_parts("grid", {"peer": (fit_both, compare, jobs)}, options)


if __name__ == "__main__":
    main()
