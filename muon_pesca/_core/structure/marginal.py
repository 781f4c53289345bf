"""The likelihood of the working data with the loadings integrated out.

With scores A and independent loadings of variances D, a feature of a modality is normal with covariance
``C = I + A D A'``. That depends on the data only through two small matrices per modality.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import TINY, Array, Mask


@dataclass(frozen=True)
class Marginal:
    """The stacks have a first axis of modalities, and then factors."""

    #: The expectation of ``A' A``, and ``A' S A``, where S is the covariance of the features.
    grams: Array
    products: Array
    #: Per modality: how many independent features it counts as.
    weights: Array
    #: D, with zeros for absent groups.
    variances: Array

    @classmethod
    def of(cls, grams: Array, products: Array, weights: Array, allowed: Mask) -> Self:
        """Estimate D for the ``allowed`` groups, factors x modalities."""
        sizes = np.maximum(diagonals(grams), TINY)
        marginal = cls(
            grams, products, weights, np.maximum(diagonals(products) / sizes - 1, 0) / sizes * allowed.T
        )
        return marginal.with_best_variances(allowed).with_best_variances(allowed)

    def with_best_variances(self, allowed: Mask) -> Self:
        information, ratios = self._left_out()
        return replace(self, variances=np.maximum(ratios - 1, 0) / information * allowed.T)

    def transformed(self, by: Array) -> Self:
        return replace(self, grams=by.T @ self.grams @ by, products=by.T @ self.products @ by)

    def ratios(self) -> Array:
        return self._left_out()[1].T

    def loss(self) -> float:
        """Return minus the log likelihood, less that of noise alone."""
        losses = np.linalg.slogdet(self._inner)[1] - np.sum(self._covariance * self.products, axis=(1, 2))
        return float(0.5 * self.weights @ losses)

    @cached_property
    def unmixing(self) -> Array:
        """L, with ``A' C^-1 = L A'``."""
        return np.eye(self.grams.shape[1]) - self.grams @ self._covariance

    @cached_property
    def expected(self) -> Array:
        """``A' C^-1 A``."""
        return self.unmixing @ self.grams

    @cached_property
    def observed(self) -> Array:
        """``A' C^-1 S C^-1 A``."""
        return self.unmixing @ self.products @ self.unmixing.transpose(0, 2, 1)

    @cached_property
    def _deviations(self) -> Array:
        roots = np.sqrt(self.variances)
        return roots[:, :, None] * roots[:, None, :]

    @cached_property
    def _inner(self) -> Array:
        return np.eye(self.grams.shape[1]) + self._deviations * self.grams

    @cached_property
    def _covariance(self) -> Array:
        """Of a feature's loadings."""
        return self._deviations * np.linalg.inv(self._inner)

    def _left_out(self) -> tuple[Array, Array]:
        """Return each group's information and variance ratio, given the modality's other groups."""
        information = np.maximum(diagonals(self.expected), TINY)
        unexplained = np.maximum(1 - self.variances * information, TINY)
        return information / unexplained, diagonals(self.observed) / (information * unexplained)


def diagonals(matrices: Array) -> Array:
    return np.einsum("lkk->lk", matrices)
