"""The factors, time and memory of an earlier commit beside today's, after a change that should keep them.

It needs a clone with its history. The cases are the real studies, and
counts  TEA-seq's raw counts
peaks   2,000 cells by 100,000 sparse peaks, with 8 factors
wide    300 x 450,000 and 300 x 200, with two shared factors; one is on the quietest features
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy import sparse

from muon_pesca._cli import saved_objects

from . import real_studies, runner, simulations

ROOT = Path(__file__).parents[1]
# Run in the folder of either version. The runner is imported alone, since it needs no muon_pesca.
FIT = """
import json, runpy, sys, mudata, muon_pesca
data = mudata.read_h5mu(sys.argv[1])
timed = runpy.run_path(sys.argv[2])["timed"]
print(json.dumps(timed(muon_pesca.tl.fit, data, progress=False)[1]))
muon_pesca.get.scores(data).to_pickle(sys.argv[3])
muon_pesca.get.structure(data).to_pickle(sys.argv[4])
"""


def peaks(rng):
    theta = rng.normal(-4, 0.7, 100_000) + rng.normal(size=(2000, 8)) @ rng.normal(0, 0.25, (8, 100_000))
    return MuData({"peaks": AnnData(sparse.csr_matrix(rng.poisson(np.exp(theta)), dtype=np.float32))})


def wide(rng):
    scores = rng.standard_normal((300, 2), dtype=np.float32)
    values = rng.standard_normal((300, 450_000), dtype=np.float32)
    for start in range(0, 450_000, 10_000):
        own, quiet = values[:, start : start + 10_000], start < 80_000
        own += np.outer(scores[:, int(quiet)], rng.standard_normal(10_000, dtype=np.float32) / 2)
        own *= 0.2 if quiet else 1
    return simulations.study(A=values, B=scores @ rng.normal(0, 0.5, (2, 200)) + rng.normal(size=(300, 200)))


CASES = {
    **{name: lambda _, name=name: real_studies.load(name) for name in real_studies.STUDIES},
    "counts": lambda _: real_studies.load("TEA-seq", counts=True),
    "peaks": peaks,
    "wide": wide,
}


def compare(case, earlier, seed, repeats):
    """The two versions take turns, and each gets its least time."""
    path, costs, fits = earlier / "data.h5mu", {"earlier": [], "now": []}, {}
    saved = earlier / "scores.pkl", earlier / "structure.pkl"
    saved_objects.write(CASES[case](np.random.default_rng(seed)), path)
    for version, folder in repeats * [("earlier", earlier), ("now", ROOT)]:
        command = [sys.executable, "-W", "ignore", "-c", FIT, path, runner.__file__, *saved]
        printed = subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)})
        costs[version].append(json.loads(printed))
        fits[version] = list(map(pd.read_pickle, saved))
    (before, its_structure), (scores, structure) = fits.values()
    row = {
        "case": case,
        "same_structure": structure.equals(its_structure),
        "r": scores.corrwith(before).min(),
    }
    least = {version: pd.DataFrame(own).min() for version, own in costs.items()}
    return row | {
        f"{name}_{version}": least[version][name] for name in ("cpu_s", "peak_gb") for version in least
    }


def main():
    parser = runner.parser(__doc__, repeats=3, parts=list(CASES))
    parser.add_argument("--commit", default="eb7cc56", help="default: %(default)s")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", options.commit, "muon_pesca"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        jobs = [(compare, case, Path(folder), options.seed, options.repeats) for case in options.parts]
        report = runner.Report("release", runner.run(runner.quietly, jobs, options), options)
    runs = report.runs.set_index("case")
    report.show(runs)
    report.figure("share of the cases with the same structure", runs["same_structure"].mean(), ">=", 1)
    report.figure("lowest correlation of a factor with the earlier one", runs["r"].min(), ">=", 0.999)
    for name, label in (("cpu_s", "time"), ("peak_gb", "peak memory")):
        report.figure(
            f"{label} over the earlier, summed",
            runs[f"{name}_now"].sum() / runs[f"{name}_earlier"].sum(),
            "<=",
            1,
        )


if __name__ == "__main__":
    main()
