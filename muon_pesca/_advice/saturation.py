"""Samples whose scores can go no further, because the features have reached a floor or a ceiling."""

from collections.abc import Sequence

import numpy as np

from .._core.arrays import TINY, Array
from .._core.result import Result
from .excerpt import Excerpt

# A sample is saturated if the features that hold this share of a factor's squared loadings are at a bound.
_AT_BOUND = 0.8


def saturation(result: Result, excerpts: Sequence[Excerpt]) -> Array:
    """Return factors x 2: the shares of the samples that are saturated at the low end and at the high end."""
    bounded, whole = np.zeros((2, *result.scores.shape)), np.zeros(result.scores.shape)
    for excerpt in excerpts:
        weights = excerpt.loadings**2
        if excerpt.likelihood.identity_link:
            weights = weights / (np.mean(excerpt.deviations**2, axis=0)[:, None] + TINY)
        whole[excerpt.rows] += excerpt.observed @ weights
        # A count of 0 is no floor, since the likelihood knows how little it says.
        if not excerpt.likelihood.has_depth:
            rising, falling = weights * (excerpt.loadings > 0), weights * (excerpt.loadings < 0)
            bounded[0, excerpt.rows] += excerpt.at_floor @ rising + excerpt.at_ceiling @ falling
            bounded[1, excerpt.rows] += excerpt.at_floor @ falling + excerpt.at_ceiling @ rising
    return (np.sum(bounded > _AT_BOUND * whole, axis=1) / np.maximum(np.sum(whole > 0, axis=0), 1)).T
