"""A limit on the size of files stands in for a full disk. It holds for a whole process, so one is started."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")

SCRIPT = """
import resource, sys
from pathlib import Path
import muon_pesca as pesca
from muon_pesca import _cli

data = pesca.datasets.simulate(1, n_samples=60, n_features=(600, 50, 40))
pesca.tl.fit(data, n_factors=3)
data.write("in.h5mu")
data["X1"].write("in.h5ad")
pesca.tl.fit = lambda *_, **__: None

def refused(write, path):
    try:
        write(data, path, overwrite=True)
    except OSError as error:
        print("pesca: error:", error, file=sys.stderr)

OLD = ("in.h5mu", "out.h5mu", "out.h5ad", "model.hdf5", "results.xlsx")
for name in OLD[1:]:
    Path(name).write_text("old")
before = [Path(name).read_bytes() for name in OLD]

print("start", file=sys.stderr)
for limit in (3_000, 100_000, 280_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    for command in ("in.h5mu -o in.h5mu", "in.h5mu --backed -o out.h5mu", "in.h5ad -o out.h5ad"):
        assert _cli.main(["fit", *command.split(), "--overwrite"]) == 1
    refused(pesca.io.write_mofa, "model.hdf5")
    if limit == 3_000:
        refused(pesca.io.write_results, "results.xlsx")
        refused(pesca.io.write_results, "results")
        assert _cli.main("fit in.h5mu -o out.zarr".split()) == 1
assert [Path(name).read_bytes() for name in OLD] == before
"""


def test_a_full_disk_gives_one_line_and_leaves_the_old_files_whole(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    lines = done.stderr.partition("start\n")[2].splitlines()
    assert len(lines) == 15, lines
    assert all(line.startswith("pesca: error: Cannot write") and "too large" in line for line in lines)
    left = {path.name for path in tmp_path.iterdir()}
    assert left == {"in.h5ad", "in.h5mu", "out.h5ad", "out.h5mu", "model.hdf5", "results.xlsx"}
