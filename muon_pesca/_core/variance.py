"""Variance explained: the share of the deviance that the model removes, divided among its terms."""

from typing import NamedTuple

import numpy as np

from .arrays import Array, Index
from .blocks import Block
from .likelihoods import Shape


class Deviances(NamedTuple):
    """Per feature, summed over samples."""

    #: Half the deviance of the model, and of offsets and size factors alone.
    model: Array
    null: Array
    #: The information of the latter, per sample: what a unit change of ``theta`` is worth.
    information: Array


def deviances(block: Block, shape: Shape, theta: Array, null_offsets: Array) -> Array:
    """Return the rows of :class:`Deviances` for a block that carries its size factors."""
    likelihood, values = block.likelihood, block.values
    null = null_offsets.astype(values.dtype)[None, :]
    if block.log_size is not None:
        null = null + block.log_size.astype(values.dtype)[:, None]
    if likelihood.continuous:
        halves = [0.5 * (values - each) ** 2 for each in (theta, null)]
        return np.array([*(_sum(block, each) for each in halves), block.counts(axis=0)])
    # Large counts make a deviance the small difference of large terms.
    values = values.astype(np.float64)
    least = likelihood.least_loss(values, shape)
    halves = [likelihood.loss(values, each.astype(np.float64), shape) - least for each in (theta, null)]
    information = likelihood.information(null, shape) * np.ones_like(theta)
    return np.array([_sum(block, each) for each in (*halves, information)])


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
