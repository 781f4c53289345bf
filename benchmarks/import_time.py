"""What `import muon_pesca` adds to `import mudata`, in fresh interpreters."""

import subprocess
import sys

from . import runner

PROGRAM = (
    "import mudata, time; start = time.perf_counter(); import muon_pesca; print(time.perf_counter() - start)"
)


def main():
    options = runner.parser(__doc__, repeats=5).parse_args()
    rows = [
        {"wall_s": float(subprocess.check_output([sys.executable, "-c", PROGRAM]))}
        for _ in runner.seeds(options)
    ]
    report = runner.Report("import_time", rows, options)
    report.figure("seconds added, median", report.runs["wall_s"].median(), "<=", 0.3)


if __name__ == "__main__":
    main()
