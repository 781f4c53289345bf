"""Stacks of small symmetric matrices, as their upper triangles: a weighted sum is then one product."""

from functools import cache

import numpy as np

from ..arrays import Array, Index


@cache
def positions(size: int) -> Index:
    """Return where each entry of a matrix lies in its triangle."""
    first, second = np.triu_indices(size)
    position = np.empty((size, size), dtype=np.intp)
    position[first, second] = position[second, first] = np.arange(len(first))
    return position


def pair_products(rows: Array) -> Array:
    """Return the product of every pair of rows, in the order of a triangle."""
    rows = np.ascontiguousarray(rows)
    products = np.empty((len(rows) * (len(rows) + 1) // 2, rows.shape[1]), rows.dtype)
    for number, start in enumerate(np.diag(positions(len(rows)))):
        np.multiply(rows[number], rows[number:], out=products[start : start + len(rows) - number])
    return products
