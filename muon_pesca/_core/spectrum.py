"""The leading components of a matrix, at a cost that is linear in its longer side; and spans."""

import numpy as np

from .arrays import Array

_EXACT_UP_TO = 400
# Blocks of the Krylov space. Components near the edge of the noise need this many to be within 1%.
_DEPTH = 7
# A column holds nothing new if the others leave less than this share of its sum of squares.
_LEAST_NEW = 1e-9


def leading(matrix: Array, rank: int, depth: int | None = _DEPTH) -> tuple[Array, Array]:
    """Return the largest squared singular values and their left vectors, the largest first.

    Large matrices get an approximation from a Krylov space of this ``depth``, unless that is None.
    """
    n_rows, n_columns = matrix.shape
    size = max(rank, 8)
    if min(matrix.shape) > max(_EXACT_UP_TO, 2 * size * (depth or 1)):
        if depth is None:
            from scipy.sparse.linalg import svds

            vectors, values, _ = svds(matrix, rank, v0=np.cos(np.arange(min(matrix.shape))))
            return np.sort(values)[::-1] ** 2, vectors[:, np.argsort(-values)]
        span, products = _krylov(matrix, size, depth)
    elif n_rows <= n_columns:
        values, vectors = np.linalg.eigh((matrix @ matrix.T).astype(np.float64))
        return values[::-1][:rank], vectors[:, ::-1][:, :rank]
    else:
        right = np.linalg.eigh((matrix.T @ matrix).astype(np.float64))[1][:, ::-1][:, :rank]
        span = np.linalg.qr(matrix @ right.astype(matrix.dtype))[0]
        products = span.T @ matrix
    values, vectors = np.linalg.eigh((products @ products.T).astype(np.float64))
    return values[::-1][:rank], span @ vectors[:, ::-1][:, :rank]


def _krylov(matrix: Array, size: int, depth: int) -> tuple[Array, Array]:
    """Return a basis of a block Krylov space (Musco and Musco 2015), and ``basis.T @ matrix``."""
    # The sketch only stands in for an exact computation, so it does not depend on the user's seed.
    products = [np.random.default_rng(0).standard_normal((size, matrix.shape[1])).astype(matrix.dtype)]
    span = np.empty((len(matrix), 0), matrix.dtype)
    for _ in range(depth):
        block = matrix @ products[-1].T
        # Twice, since once leaves rounding error that is as large as a weak component.
        for _ in range(2):
            block = np.linalg.qr(block - span @ (span.T @ block))[0]
        span = np.hstack([span, block])
        products.append(block.T @ matrix)
    return span, np.vstack(products[1:])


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
