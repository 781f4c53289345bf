"""The constraint on the scores: orthonormal, and orthogonal to the design (equation 2)."""

import numpy as np

from ..arrays import Array
from ..spectrum import basis_of, without

# Going through the Gram matrix loses as many digits as its condition number has.
_WORST_CONDITION = 1e6


class Constraint:
    """Regression on a design of samples x columns, and the scores that it leaves room for."""

    def __init__(self, design: Array) -> None:
        self.design = np.asarray(design, dtype=np.float64)
        # A covariate can be constant in a subsample.
        self._basis = basis_of(self.design)
        #: Columns x samples; times a response, it gives the least-squares coefficients.
        self.inverse = np.linalg.pinv(self._basis.T @ self.design) @ self._basis.T
        self.most_factors = len(design) - self._basis.shape[1]

    def remove(self, matrix: Array) -> Array:
        """Return the part of each column that the design does not explain: the paper's J."""
        return without(matrix, self._basis)

    def nearest(self, matrix: Array) -> Array:
        """Return the scores nearest to ``matrix``: its polar factor, completed if it lacks rank."""
        if matrix.shape[1] == 0:
            return matrix
        free = self.remove(matrix)
        values, vectors = np.linalg.eigh(free.T @ free)
        # Measured against the whole matrix, since what the design leaves may be rounding alone.
        if values[0] * _WORST_CONDITION > np.einsum("ij,ij->j", matrix, matrix).max():
            return free @ ((vectors / np.sqrt(values)) @ vectors.T)
        # Householder's columns stay orthogonal to the design even where the matrix has none to offer.
        fixed = self._basis.shape[1]
        span, triangle = np.linalg.qr(np.hstack([self._basis, free]))
        left, _, right = np.linalg.svd(triangle[fixed:, fixed:])
        return span[:, fixed:] @ (left @ right)
