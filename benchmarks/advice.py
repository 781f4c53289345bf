"""False alarms of the advice on clean data, and its share of a fit's time.

real   the real studies as an analyst transforms them, z-scored or not, and with their raw counts
grid   the paper's simulations, with all samples and with a fifth missing from each modality

The infants were sampled up to four times, so a warning of near copies is no false alarm there.
"""

import time
import warnings
from itertools import product
from unittest.mock import patch

import muon_pesca as pesca
from muon_pesca._advice import of_result

from . import runner
from .grid import MIXES
from .real_studies import COUNTS, STUDIES, load


def advised(data):
    """Fit the data, and return what the advice said and the share of the time that it took."""
    record, advise = {}, of_result.advise

    def watched(*args, **kwargs):
        with warnings.catch_warnings(record=True, action="always") as said:
            started = time.process_time()
            unlogged = advise(*args, **kwargs)
            record["advice_s"] = time.process_time() - started
        record["said"] = " | ".join(str(warning.message) for warning in said)
        return unlogged

    with patch.object(of_result, "advise", watched), warnings.catch_warnings(action="ignore"):
        _, cost = runner.timed(pesca.tl.fit, data, progress=False)
    return record | {"share": record["advice_s"] / cost["cpu_s"]}


def real(study, form):
    data = load(study, counts=form == "counts", scale=form == "z-scored")
    return {"part": "real", "data": f"{study}, {form}"} | advised(data)


def grid(types, case, missing, seed):
    state = 100 * seed + 10 * MIXES.index(types) + case
    data = pesca.datasets.simulate(case, likelihoods=types, missing=missing, random_state=state)
    return {"part": "grid", "data": f"{types}, case {case}, {missing} missing, seed {seed}"} | advised(data)


def main():
    options = runner.parser(__doc__, repeats=1, parts=("real", "grid")).parse_args()
    rows = []
    if "real" in options.parts:
        jobs = [*product(STUDIES, ("z-scored", "unscaled")), *product(COUNTS, ["counts"])]
        rows += runner.run(real, jobs, options, fresh=False)
    if "grid" in options.parts:
        rows += runner.run(
            grid, product(MIXES, range(1, 8), (0, 0.2), runner.seeds(options)), options, fresh=False
        )
    report = runner.Report("advice", rows, options)
    for part, runs in report.runs.groupby("part"):
        warned = runs[runs["said"] != ""]
        for run in warned.itertuples():
            print(f"{run.data}: {run.said}")
        deserved = warned["data"].str.startswith("infants") & warned["said"].str.fullmatch("[^|]*subjects=.")
        report.figure(f"{part}: fits with a false alarm, of {len(runs)}", (~deserved).sum(), "<=", 0)
        report.figure(f"{part}: the advice's largest share of a fit's time", runs["share"].max(), "<=", 0.03)


if __name__ == "__main__":
    main()
