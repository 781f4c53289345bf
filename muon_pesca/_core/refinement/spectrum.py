"""The leading components of a matrix, at a cost that is linear in its longer side."""

import numpy as np

from ..arrays import Array

_EXACT_UP_TO = 400
_OVERSAMPLING = 10
_POWER_STEPS = 4


def leading(matrix: Array, rank: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the largest squared singular values and their left vectors, the largest first."""
    n_rows, n_columns = matrix.shape
    if n_rows <= min(n_columns, _EXACT_UP_TO):
        values, vectors = np.linalg.eigh((matrix @ matrix.T).astype(np.float64))
        return values[::-1][:rank], vectors[:, ::-1][:, :rank]
    if n_columns <= _EXACT_UP_TO:
        right = np.linalg.eigh((matrix.T @ matrix).astype(np.float64))[1][:, ::-1][:, :rank]
        left = matrix @ right.astype(matrix.dtype)
    else:
        left = rng.standard_normal((n_rows, rank + _OVERSAMPLING), dtype=np.float32)
        for _ in range(_POWER_STEPS):
            left = matrix @ (matrix.T @ np.linalg.qr(left)[0])
    span = np.linalg.qr(left.astype(np.float64))[0]
    products = (span.T.astype(matrix.dtype) @ matrix).astype(np.float64)
    values, vectors = np.linalg.eigh(products @ products.T)
    return values[::-1][:rank], span @ vectors[:, ::-1][:, :rank]
