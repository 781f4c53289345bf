"""Simulated CITE-seq for the single-cell benchmarks."""

import numpy as np

from muon_pesca.datasets._cite_seq import Tissue

TOTAL = 1000


def tissue(seed):
    """Return a population with 2,000 genes, 100 proteins and 20 factors."""
    return Tissue(2000, 100, (8, 8, 4), 1, seed)


def draw(population, n_cells, kind):
    """Draw cells, as "counts" or log-normalised ("gaussian")."""
    data = population.sample(n_cells)
    if kind == "gaussian":
        for modality in data.mod.values():
            counts = modality.X
            totals = np.repeat(np.asarray(counts.sum(axis=1)).ravel(), np.diff(counts.indptr))
            counts.data = np.log1p(counts.data * (TOTAL / totals))
    return data
