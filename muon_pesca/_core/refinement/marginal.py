"""The likelihood of the working data with the loadings integrated out, and the rotation that maximises it.

With scores A and independent loadings of variances D, a feature of a modality is normal with covariance
``I + A D A'``. That depends on the data only through two small matrices per modality.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Mask
from .evidence import Evidence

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
    """Arrays have a first axis of modalities, then factors."""

    scores: Array
    #: The scores' expected second moment, which has a unit diagonal.
    correlation: Array
    grams: Array
    products: Array
    #: D, with zeros for absent groups.
    variances: Array
    #: Per modality: how many independent features it counts as.
    weights: Array

    @classmethod
    def of(
        cls, evidence: Sequence[Evidence], scores: Array, correlation: Array, weights: Array, allowed: Mask
    ) -> "Marginal":
        """``allowed`` is factors x modalities."""
        grams, products = (
            np.array(each) for each in zip(*(own.moments(scores) for own in evidence), strict=True)
        )
        sizes = np.maximum(_diagonal(grams), _TINY)
        variances = np.maximum(_diagonal(products) / sizes - 1, 0) / sizes * allowed.T
        marginal = cls(scores, correlation, grams, products, variances, weights)
        for _ in range(3):
            marginal = marginal.with_best_variances(allowed)
        return marginal

    def _solve(self) -> tuple[Array, Array, float]:
        """Return ``A' C^-1 A``, ``A' C^-1 S C^-1 A`` (S the data's covariance) and minus the log likelihood."""
        identity = np.eye(self.scores.shape[1])
        roots = np.sqrt(self.variances)
        outer = roots[:, :, None] * roots[:, None, :]
        inner = identity + outer * self.grams
        posterior = outer * np.linalg.inv(inner)
        left = identity - self.grams @ posterior
        losses = np.linalg.slogdet(inner)[1] - np.sum(posterior * self.products, axis=(1, 2))
        observed = left @ self.products @ left.transpose(0, 2, 1)
        return left @ self.grams, observed, float(0.5 * self.weights @ losses)

    def _left_out(self, expected: Array, observed: Array) -> tuple[Array, Array]:
        """Return each group's information and variance ratio, given the modality's other groups."""
        information = np.maximum(_diagonal(expected), _TINY)
        rest = np.maximum(1 - self.variances * information, _TINY)
        return information / rest, _diagonal(observed) / (information * rest)

    def ratios(self) -> Array:
        """Return factors x modalities: the mean squared z-score of each group, which is 1 under noise."""
        return self._left_out(*self._solve()[:2])[1].T

    def with_best_variances(self, allowed: Mask) -> "Marginal":
        information, ratios = self._left_out(*self._solve()[:2])
        return replace(self, variances=np.maximum(ratios - 1, 0) / information * allowed.T)

    def rotated(self, allowed: Mask, independence: float) -> "Marginal":
        """Find the best oblique basis of the scores' span by Fisher scoring, all pairs of factors at once.

        ``independence`` weighs the scores' correlations: it is the number of samples in which independent
        factors would correlate as much.
        """
        current = replace(self, variances=self.variances * allowed.T)
        solved = current._solve()
        value = solved[2] + current._dependence(independence)
        total = np.eye(self.scores.shape[1])
        for _ in range(_MAX_STEPS):
            shear = current._shear(*solved[:2], independence)
            for _ in range(_MOST_HALVINGS):
                transform = current._normalised(np.eye(len(shear)) + shear)
                trial = current._transformed(transform).with_best_variances(allowed)
                trial_solved = trial._solve()
                trial_value = trial_solved[2] + trial._dependence(independence)
                if trial_value < value:
                    break
                shear = shear / 2
            else:
                break
            gain, current, solved, value = value - trial_value, trial, trial_solved, trial_value
            total = total @ transform
            if gain < _TOLERANCE * len(shear):
                break
        return replace(current, scores=self.scores @ total)

    def _dependence(self, independence: float) -> float:
        return float(-0.5 * independence * np.linalg.slogdet(self.correlation)[1])

    def _shear(self, expected: Array, observed: Array, independence: float) -> Array:
        """Return how much of factor m (row) to add to factor k (column)."""
        weights, variances = self.weights[:, None, None], self.variances[:, None, :]
        gradient = (
            np.sum(weights * variances * (expected - observed), axis=0) + independence * self.correlation
        )
        sizes = _diagonal(expected)
        common = weights * (sizes[:, :, None] * sizes[:, None, :] + expected**2)
        own = (np.sum(common * variances**2, axis=0) + independence) * (1 + _DAMPING)
        cross = np.sum(common * variances * variances.transpose(0, 2, 1), axis=0) + independence
        shear = (cross * gradient.T - own.T * gradient) / (own * own.T - cross**2)
        np.fill_diagonal(shear, 0)
        # Both shears of a pair shrink alike, or a rotation would turn into a skew.
        return shear / np.maximum(np.maximum(np.abs(shear), np.abs(shear.T)) / _LARGEST_SHEAR, 1)

    def _normalised(self, transform: Array) -> Array:
        return transform / np.sqrt(np.sum(transform * (self.correlation @ transform), axis=0))

    def _transformed(self, transform: Array) -> "Marginal":
        turned = {
            name: transform.T @ getattr(self, name) @ transform
            for name in ("correlation", "grams", "products")
        }
        return replace(self, **turned)

    def subset(self, factors: Mask) -> "Marginal":
        return Marginal(
            self.scores[:, factors],
            self.correlation[factors][:, factors],
            self.grams[:, factors][:, :, factors],
            self.products[:, factors][:, :, factors],
            self.variances[:, factors],
            self.weights,
        )


def _diagonal(matrices: Array) -> Array:
    return np.einsum("lkk->lk", matrices)
