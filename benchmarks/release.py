"""Time and memory beside an earlier commit, on the same files. It needs a clone with its history.

CLL        z-scored
SNARE-seq  the counts of 4,000 nuclei
peaks      2,000 cells by 100,000 sparse peaks, with 8 factors
wide       300 x 450,000 and 300 x 200, with two shared factors; one is on the quietest features
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from anndata import AnnData
from mudata import MuData
from scipy import sparse

from muon_pesca import _containers

from . import real_cells, runner, simulations, studies

ROOT = Path(__file__).parents[1]
# Run in the folder of either version. The runner is imported alone, since it needs no muon_pesca.
FIT = """
import json, runpy, sys, mudata, muon_pesca
data = mudata.read_h5mu(sys.argv[1])
cost = runpy.run_path(sys.argv[2])["timed"](muon_pesca.tl.fit, data, progress=False)[1]
groups = muon_pesca.get.structure(data).sum(axis=1)
print(json.dumps(cost | {"n_factors": len(groups), "n_shared": int((groups > 1).sum())}))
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
    "CLL": lambda _: studies.scaled_cll(),
    "SNARE-seq": lambda _: real_cells.load("SNARE-seq", 4000),
    "peaks": peaks,
    "wide": wide,
}


def compare(case, earlier, seed):
    path, rows = earlier / "data.h5mu", []
    _containers.write(CASES[case](np.random.default_rng(seed)), path)
    for version, folder in (("earlier", earlier), ("now", ROOT)):
        command = [sys.executable, "-W", "ignore", "-c", FIT, path, runner.__file__]
        printed = subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)})
        rows.append({"case": case, "version": version, **json.loads(printed)})
    path.unlink()
    return rows


def main():
    parser = runner.parser(__doc__, repeats=None, parts=list(CASES))
    parser.add_argument("--commit", default="9d5c491", help="default: %(default)s, the first release")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", options.commit, "muon_pesca"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        jobs = [(compare, case, Path(folder), options.seed) for case in options.parts]
        report = runner.Report("release", sum(runner.run(runner.quietly, jobs, options), []), options)
    runs = report.runs.set_index(["case", "version"])
    report.show(runs)
    for case in options.parts:
        ratios = runs.loc[case, "earlier"] / runs.loc[case, "now"]
        report.figure(f"{case}: times faster", ratios["wall_s"], ">=", 1 if case in ("CLL", "wide") else 4)
        report.figure(f"{case}: peak memory over the earlier", 1 / ratios["peak_gb"], "<=", 1)


if __name__ == "__main__":
    main()
