"""Features that are the outcome under another name."""

import numpy as np

from ..._core.arrays import TINY, Array, Mask, single, strips
from ..association.rank_tests import ranks_of
from .kinds import Target

# Squared correlations. The second is that of two yes-or-no columns that agree in 19 of 20 samples.
_COPY, _BINARY_COPY = 0.98, 0.8
# With fewer samples, or fewer on its rarer side, one of many features may match by chance.
_FEWEST_SAMPLES, _FEWEST_ON_A_SIDE = 10, 3


def copies_of(target: Target, values: Array) -> Mask:
    """Mark the columns that repeat the outcome: its value or rank, a class or its code, its time or event."""
    repeats = np.zeros(values.shape[1], dtype=bool)
    for columns in strips(values.T):
        repeats[columns] = _copies(target, values[:, columns])
    return repeats


def _copies(target: Target, values: Array) -> Mask:
    seen = ~np.isnan(values)
    lowest, highest = (np.sum(values == end.reduce(values, axis=0), axis=0) for end in (np.fmin, np.fmax))
    counts = seen.sum(axis=0)
    binary = lowest + highest == counts
    squares = _squared_correlations(target.values, values)
    if target.kind == "classes":
        # The share of the variance that lies between the classes, whatever numbers stand for them.
        shares = single(target.values.T) @ single(seen) / np.maximum(counts, 1)
        closest = np.maximum(np.sum(squares * (1 - shares), axis=0), squares.max(axis=0))
    else:
        closest = squares.max(axis=0)
        # A logarithm or the like keeps the order. Only a column that is close already can have it.
        ranks = ranks_of(target.values)
        near = _squared_correlations(ranks, values).max(axis=0) > 0.1
        if near.any():
            ranked = ranks_of(values[:, near])
            closest[near] = np.maximum(closest[near], _squared_correlations(ranks, ranked).max(axis=0))
    enough = (counts >= _FEWEST_SAMPLES) & ~(binary & (np.minimum(lowest, highest) < _FEWEST_ON_A_SIDE))
    return enough & (closest >= np.where(binary, _BINARY_COPY, _COPY))


def _squared_correlations(outcomes: Array, values: Array) -> Array:
    """Return outcomes x features, each over the samples that have the feature."""
    seen = ~np.isnan(values)
    counts, outcomes = np.maximum(seen.sum(axis=0), 1), outcomes - outcomes.mean(axis=0)
    outcomes = outcomes / np.maximum(np.abs(outcomes).max(axis=0), 1e-300)
    centred = np.where(seen, values - np.nansum(values, axis=0, dtype=float) / counts, 0)
    weights = seen.astype(float)
    spread = (outcomes**2).T @ weights - (outcomes.T @ weights) ** 2 / counts
    return (outcomes.T @ centred) ** 2 / np.maximum(spread * np.sum(centred**2, axis=0), TINY)
