"""The Hessians of a tile's samples, kept as the sum of their modalities' terms."""

import numpy as np

from ..arrays import TINY, Array, Index

# Sums are taken in single precision. Inflating their diagonal by more than the rounding error keeps them
# positive definite.
_JITTER = 1e-5
# Among many samples the factors' loadings are well apart, and conjugate gradients need no more steps.
_ITERATIONS = 5


class Hessians:
    def __init__(self, priors: Array, n_samples: int) -> None:
        """``priors`` has a matrix per sample, or one for all."""
        self._dense = priors
        #: Pairs of samples x unknowns and one matrix of correlations, which each sample scales.
        self._scaled: list[tuple[Array, Array]] = []
        self.diagonals = np.einsum("nkk->nk", priors) + np.zeros((n_samples, 1), np.float32)

    def add_dense(self, rows: Index | slice, matrices: Array, to_diagonals: Array) -> None:
        np.einsum("nkk->nk", matrices)[:] += to_diagonals
        self._dense = self._per_sample()
        self._dense[rows] += matrices
        self.diagonals[rows] += np.einsum("nkk->nk", matrices)

    def add_scaled(self, rows: Index | slice, diagonals: Array, correlation: Array) -> None:
        roots = np.zeros_like(self.diagonals)
        roots[rows] = np.sqrt(diagonals)
        self._scaled.append((roots, correlation))
        self.diagonals[rows] += diagonals

    def solve(self, gradient: Array, *, iterate: bool) -> Array:
        if iterate:
            return self._conjugate_gradients(gradient)
        whole = self._per_sample()
        for roots, correlation in self._scaled:
            whole += roots[:, :, None] * roots[:, None, :] * correlation
        np.einsum("nkk->nk", whole)[:] *= 1 + _JITTER
        return np.linalg.solve(whole, gradient[:, :, None])[:, :, 0]

    def _per_sample(self) -> Array:
        return np.broadcast_to(self._dense, (len(self.diagonals), *self._dense.shape[1:])).copy()

    def _conjugate_gradients(self, gradient: Array) -> Array:
        solution, residual, direction = np.zeros_like(gradient), gradient.copy(), gradient / self.diagonals
        size = np.vecdot(residual, direction)
        for _ in range(_ITERATIONS):
            product = times(self._dense, direction)
            for roots, correlation in self._scaled:
                product += roots * ((roots * direction) @ correlation)
            length = (size / (np.vecdot(direction, product) + TINY))[:, None]
            solution += length * direction
            residual -= length * product
            previous, size = size, np.vecdot(residual, scaled := residual / self.diagonals)
            direction = scaled + (size / (previous + TINY))[:, None] * direction
        return solution


def times(matrices: Array, vectors: Array) -> Array:
    """Multiply each row by its own symmetric matrix, or all rows by the only one."""
    return vectors @ matrices[0] if len(matrices) == 1 else np.einsum("nij,nj->ni", matrices, vectors)
