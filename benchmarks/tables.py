"""The time to read a large table beside pandas.read_csv, and the time and size of a report."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import muon_pesca as pesca

from . import runner

N_SAMPLES = 300


def write_table(path, n_features, seed):
    """Methylation fractions with four decimals, probes in rows. A block of values is used over and over."""
    block = pd.DataFrame(np.random.default_rng(seed).random((1000, N_SAMPLES)))
    lines = block.to_csv(header=False, index=False, float_format="%.4f").splitlines()
    with path.open("w") as file:
        print("probe", *(f"S{n}" for n in range(N_SAMPLES)), sep=",", file=file)
        file.writelines(f"cg{n:08},{lines[n % len(lines)]}\n" for n in range(n_features))


def read(reader, path):
    if reader == "pandas":
        _, cost = runner.timed(pd.read_csv, path, index_col=0)
    else:
        metadata = pd.DataFrame({"age": 50}, index=[f"S{n}" for n in range(N_SAMPLES)])
        _, cost = runner.timed(pesca.io.read_tables, path, metadata)
    return {"task": reader, **cost}


def report_on(study, n_cells, folder):
    if study == "CLL":
        data = pesca.datasets.cll()
    else:
        data = pesca.datasets.simulate_cite_seq(n_cells, n_genes=100, n_proteins=20, n_batches=2)
    pesca.tl.fit(data, scale=study == "CLL")
    _, cost = runner.timed(pesca.io.write_report, data, folder / "report.html")
    return {"task": f"report on {study}", "megabytes": (folder / "report.html").stat().st_size / 1e6, **cost}


def main():
    parser = runner.parser(__doc__, repeats=1, parts=("read", "report"))
    parser.add_argument("--features", type=int, default=450_000, help="default: %(default)s")
    parser.add_argument("--cells", type=int, default=1_000_000, help="default: %(default)s")
    options, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "read" in options.parts:
            write_table(folder / "table.csv", options.features, options.seed)
            jobs = [(reader, folder / "table.csv") for reader in ("pandas", "read_tables")]
            rows += runner.run(read, jobs * options.repeats, options)
        if "report" in options.parts:
            rows += runner.run(
                report_on, [(study, options.cells, folder) for study in ("CLL", "cells")], options
            )
    report = runner.Report("tables", rows, options)
    costs = report.runs.groupby("task").median()
    report.show(costs)
    if "read" in options.parts:
        ratio = costs.loc["read_tables", "wall_s"] / costs.loc["pandas", "wall_s"]
        report.figure(f"{options.features:,} x {N_SAMPLES}: time over pandas.read_csv's", ratio, "<=", 2)
    if "report" in options.parts:
        report.figure("report on CLL: seconds", costs.loc["report on CLL", "wall_s"], "<=", 20)
        for study in ("CLL", "cells"):
            report.figure(
                f"report on {study}: megabytes", costs.loc[f"report on {study}", "megabytes"], "<=", 5
            )


if __name__ == "__main__":
    main()
