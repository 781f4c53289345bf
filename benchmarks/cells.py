"""Simulated CITE-seq for the single-cell benchmarks: in memory, or streamed to disk."""

import anndata
import numpy as np
import pandas as pd
import zarr
from mudata import MuData

from muon_pesca._compat import quiet_mudata
from muon_pesca.datasets._cite_seq import Tissue

PIECE_CELLS = 50_000
TOTAL = 1000


def tissue(seed, *, n_genes=2000, ranks=(8, 8, 4), n_batches=1):
    """Return a population with 100 proteins and, by default, 2,000 genes and 20 factors."""
    return Tissue(n_genes, 100, ranks, n_batches, seed)


def draw(population, n_cells, kind):
    """Draw cells, as "counts" or log-normalised ("gaussian")."""
    data = population.sample(n_cells)
    if kind == "gaussian":
        for modality in data.mod.values():
            counts = modality.X
            totals = np.repeat(np.asarray(counts.sum(axis=1)).ravel(), np.diff(counts.indptr))
            counts.data = np.log1p(counts.data * (TOTAL / totals))
    return data


def stream_to_zarr(path, population, n_cells, kind):
    """Write any number of cells to a store, one piece in memory at a time. The true scores are left out."""
    obs = pd.DataFrame(index=[f"cell{number}" for number in range(1, n_cells + 1)])
    for start in range(0, n_cells, PIECE_CELLS):
        piece = draw(population, min(PIECE_CELLS, n_cells - start), kind)
        if start == 0:
            empty = {
                name: anndata.AnnData(obs=obs, var=mod.var, varm=dict(mod.varm))
                for name, mod in piece.mod.items()
            }
            with quiet_mudata():
                MuData(empty, uns=piece.uns).write_zarr(path)
            groups = zarr.open_group(path, mode="r+", use_consolidated=False)["mod"]
        for name, modality in piece.mod.items():
            if start == 0:
                anndata.io.write_elem(groups[name], "X", modality.X, dataset_kwargs={"indptr_dtype": "int64"})
            else:
                anndata.io.sparse_dataset(groups[name]["X"]).append(modality.X)
    zarr.consolidate_metadata(path)
