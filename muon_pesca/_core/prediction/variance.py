"""Variance explained: the share of the deviance that the model removes, divided among its terms."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Additive, Array, Index, strips
from ..data.blocks import Block
from ..distribution import Shape


@dataclass(frozen=True)
class Deviances(Additive):
    """Per feature, summed over samples."""

    #: Half the deviance of the model, and of offsets and size factors alone.
    model: Array
    null: Array
    #: The information of the latter, per sample: what a unit change of ``theta`` is worth.
    information: Array

    def worse_than_null(self, weights: Array) -> bool:
        # A fit without factors differs from the null model by its priors and its weights alone.
        return not self.model @ weights <= 1.05 * (self.null @ weights) + len(weights)


def deviances(
    block: Block, shape: Shape, theta: Array, null_offsets: Array, weights: Array
) -> tuple[Deviances, Array]:
    """Measure a block that carries its size factors, by feature and, under these ``weights``, by row."""
    likelihood, sums, by_row = block.likelihood, np.zeros((3, block.n_features)), np.zeros(len(theta))
    null_offsets, weights = null_offsets.astype(theta.dtype), weights.astype(theta.dtype)
    block = replace(block, shape=shape)
    for rows in strips(theta):
        strip = block[rows]
        null = strip.null_theta(null_offsets)
        terms = [likelihood.half_deviance(strip.values, at, strip.shape) for at in (theta[rows], null)]
        for total, entries in zip(sums, [*terms, likelihood.information(null, strip.shape)], strict=True):
            total += strip.masked(entries).sum(axis=0)
        by_row[rows] = terms[0] @ weights
    return Deviances(*sums), by_row


def term_squares(columns: Array, loadings: Array, effects: Array, weights: Array, groups: Index) -> Array:
    """Return the weighted mean square, over rows, of each factor's term and then of each covariate's.

    The ``columns`` are the scores and the coded covariates, whose ``groups`` these are.
    """
    coefficients, n_factors = np.hstack([loadings, effects]), loadings.shape[1]
    groups = np.concatenate([np.arange(n_factors), n_factors + groups])
    products = (columns.T @ columns) * (coefficients.T @ (coefficients * weights[:, None])) / len(columns)
    members = groups == np.arange(groups.max(initial=-1) + 1)[:, None]
    return np.maximum(np.sum((members @ products) * members, axis=1), 0)


def shares(sums: Deviances, weights: Array, squares: Array) -> Array:
    """Divide the explained deviance among terms in proportion to their ``squares``."""
    null, total = sums.null @ weights, squares.sum()
    if null <= 0 or total <= 0:
        return np.zeros_like(squares)
    return np.clip(1 - sums.model @ weights / null, 0, 1) * squares / total
