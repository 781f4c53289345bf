"""Correcting for many tests."""

import numpy as np

from .arrays import Array


def adjusted(pvalues: Array) -> Array:
    """Return Benjamini and Hochberg's adjustment. NaN is no test, and stays."""
    # Importing scipy.stats for this would add half a second to a fit.
    falling = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))][::-1]
    padj, ranks = np.full(len(pvalues), np.nan), np.arange(len(falling), 0, -1)
    padj[falling] = np.minimum.accumulate(pvalues[falling] * (len(falling) / ranks))
    return padj
