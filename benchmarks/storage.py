"""The same cells (300 genes, 100 proteins) from each kind of storage, and on a cluster losing a worker."""

import logging
import os
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array
import numpy as np
from distributed import Client, LocalCluster

from muon_pesca._cli import saved_objects

from . import cells, methods, runner


def in_memory(path, convert):
    data = saved_objects.read(path)
    for modality in data.mod.values():
        modality.X = convert(modality.X)
    return data


STORAGES = {
    "sparse": saved_objects.read,
    "dense": lambda path: in_memory(path, lambda X: X.toarray()),
    "backed HDF5": lambda path: saved_objects.read(path, backed=True),
    "backed zarr": lambda path: saved_objects.read(path.with_suffix(".zarr"), backed=True),
    "Dask, CSR chunks": lambda path: saved_objects.read(path, backed=True, lazy=True),
    "Dask, split columns": lambda path: in_memory(
        path, lambda X: dask.array.from_array(X.toarray(), (777, 130))
    ),
}


def fit_on_cluster(path):
    """Fit twice on two workers. The second time, kill one once half of the tasks have been submitted."""

    def fit():
        return methods.fit(STORAGES["Dask, CSR chunks"](path), "refined")

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        undisturbed, scheduler = fit(), cluster.scheduler
        halfway = 1.5 * scheduler.n_tasks
        with ThreadPoolExecutor(1) as pool:
            disturbed = pool.submit(fit)
            while scheduler.n_tasks <= halfway or not any(w.processing for w in scheduler.workers.values()):
                if disturbed.done():
                    raise RuntimeError(
                        "The fit ended before a worker could be killed."
                    ) from disturbed.exception()
                time.sleep(0.002)
            os.kill(
                max(scheduler.workers.values(), key=lambda worker: len(worker.processing)).pid, signal.SIGKILL
            )
            return {"LocalCluster": undisturbed, "LocalCluster, a worker killed": disturbed.result()}


def fit_everywhere(kind, n_cells, seed):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cells.h5mu"
        data = cells.draw(cells.tissue(seed, n_genes=300), n_cells, kind)
        saved_objects.write(data, path)
        saved_objects.write(data, path.with_suffix(".zarr"))
        fits = {name: methods.fit(read(path), "refined") for name, read in STORAGES.items()} | fit_on_cluster(
            path
        )

    def predictions(model):
        return [np.exp(model.theta(name)) if kind == "counts" else model.theta(name) for name in data.mod]

    reference = fits.pop("sparse")
    return [
        {
            "kind": kind,
            "seed": seed,
            "storage": name,
            "same_structure": model.structure.equals(reference.structure),
            "relative_gap": max(
                np.linalg.norm(found - expected) / np.linalg.norm(expected)
                for found, expected in zip(predictions(model), predictions(reference), strict=True)
            ),
        }
        for name, model in fits.items()
    ]


def main():
    parser = runner.parser(__doc__, repeats=1, parts=["gaussian", "counts"])
    parser.add_argument("--cells", type=int, default=10_000, help="default: %(default)s")
    options = parser.parse_args()
    jobs = [(kind, options.cells, seed) for kind in options.parts for seed in runner.seeds(options)]
    rows = [row for rows in runner.run(fit_everywhere, jobs, options) for row in rows]
    report = runner.Report("storage", rows, options)
    report.show(report.runs)
    report.figure("share with the structure of the sparse fit", report.runs["same_structure"].mean(), ">=", 1)
    report.figure(
        "largest relative gap to its predictions", report.runs["relative_gap"].max(skipna=False), "<=", 1e-3
    )


if __name__ == "__main__":
    main()
