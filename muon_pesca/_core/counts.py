"""First approximations for counts, from the model without factors."""

from dataclasses import replace

import numpy as np

from .arrays import Array
from .blocks import Block
from .likelihoods import LIKELIHOODS

_OVERDISPERSION_RANGE = (1e-3, 100.0)


def _null_means(block: Block) -> Array:
    theta = block.theta(np.ones((len(block.rows), 1)), block.null_offsets()[:, None])
    return block.masked(block.likelihood.mean(theta))


def null_overdispersions(block: Block) -> Array:
    """Return each feature's overdispersion by the method of moments."""
    means = _null_means(block)
    excess = np.sum((block.values - means) ** 2 - means, axis=0, dtype=np.float64)
    return np.clip(
        excess / np.maximum(np.sum(means**2, axis=0, dtype=np.float64), 1e-30), *_OVERDISPERSION_RANGE
    )


def pearson_residuals(block: Block) -> Block:
    """Return a Gaussian stand-in for counts, in which no feature or sample dominates by its depth."""
    means = _null_means(block)
    variances = means * (1 + means * null_overdispersions(block).astype(means.dtype))
    residuals = (block.values - means) / np.sqrt(variances + np.finfo(means.dtype).tiny)
    # No single count may carry more than all the others of its feature.
    largest = np.sqrt(len(residuals))
    np.clip(residuals, -largest, largest, out=residuals)
    return replace(block, likelihood=LIKELIHOODS["gaussian"], values=residuals, log_size=None)
