"""The likelihood of the working data with the loadings integrated out, and the rotation that maximises it.

With scores A and independent loadings of variances D, a feature of a modality is normal with covariance
``C = I + A D A'``. That depends on the data only through two small matrices per modality.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Mask
from .evidence import Evidence
from .independence import Independence
from .scores import Scores

_MAX_STEPS = 40
# In log likelihood per factor: far below what any test can tell.
_TOLERANCE = 0.02
# Fisher's information vanishes for two factors that are alike in every modality.
_DAMPING = 1e-3
_LARGEST_SHEAR = 0.4
_MOST_HALVINGS = 6
_TINY = 1e-12


@dataclass(frozen=True)
class Marginal:
    """The stacks have a first axis of modalities, and then factors."""

    #: The scores before any rotation, and the matrix that makes the present ones of them.
    original: Scores
    transform: Array
    #: The scores' second moment, which has a unit diagonal.
    correlation: Array
    #: The expectation of ``A' A``, and ``A' S A``, where S is the covariance of the features.
    grams: Array
    products: Array
    #: D, with zeros for absent groups.
    variances: Array
    #: Per modality: how many independent features it counts as.
    weights: Array

    @classmethod
    def of(cls, evidence: Sequence[Evidence], scores: Scores, weights: Array, allowed: Mask) -> "Marginal":
        """Summarise the evidence. ``allowed`` is factors x modalities."""
        scores = scores.standardised()
        grams, products = np.array([own.moments(scores.means) for own in evidence]).swapaxes(0, 1)
        grams += np.array([len(own.rows) for own in evidence])[:, None, None] * scores.uncertainty[:-1]
        sizes = np.maximum(_diagonal(grams), _TINY)
        variances = np.maximum(_diagonal(products) / sizes - 1, 0) / sizes * allowed.T
        identity = np.eye(len(allowed))
        correlation = (scores.second_moment + 1e-6 * identity) / (1 + 1e-6)
        marginal = cls(scores, identity, correlation, grams, products, variances, weights)
        for _ in range(3):
            marginal = marginal._with_best_variances(allowed)
        return marginal

    @cached_property
    def scores(self) -> Scores:
        return self.original.transformed(self.transform)

    def ratios(self) -> Array:
        """Return factors x modalities: the mean squared z-score of each group, which is 1 under noise."""
        return self._left_out()[1].T

    def signals(self, least: float) -> Array:
        """Return D, raised to ``least`` times the sampling variance of a loading."""
        return np.maximum(self.variances, least / np.maximum(_diagonal(self.grams), 1))

    def peaks(self, evidence: Sequence[Evidence], groups: Mask) -> Array:
        """Return factors x modalities: the share of each group that one feature's noise could explain."""
        shares = np.zeros(groups.shape)
        for number, (own, active) in enumerate(zip(evidence, groups.T, strict=True)):
            loadings = own.products(own.weighted(self.scores.means) @ self._solved[0][number, active].T)
            # Row k is what group k adds to the span of the other groups' loadings.
            added = np.linalg.pinv(loadings @ loadings.T, hermitian=True) @ loadings
            squares = added**2 / np.maximum(np.sum(added**2, axis=1, keepdims=True), 1e-300)
            unexplained = np.maximum(1 - np.sum(added * loadings, axis=0), 0)
            shares[active, number] = np.max(squares / (squares + unexplained + _TINY), axis=1)
        return shares

    def subset(self, factors: Mask) -> "Marginal":
        selected = self._transformed(np.eye(len(factors))[:, factors])
        return replace(selected, variances=self.variances[:, factors])

    def rotated(self, allowed: Mask, independence: Independence) -> "Marginal":
        """Find the best oblique basis of the scores' span by Fisher scoring, all pairs of factors at once."""
        current = replace(self, variances=self.variances * allowed.T)
        loss = current._loss(allowed, independence)
        for _ in range(_MAX_STEPS):
            shear = current._shear(allowed, independence)
            for halvings in range(_MOST_HALVINGS):
                transform = np.eye(len(shear)) + shear / 2**halvings
                transform /= np.sqrt(np.sum(transform * (current.correlation @ transform), axis=0))
                trial = current._transformed(transform)._with_best_variances(allowed)
                gain = loss - trial._loss(allowed, independence)
                if gain > 0:
                    current, loss = trial, loss - gain
                    break
            if not gain > _TOLERANCE * len(shear):
                break
        return current

    @cached_property
    def _solved(self) -> tuple[Array, Array, Array, Array]:
        """L, with ``A' C^-1 = L A'``; ``A' C^-1 A``; ``A' C^-1 S C^-1 A``; the loadings' covariance."""
        posterior = self._deviations() * np.linalg.inv(self._inner())
        left = np.eye(len(self.correlation)) - self.grams @ posterior
        return left, left @ self.grams, left @ self.products @ left.transpose(0, 2, 1), posterior

    def _deviations(self) -> Array:
        roots = np.sqrt(self.variances)
        return roots[:, :, None] * roots[:, None, :]

    def _inner(self) -> Array:
        return np.eye(len(self.correlation)) + self._deviations() * self.grams

    def _loss(self, allowed: Mask, independence: Independence) -> float:
        losses = np.linalg.slogdet(self._inner())[1] - np.sum(self._solved[3] * self.products, axis=(1, 2))
        return float(0.5 * self.weights @ losses) + independence.loss(self.correlation, allowed)

    def _left_out(self) -> tuple[Array, Array]:
        """Return each group's information and variance ratio, given the modality's other groups."""
        information = np.maximum(_diagonal(self._solved[1]), _TINY)
        rest = np.maximum(1 - self.variances * information, _TINY)
        return information / rest, _diagonal(self._solved[2]) / (information * rest)

    def _with_best_variances(self, allowed: Mask) -> "Marginal":
        information, ratios = self._left_out()
        return replace(self, variances=np.maximum(ratios - 1, 0) / information * allowed.T)

    def _shear(self, allowed: Mask, independence: Independence) -> Array:
        """Return how much of factor m (row) to add to factor k (column)."""
        _, expected, observed, _ = self._solved
        weights, variances = self.weights[:, None, None], self.variances[:, None, :]
        gradient, curvature = independence.derivatives(self.correlation, allowed)
        gradient += np.sum(weights * variances * (expected - observed), axis=0)
        sizes = _diagonal(expected)
        common = weights * (sizes[:, :, None] * sizes[:, None, :] + expected**2)
        own = (np.sum(common * variances**2, axis=0) + curvature) * (1 + _DAMPING)
        cross = np.sum(common * variances * variances.transpose(0, 2, 1), axis=0) + curvature
        shear = (cross * gradient.T - own.T * gradient) / (own * own.T - cross**2)
        np.fill_diagonal(shear, 0)
        # Both shears of a pair shrink alike, or a rotation would turn into a skew.
        return shear / np.maximum(np.maximum(np.abs(shear), np.abs(shear.T)) / _LARGEST_SHEAR, 1)

    def _transformed(self, by: Array) -> "Marginal":
        turned = {name: by.T @ getattr(self, name) @ by for name in ("correlation", "grams", "products")}
        return replace(self, transform=self.transform @ by, **turned)


def _diagonal(matrices: Array) -> Array:
    return np.einsum("lkk->lk", matrices)
