"""Variance explained: the share of the deviance that the model removes, divided among its terms."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Index, strips
from ..data.blocks import Block
from ..likelihoods import Shape


class Deviances(NamedTuple):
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
) -> tuple[Array, Array]:
    """Return the rows of :class:`Deviances` for a block that carries its size factors.

    Return each row's half deviance too, with these ``weights`` on the features.
    """
    likelihood, sums, by_row = block.likelihood, np.zeros((3, block.n_features)), np.zeros(len(theta))
    null_offsets, weights = null_offsets.astype(theta.dtype), weights.astype(theta.dtype)
    block = replace(block, shape=shape)
    for rows in strips(theta):
        strip = block[rows]
        null = strip.null_theta(null_offsets)
        terms = [likelihood.half_deviance(strip.values, each, strip.shape) for each in (theta[rows], null)]
        for total, entries in zip(sums, [*terms, likelihood.information(null, strip.shape)], strict=True):
            total += strip.masked(entries).sum(axis=0)
        by_row[rows] = terms[0] @ weights
    return sums, by_row


def term_squares(columns: Array, coefficients: Array, weights: Array, groups: Index) -> Array:
    """Return the weighted mean square, over rows, of each group of columns times its coefficients."""
    products = (columns.T @ columns) * (coefficients.T @ (coefficients * weights[:, None])) / len(columns)
    members = groups == np.arange(groups.max(initial=-1) + 1)[:, None]
    return np.maximum(np.sum((members @ products) * members, axis=1), 0)


def shares(sums: Deviances, weights: Array, squares: Array) -> Array:
    """Divide the explained deviance among terms in proportion to their ``squares``."""
    null, total = sums.null @ weights, squares.sum()
    if null <= 0 or total <= 0:
        return np.zeros_like(squares)
    return np.clip(1 - sums.model @ weights / null, 0, 1) * squares / total
