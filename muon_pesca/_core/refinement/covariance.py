"""Stacks of small covariance matrices, one per feature or per sample.

A symmetric matrix is *packed* as its upper triangle, so that a weighted sum over a whole stack is one
matrix product.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..arrays import Array, Index

# Sums of squares are taken in single precision. Inflating their diagonal by more than the rounding error
# keeps them positive definite.
_JITTER = 1e-5


@cache
def _triangle(size: int) -> tuple[Index, Index, Index]:
    first, second = np.triu_indices(size)
    position = np.empty((size, size), dtype=np.intp)
    position[first, second] = position[second, first] = np.arange(len(first))
    return first, second, position


def pack(matrices: Array) -> Array:
    first, second, _ = _triangle(matrices.shape[-1])
    return matrices[:, first, second].astype(np.float32)


def unpack(packed: Array, size: int) -> Array:
    return packed[:, _triangle(size)[2]].astype(np.float64)


def outer_products(vectors: Array) -> Array:
    """Return each row's outer product with itself, packed."""
    first, second, _ = _triangle(vectors.shape[1])
    transposed = np.ascontiguousarray(vectors.T, dtype=np.float32)
    return (transposed[first] * transposed[second]).T


def traces(left: Array, right: Array, size: int) -> Array:
    """Return the trace of the product of every packed matrix in ``left`` with every one in ``right``."""
    first, second, _ = _triangle(size)
    return (left * np.where(first == second, 1, 2).astype(np.float32)) @ right.T


def invert(precisions: Array) -> Array:
    diagonal = np.arange(precisions.shape[-1])
    precisions[:, diagonal, diagonal] *= 1 + _JITTER
    return np.linalg.inv(precisions)


def times(matrices: Array, vectors: Array) -> Array:
    """Multiply each row by its own symmetric matrix, or all rows by the only one."""
    if len(matrices) == 1:
        return vectors @ matrices[0]
    return np.einsum("nij,nj->ni", matrices, vectors)


@dataclass(frozen=True)
class Separate:
    """A full covariance matrix per feature."""

    matrices: Array

    @cached_property
    def _packed(self) -> Array:
        return pack(self.matrices)

    def diagonal(self) -> Array:
        return np.einsum("jkk->jk", self.matrices)

    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(self.matrices)[1].sum())

    def times(self, vectors: Array) -> Array:
        return times(self.matrices, vectors)

    def pooled(self, weights: Array) -> Array:
        """Return the sum over features under each row of ``weights``."""
        return unpack(weights @ self._packed, self.matrices.shape[-1])

    def spread(self, moments: Array) -> Array:
        """Return samples x features: the variance that the coefficients give to ``theta``.

        ``moments`` are the samples' packed second moments.
        """
        return traces(moments, self._packed, self.matrices.shape[-1])

    def scaled(self, by: Array) -> "Separate":
        return Separate(self.matrices * np.outer(by, by))


@dataclass(frozen=True)
class Shared:
    """Covariances ``basis @ diag(spectra[j]) @ basis.T``, which need no inverse per feature."""

    basis: Array
    spectra: Array

    @classmethod
    def of_ridge(cls, gram: Array, weights: Array, variances: Array, scales: Array) -> "Shared":
        """Invert ``weights[j] * gram + diag(1 / variances) / scales[j]`` for every feature."""
        deviations = np.sqrt(variances)
        values, vectors = np.linalg.eigh(gram * np.outer(deviations, deviations))
        spectra = 1 / (np.outer(weights, np.maximum(values, 0)) + 1 / scales[:, None])
        return cls(deviations[:, None] * vectors, spectra)

    @cached_property
    def _single(self) -> Array:
        return self.spectra.astype(np.float32)

    def diagonal(self) -> Array:
        return self.spectra @ self.basis.T**2

    def log_determinant(self) -> float:
        return float(np.log(self.spectra).sum() + 2 * len(self.spectra) * np.linalg.slogdet(self.basis)[1])

    def times(self, vectors: Array) -> Array:
        return ((vectors @ self.basis) * self.spectra) @ self.basis.T

    def pooled(self, weights: Array) -> Array:
        return (self.basis * (weights @ self._single)[:, None, :]) @ self.basis.T

    def spread(self, moments: Array) -> Array:
        return traces(moments, outer_products(self.basis.T), len(self.basis)) @ self._single.T

    def scaled(self, by: Array) -> "Shared":
        return Shared(by[:, None] * self.basis, self.spectra)


Covariance = Separate | Shared
