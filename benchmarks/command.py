"""The command as a user meets it: a whole process, from its imports to its exit.

demo  `pesca demo --report report.html`, beside a process that only imports mudata

Other work on the machine disturbs wall time more than processor time, so both are given.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from . import runner

COSTS = {"wall_s": "seconds", "cpu_s": "processor seconds"}
COMMANDS = {
    "`pesca demo --report`": [Path(sys.executable).with_name("pesca"), "demo", "--report", "report.html"],
    "`import mudata`": [sys.executable, "-c", "import mudata"],
}


def process(name, bytecode):
    """Run a command in an empty folder. It keeps its bytecode, as after `pip install`."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": bytecode}
    with tempfile.TemporaryDirectory() as folder:
        wall, before = time.perf_counter(), os.times()
        done = subprocess.run(COMMANDS[name], cwd=folder, env=environment, capture_output=True, check=True)
        wall, after = time.perf_counter() - wall, os.times()
    if b"simulation instead" in done.stdout:
        raise OSError(f"The demo did not get the CLL study. {done.stderr.decode()}")
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return {"process": name, "wall_s": wall, "cpu_s": cpu}


def main():
    options = runner.parser(__doc__, repeats=5, parts=["demo"]).parse_args()
    with tempfile.TemporaryDirectory() as bytecode:
        jobs = [(name, bytecode) for _ in range(1 + options.repeats) for name in COMMANDS]
        # The first round compiles the modules and fetches the study.
        rows = runner.run(process, jobs, options, fresh=False)[len(COMMANDS) :]
    report = runner.Report("command_demo", rows, options)
    report.show(report.runs.groupby("process", sort=False).median().rename(columns=COSTS))


if __name__ == "__main__":
    main()
