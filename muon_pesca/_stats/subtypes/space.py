"""The factors on which samples are compared, and how well each sample is known on them."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._core.arrays import Array, Index, Mask
from ..._core.pvalues import adjusted

_MOST_FACTORS = 30
# As a share of the greatest weight.
_LEAST_WEIGHT = 0.07
# Where a fit has no evidence, this is the agreement on a factor of one modality. A shared one has 1.
_UNSHARED = 0.05
_LEVEL = 0.05
_MOST_SAMPLES = 2000
# A sample shapes the subtypes if this much is known of it, as a share of what the best samples have.
_WELL_MEASURED = 0.9


class Space(NamedTuple):
    """Each field has a column per factor of ``names``."""

    names: pd.Index
    #: The standard deviation of the scores.
    scales: Array
    #: The greatest is 1.
    weights: Array
    #: Modalities x factors: the precision with which a whole modality tells a standardised score.
    information: Array

    @classmethod
    def of(
        cls, variance_explained: pd.DataFrame, agreements: Array, n_features: Array, precision: Array
    ) -> Self:
        """Weigh each factor by ``sqrt(sum(variance explained * agreement²))`` over the modalities."""
        shares = np.maximum(variance_explained.to_numpy(), 0)
        weights = np.sqrt(np.sum(shares * agreements**2, axis=1))
        weights = weights / max(weights.max(initial=0), 1e-300)
        used = np.sort(np.argsort(-weights, kind="stable")[:_MOST_FACTORS])
        used = used[weights[used] > _LEAST_WEIGHT]
        information = n_features * shares / np.maximum(1 - shares.sum(axis=0), 0.05)
        scales = np.sqrt(np.diag(np.linalg.inv(precision)))
        return cls(variance_explained.index[used], scales[used], weights[used], information[used].T)

    def standardised(self, factors: pd.Index, scores: Array) -> Array:
        return scores[:, factors.get_indexer(self.names)] / self.scales

    def reliability(self, coverage: Array) -> tuple[Array, Index]:
        """Return patterns of coverage x factors, and each sample's pattern.

        With the information I, a score keeps ``I / (1 + I)`` of its variance. The result is that, as a share
        of what a complete sample keeps. Coverage is rounded to a power of 2, so that patterns are few.
        """
        rounded = np.where(coverage > 0, 2 ** np.round(np.log2(np.maximum(coverage, 1e-9))), 0)
        patterns, rows = np.unique(rounded, axis=0, return_inverse=True)
        partial, whole = patterns @ self.information, self.information.sum(axis=0)
        return np.minimum(partial / (1 + partial) * (1 + whole) / whole, 1), rows.ravel()

    def points(self, values: Array, coverage: Array, order: Index) -> tuple[Index, Array]:
        """Return the first well measured samples in this order, and their ``values``, weighted."""
        reliability, patterns = self.reliability(coverage)
        totals = (reliability @ self.weights**2)[patterns]
        if len(rows := order[totals[order] > 0]):
            rows = rows[totals[rows] >= _WELL_MEASURED * np.quantile(totals[rows], 0.75, method="lower")]
        rows = rows[:_MOST_SAMPLES]
        # Less data shrink a score towards 0, which would look like a subtype in the middle.
        return rows, values[rows] / np.maximum(reliability[patterns[rows]], 0.5) * self.weights


def spread_out(points: Array, saturation: Array) -> Array:
    """Give the samples at each factor's floor and ceiling the normal tail that they might have without it.

    They only move outwards, so a real gap stays. ``saturation`` is factors x their two shares.
    """
    spread, n = points.copy(), len(points)
    for column, scores, shares in zip(spread.T, points.T, saturation, strict=True):
        for sign, share in zip((1, -1), shares, strict=True):
            if count := int(share * n):
                piled = np.argsort(sign * scores, kind="stable")[:count]
                tail = ndtri((np.arange(count) + 0.5) / n) - ndtri((count - 0.5) / n)
                # Where most samples are at the bound, it is their usual state.
                width = scores.std() * min((1 - share) / share, 1)
                column[piled] = scores[piled[-1]] + sign * width * tail
    return spread


def agreements(structure: Mask, sharing: pd.DataFrame | None) -> Array:
    """Return factors x modalities. Where the fit has no evidence, its structure stands in.

    Unless the fit shares a factor with a modality, their agreement counts only as far as it is certain.
    """
    shared = structure & (structure.sum(axis=1, keepdims=True) > 1)
    assumed = np.where(shared, 1, np.where(structure, _UNSHARED, 0))
    if sharing is None:
        return assumed
    measured, low, pvalues = sharing[["agreement", "low", "pvalue"]].to_numpy().T
    # A batch can hold most of a modality's variance, so that even a little agreement by chance would count.
    certain = np.maximum(low, 0) * (adjusted(pvalues) < _LEVEL)
    estimates = np.where(shared.ravel(), measured, certain).reshape(structure.shape)
    return np.where(np.isnan(estimates), assumed, estimates)
