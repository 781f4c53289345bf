"""A spike and slab on loadings: each is zero, or else normal. Each group learns how many are not zero."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import TINY, Array, single
from ..parts import part_field
from .coefficients import Inclusion, Loadings, towards

# Expectation-maximisation creeps, and its steps cost far less than a pass.
_PRIOR_STEPS = 8
_SURE = 1e-6
_VARIMAX_STEPS, _VARIMAX_MOMENTUM = 50, 0.6


@dataclass(frozen=True)
class SparseLoadings(Loadings):
    #: Per loading: the probability that it is not zero, and its variance if so.
    probabilities: Array = part_field("factor", "feature")
    slab_variances: Array = part_field("factor", "feature")
    #: Groups x 1: the prior's share of loadings that are not zero, and their variance.
    shares: Array = part_field("factor")
    widths: Array = part_field("factor")

    chooses_axes = True

    @classmethod
    def started(cls, means: Array, widths: Array, previous: Loadings | None) -> Self:
        means, zeros = single(means), np.zeros(means.shape, np.float32)
        # A normal has a kurtosis of 3, and a spike and slab 3 over its share.
        squares = np.square(means)
        shares = 3 * np.mean(squares, axis=1) ** 2 / (np.mean(squares**2, axis=1) + TINY)
        shares = np.clip(shares, 0.01, 0.99)[:, None]
        return cls(means, zeros, zeros + 1, zeros, shares, single(np.maximum(widths, TINY)[:, None] / shares))

    @classmethod
    def orientation(cls, loadings: Array) -> Array:
        """From these axes, the passes find the zeros."""
        return varimax(loadings, _VARIMAX_STEPS)

    def report(self) -> Inclusion:
        return Inclusion(self.probabilities.T)

    def mean(self, row: int, pulls: Array, precisions: Array) -> Array:
        probabilities, means, _ = _posterior(pulls, precisions, self.shares[row], self.widths[row])
        return probabilities * means

    def moved(self, pulls: Array, precisions: Array, shares: Array | float) -> Self:
        if not len(self.means):
            return self
        prior = self.shares, self.widths
        for _ in range(_PRIOR_STEPS):
            probabilities, means, variances = _posterior(pulls, precisions, *prior)
            prior = _prior(probabilities, means, variances)
        means = towards(self.means, probabilities * means, shares)
        probabilities = np.clip(towards(self.probabilities, probabilities, shares), _SURE, 1 - _SURE)
        variances, slab_means = towards(self.slab_variances, variances, shares), means / probabilities
        overall = probabilities * (variances + (1 - probabilities) * slab_means**2)
        moved = replace(
            self, means=means, variances=overall, probabilities=probabilities, slab_variances=variances
        )
        share, width = _prior(probabilities, slab_means, variances)
        return replace(moved, shares=share, widths=width)

    def divergence(self) -> float:
        p, variances = self.probabilities, self.slab_variances / self.widths
        slab = (self.means / p) ** 2 / self.widths + variances - np.log(variances) - 1
        choice = p * np.log(p / self.shares) + (1 - p) * np.log((1 - p) / (1 - self.shares))
        return float(np.sum(0.5 * p * slab + choice, dtype=np.float64))


def varimax(loadings: Array, n_steps: int) -> Array:
    """Return the rotation R for which ``R.T @ loadings`` is most peaked (Kaiser 1958)."""
    rotation = previous = np.eye(len(loadings))
    for _ in range(n_steps):
        left, _, right = np.linalg.svd(rotation + _VARIMAX_MOMENTUM * (rotation - previous))
        turned = (left @ right).T.astype(loadings.dtype) @ loadings
        squares = np.square(turned)
        squares -= (np.vecdot(turned, turned) / turned.shape[1])[:, None]
        left, _, right = np.linalg.svd(loadings @ np.multiply(squares, turned, out=squares).T)
        rotation, previous = left @ right, rotation
        if np.abs(rotation - previous).max() < 1e-4:
            break
    return rotation


def _fourth_moments(loadings: Array) -> tuple[float, float]:
    """Return ``sum(b**4)`` over factors x J features, and what normal ones have: ``3 sum(b**2)**2 / J``."""
    squares = np.square(loadings, dtype=np.float64)
    return np.sum(squares**2), 3 * np.sum(squares.sum(axis=1) ** 2) / loadings.shape[1]


def are_peaked(loadings: Sequence[Array]) -> bool:
    """Say whether K factors' loadings on J features, by modality, have more kurtosis than chance gives.

    Varimax raises that of normal loadings from 3 to at most about ``3 exp(2.3 sqrt(K / J))``, in simulations.
    """
    observed, normal = np.sum([_fourth_moments(part) for part in loadings], axis=0)
    by_chance = np.exp(2.3 * np.sqrt(len(loadings[0]) / sum(part.shape[1] for part in loadings)))
    return bool(observed > by_chance * normal)


def _posterior(pulls: Array, precisions: Array, shares: Array, widths: Array) -> tuple[Array, Array, Array]:
    """Return each loading's probability of not being zero, and its mean and variance if so."""
    inverses = precisions + 1 / widths
    variances = 1 / inverses
    means = pulls * variances
    # In place, the odds against: exp(-pulls means / 2) sqrt(widths / variances) (1 - shares) / shares.
    odds = pulls * means
    np.exp(np.multiply(np.minimum(odds, 120, out=odds), -0.5, out=odds), out=odds)
    odds *= np.sqrt(inverses, out=inverses)
    odds *= np.sqrt(widths) * (1 - shares) / shares
    odds += 1
    return np.maximum(np.reciprocal(odds, out=odds), _SURE, out=odds), means, variances


def _prior(probabilities: Array, means: Array, variances: Array) -> tuple[Array, Array]:
    counts = probabilities.sum(axis=1, keepdims=True)
    squares = np.vecdot(probabilities, np.square(means) + variances)
    shares, widths = counts / probabilities.shape[1], squares[:, None] / counts
    return np.clip(shares, _SURE, 1 - _SURE), np.maximum(widths, TINY)
