"""Variances that are shrunk to a common level by as much as they are seen to resemble each other."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import digamma, gammaln

from .arrays import TINY, Array

# A shape beyond this makes no difference but for rounding.
_LARGEST_SHAPE = 1e4


@dataclass(frozen=True)
class Gamma:
    """A gamma prior on precisions, with mean ``1 / variance``.

    A precision that governs ``counts`` normal values, whose sum of squares is ``squares``, has a gamma
    posterior. Its inverse mean is called the variance here.
    """

    shape: float
    variance: float

    @classmethod
    def fitted(cls, counts: Array, squares: Array) -> Self:
        moments = log_moments(counts, squares)
        shape = shape_from(moments)
        return cls(shape, float(np.exp(moments[1] / max(moments[0], TINY) + digamma(shape) - np.log(shape))))

    def variances(self, counts: Array | float, squares: Array) -> Array:
        return (self.shape * self.variance + squares / 2) / (self.shape + counts / 2)

    def cost(self, counts: Array, variances: Array) -> float:
        """Return the posteriors' divergence from the prior, less ``counts / 2`` expected log precisions."""
        shapes, rate = self.shape + counts / 2, self.shape * self.variance
        terms = shapes * (np.log(shapes * variances) - 1) + rate / variances - gammaln(shapes)
        return float(np.sum(terms + gammaln(self.shape) - self.shape * np.log(rate)))


def log_moments(counts: Array, squares: Array) -> Array:
    """Return weighted sums of 1, of the log variances, and of their squares less sampling error."""
    half = np.maximum(counts, 1) / 2
    logs = np.log(np.maximum(squares, 1e-300, dtype=np.float64) / 2) - digamma(half)
    errors = 1 / half + 1 / (2 * half**2) + 1 / (6 * half**3)
    return np.array([np.sum(counts), counts @ logs, counts @ (logs**2 - errors)])


def shape_from(moments: Array) -> float:
    """Return the shape under which log variances spread as these do (after Smyth 2004)."""
    mean, square = moments[1:] / max(moments[0], TINY)
    spread = max(square - mean**2, 1 / _LARGEST_SHAPE)
    return float((1 + np.sqrt(1 + 4 * spread)) / (2 * spread))
