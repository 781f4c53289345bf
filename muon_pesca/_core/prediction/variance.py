"""Variance explained: the share of the deviance that the model removes, divided among its terms."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Index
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
        return not self.model @ weights <= 1.05 * (self.null @ weights)


def deviances(block: Block, shape: Shape, theta: Array, null_offsets: Array) -> tuple[Array, Array]:
    """Return the rows of :class:`Deviances` for a block that carries its size factors.

    Return each entry's half deviance too.
    """
    likelihood, values = block.likelihood, block.values
    null = block.null_theta(null_offsets)
    halves = [likelihood.half_deviance(values, each, shape) for each in (theta, null)]
    return np.array([_sum(block, each) for each in (*halves, likelihood.information(null, shape))]), halves[0]


def _sum(block: Block, entries: Array) -> Array:
    return block.masked(entries).sum(axis=0, dtype=np.float64)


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
