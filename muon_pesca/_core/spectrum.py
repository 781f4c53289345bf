"""The leading components of a matrix, at a cost that is linear in its longer side; and spans."""

import numpy as np

from .arrays import Array
from .tiles import over_columns, over_rows

EXACT_UP_TO = 400
# Blocks of the Krylov space. Components near the edge of the noise need this many to be within 1%.
_DEPTH = 7
# A column holds nothing new if the others leave less than this share of its sum of squares.
_LEAST_NEW = 1e-9


def leading(
    matrix: Array, rank: int, depth: int | None = _DEPTH, outside: Array | None = None
) -> tuple[Array, Array]:
    """Return the largest squared singular values and their left vectors, the largest first.

    Large matrices get an approximation from a Krylov space of this ``depth``, unless that is None.
    What lies in the span of the orthonormal columns ``outside`` is taken out of the matrix first.
    """
    n_rows, n_columns = matrix.shape
    # BLAS works on four columns at a time, so the ones that fill a block come free.
    size = 4 * max(-(-rank // 4), 2)
    large = min(matrix.shape) > max(EXACT_UP_TO, 2 * size * (depth or 1))
    if outside is not None and not (large and depth):
        matrix = without(matrix, outside)
    if large and depth:
        span, products = _krylov(matrix, size, depth, np.zeros((n_rows, 0)) if outside is None else outside)
    elif large:
        from scipy.sparse.linalg import svds

        vectors, values, _ = svds(matrix, rank, v0=np.cos(np.arange(min(matrix.shape))))
        return np.sort(values)[::-1] ** 2, vectors[:, np.argsort(-values)]
    elif n_rows <= n_columns:
        values, vectors = np.linalg.eigh((matrix @ matrix.T).astype(np.float64))
        return values[::-1][:rank], vectors[:, ::-1][:, :rank]
    else:
        right = np.linalg.eigh((matrix.T @ matrix).astype(np.float64))[1][:, ::-1][:, :rank]
        span = np.linalg.qr(matrix @ right.astype(matrix.dtype))[0]
        products = span.T @ matrix
    values, vectors = np.linalg.eigh((products @ products.T).astype(np.float64))
    return values[::-1][:rank], span @ vectors[:, ::-1][:, :rank]


def _krylov(matrix: Array, size: int, depth: int, outside: Array) -> tuple[Array, Array]:
    """Return a basis of a block Krylov space (Musco and Musco 2015), and ``basis.T @ matrix``."""
    # The sketch only stands in for an exact computation, so it does not depend on the user's seed.
    products = [np.random.default_rng(0).standard_normal((size, matrix.shape[1])).astype(matrix.dtype)]
    span = outside.astype(matrix.dtype)
    for _ in range(depth):
        block = over_columns(matrix, products[-1])
        # Twice, since once leaves rounding error that is as large as a weak component.
        for _ in range(2):
            block = _orthonormal(without(block, span))
        span = np.hstack([span, block])
        products.append(over_rows(block, matrix))
    return span[:, outside.shape[1] :], np.vstack(products[1:])


def _orthonormal(columns: Array) -> Array:
    """Return as many orthonormal columns, which span these. Householder's way is slow, but needs no rank."""
    precise = columns.astype(np.float64)
    values, vectors = np.linalg.eigh(precise.T @ precise)
    if values[0] <= _LEAST_NEW * values[-1]:
        return np.linalg.qr(columns)[0]
    return (precise @ (vectors / np.sqrt(values))).astype(columns.dtype)


def basis_of(columns: Array) -> Array:
    """Return orthonormal columns with the same span, however many of the given ones repeat each other."""
    columns = columns / np.maximum(np.linalg.norm(columns.astype(np.float64), axis=0), 1e-300)
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > _LEAST_NEW
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


def without(matrix: Array, basis: Array) -> Array:
    """Return ``(I - B B') matrix``: each column less its part in the span of an orthonormal basis B."""
    basis = basis.astype(matrix.dtype, copy=False)
    inside = basis @ (basis.T @ matrix)
    return np.subtract(matrix, inside, out=inside)


def remainder(matrix: Array, basis: Array) -> Array:
    """Do the same, with exact zeros for a column of which only rounding error is left."""
    left = without(matrix.astype(np.float64), basis)
    return left * (np.sum(left**2, axis=0) > _LEAST_NEW * np.sum(matrix**2, axis=0))
