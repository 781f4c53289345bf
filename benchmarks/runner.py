"""What all benchmarks share: options, worker processes, clocks, and the report of targets."""

import argparse
import json
import multiprocessing
import operator
import os
import platform
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import distributions
from pathlib import Path

import pandas as pd
from tqdm import tqdm

RESULTS = Path(__file__).parent / "results"
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_PACKAGES = ("muon-pesca", "mofapy2", "numpy", "scipy", "anndata", "mudata", "scanpy", "dask")
_RELATIONS = {"<=": operator.le, ">=": operator.ge}


def parser(description, *, repeats, parts=(), threads=1):
    """Return a parser with the common options. `parts` names pieces that can be run alone."""
    options = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    if parts:
        options.add_argument("--parts", nargs="+", choices=parts, default=list(parts), help="default: all")
    options.add_argument("--repeats", type=int, default=repeats, help="how many seeds (default: %(default)s)")
    options.add_argument("--seed", type=int, default=0, help="the first seed")
    options.add_argument("--no-peer", dest="peer", action="store_false", help="leave the peers out")
    options.add_argument(
        "--saved-peers",
        action="store_true",
        help="with --no-peer: compare with their saved runs, but for times",
    )
    options.add_argument(
        "--processes", type=int, default=1, help="fits at a time; more than 1 disturbs timings"
    )
    options.add_argument("--threads", type=int, default=threads, help="in each fit (default: %(default)s)")
    options.add_argument("--results", type=Path, default=RESULTS, help="the folder to save in")
    return options


def seeds(options, repeats=None):
    """Return the seeds to run; `repeats` applies unless the user gave a number."""
    return range(options.seed, options.seed + (options.repeats or repeats))


def run(function, jobs, options, *, fresh=True):
    """Return `function(*job)` for each job, computed in workers with the stated number of threads.

    With `fresh`, every job has a process of its own, so that its time and peak memory are its alone.
    """
    # Libraries read these when they load, which in a spawned worker is yet to happen.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(options.threads)))
    context = multiprocessing.get_context("spawn")
    results = []
    with ProcessPoolExecutor(options.processes, context, max_tasks_per_child=1 if fresh else None) as pool:
        futures = [pool.submit(function, *job) for job in jobs]
        progress = tqdm(total=len(futures), desc=function.__name__, disable=None)
        try:
            for future in futures:
                results.append(future.result())
                progress.update()
        finally:
            progress.close()
            pool.shutdown(cancel_futures=True)
    return results


def run_parts(name, plans, options):
    """Run the chosen parts. A plan is a function that returns rows, one that reports them, and the jobs."""
    for part in (part for part in options.parts if part in plans):
        function, show, jobs = plans[part]
        if results := run(quietly, [(function, *job) for job in jobs], options, fresh=False):
            show(Report(f"{name}_{part}", sum(results, []), options))


def quietly(function, *job):
    with warnings.catch_warnings(action="ignore"):
        return function(*job)


def timed(function, *args, **kwargs):
    """Return a call's result and cost: wall and CPU seconds, and the peak resident memory of the process."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = function(*args, **kwargs)
    return result, {
        "wall_s": time.perf_counter() - wall,
        "cpu_s": time.process_time() - cpu,
        "peak_gb": _peak(),
    }


def _peak():
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    # On Linux, getrusage would include the peak of the parent process.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def cell(value):
    """Write a number to three digits."""
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 3):.3g}"
    return str(value)


class Report:
    """Saves the runs as `<name>.csv`. Prints measurements beside targets, and saves them as `<name>.json`."""

    def __init__(self, name, rows, options):
        self.runs = pd.DataFrame(rows)
        if options.saved_peers and "method" in self.runs and not name.startswith("speed"):
            saved = pd.read_csv(RESULTS / f"{name}.csv")
            saved = saved[~saved["method"].isin(self.runs["method"])]
            self.runs = pd.concat([self.runs, saved], ignore_index=True)
        options.results.mkdir(parents=True, exist_ok=True)
        self.runs.to_csv(options.results / f"{name}.csv", index=False, float_format="%.5g")
        self._path = options.results / f"{name}.json"
        versions = {package.name: package.version for package in distributions() if package.name in _PACKAGES}
        self._record = {
            "options": {key: value for key, value in vars(options).items() if isinstance(value, int | list)},
            "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
            "versions": {"python": platform.python_version(), **dict(sorted(versions.items()))},
            "tables": [],
            "figures": [],
        }
        self._save()
        print(f"\n== {name} ({options.threads} thread(s) a fit, {options.processes} at a time)")

    def show(self, table):
        """Print and save a table."""
        frame = pd.DataFrame(table).reset_index(drop=isinstance(table.index, pd.RangeIndex))
        names = [name if isinstance(name, tuple) else (name,) for name in frame.columns]
        header = [", ".join(str(part) for part in name if part not in ("", "index")) for name in names]
        self._record["tables"].append([header, *frame.map(cell).to_numpy().tolist()])
        self._save()
        print(table.to_string(float_format="{:.4g}".format), end="\n\n")

    def figure(self, label, value, relation=None, target=None):
        """Print and save a measurement, with its target if it has one."""
        entry = {"label": label, "measured": float(f"{value:.5g}")}
        line = f"{label:<66}{value:>10.4g}"
        if relation is not None:
            met = bool(_RELATIONS[relation](value, target))
            entry |= {"target": f"{relation} {target:.4g}", "met": met}
            line += f"   target {entry['target']:<10} {'met' if met else 'MISSED'}"
        print(line, flush=True)
        self._record["figures"].append(entry)
        self._save()

    def _save(self):
        self._path.write_text(json.dumps(self._record, indent=1) + "\n")
