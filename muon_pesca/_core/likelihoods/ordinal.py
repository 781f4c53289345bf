"""Ordered levels, by the cumulative logit: ``P(value <= level k) = sigmoid(cutpoint k - theta)``.

Each feature has its own cutpoints. A value between the cutpoints a and b has the probability
``sigmoid(theta - a) * sigmoid(b - theta) * (1 - exp(a - b))``: a success, a failure, and a term of the gap.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import TINY, Array, Index, Mask, single
from ..data.blocks import Block
from ..data.description import Description
from ..distribution import Shape
from ..parts import part_field
from .base import Likelihood, NoiseVariance
from .gaussian import as_gaussian
from .logistic import averaged_logistic, sigmoid
from .noise import Expansion, Noise, Theta

_MOST_LEVELS = 20
_LOGISTIC_VARIANCE = np.pi**2 / 3


@dataclass(frozen=True)
class Cutpoints(Noise):
    """The gaps have a gamma prior of shape 2 about the modality's mean, so an unseen level stays possible."""

    #: The modality's distinct values. Any other counts as the nearest of them.
    levels: Array = part_field(None, saved="levels")
    #: Features x (levels - 1), ascending.
    cutpoints: Array = part_field("feature", None, saved="cutpoints", rest=np.nan)

    def shape(self, trials: Shape) -> Shape:
        return self

    def guesses(self, modality: Description) -> dict[str, Array | float]:
        return {"dispersions": 1.0, "cutpoints": _first_cutpoints(self.levels, modality)}

    def sides(
        self, values: Array, theta: Array, variances: Array, *, scored: bool
    ) -> tuple[Index, list[Array], list[Array]]:
        """Return each value's level, and the logistic terms at the cutpoints below and above it."""
        codes = np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, values)
        padded = np.pad(self.cutpoints, [(0, 0), (1, 1)]).astype(theta.dtype)
        features = np.arange(values.shape[1])
        has_lower, has_upper = ((codes != end).astype(theta.dtype) for end in (0, len(self.levels) - 1))
        lower = averaged_logistic(has_lower, 0, theta - padded[features, codes], variances, scored=scored)
        upper = averaged_logistic(0, has_upper, theta - padded[features, codes + 1], variances, scored=scored)
        return codes, list(lower), list(upper)

    def expand(self, block: Block, theta: Theta, levels: Array, *, scored: bool, adapt: bool) -> Expansion:
        codes, lower, upper = self.sides(block.values, theta.means(), theta.variances(), scored=scored)
        residuals, weights = (block.masked(lower[term] + upper[term]) for term in (0, 1))
        expansion = Expansion(residuals, weights, np.ones_like(levels), self.precisions)
        if not (scored or adapt):
            return expansion
        cells = (codes + len(self.levels) * np.arange(block.n_features)).ravel()

        def by_level(terms: Array) -> Array:
            sums = np.bincount(cells, block.masked(terms).ravel(), len(self.levels) * block.n_features)
            return sums.reshape(block.n_features, -1)

        counts = by_level(np.ones_like(residuals))[:, 1:-1]
        slopes, curvatures = (by_level(lower[term])[:, 1:] + by_level(upper[term])[:, :-1] for term in (0, 1))
        expansion.noise_sums = {"counts": counts, "slopes": slopes, "curvatures": curvatures}
        if scored:
            of_gaps = np.sum(counts * np.log(-np.expm1(-np.diff(self.cutpoints))))
            expansion.loss = float(block.masked(lower[2] + upper[2]).sum(dtype=np.float64) - of_gaps)
        return expansion

    def updated(self, sums: dict[str, Array], *, pace: float, adapt: bool) -> Self:
        """Take a Newton step, less the shift of all cutpoints, which is the offset's to make."""
        gaps, slopes, curvatures = np.diff(self.cutpoints), sums["slopes"], sums["curvatures"] + 1e-3
        odds = 1 / np.expm1(np.minimum(gaps, 50))
        gap_slopes = 2 / gaps.mean(axis=0) - 1 / gaps - sums["counts"] * odds
        gap_curvatures = 1 / gaps**2 + sums["counts"] * odds * (1 + odds)
        identity = np.eye(slopes.shape[1])
        to_gaps = np.diff(identity, axis=0)
        hessians = curvatures[:, None] * identity + (to_gaps.T * gap_curvatures[:, None]) @ to_gaps
        steps = -np.linalg.solve(hessians, (slopes + gap_slopes @ to_gaps)[..., None])[..., 0]
        steps += (slopes.sum(axis=1) / curvatures.sum(axis=1))[:, None]
        # No gap may lose more than half of itself.
        shares = 1 / np.max(-2 * np.diff(steps) / gaps, axis=1, initial=1)
        shares *= pace * self.trusted_share(np.abs(steps).max(axis=1))
        return replace(self, cutpoints=self.cutpoints + shares[:, None] * steps)

    def divergence(self) -> float:
        gaps = np.diff(self.cutpoints)
        return float(np.sum(2 * np.log(gaps.mean(axis=0)) - np.log(gaps)))

    def baseline(self, null_offsets: Array, offsets: Array) -> Array:
        """Find by bisection the ``theta`` at which the expected level is the feature's mean."""
        low, high = self.cutpoints[:, 0] - 20, self.cutpoints[:, -1] + 20
        for _ in range(30):
            middle = (low + high) / 2
            above = self.expected(middle) > null_offsets
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return middle

    def expected(self, theta: Array) -> Array:
        """Return ``lowest level + sum of (step to the next level) * sigmoid(theta - cutpoint)``."""
        means = np.full_like(theta, self.levels[0])
        for step, cutpoints in zip(np.diff(self.levels), self.cutpoints.T, strict=True):
            means += step * sigmoid(theta - cutpoints.astype(theta.dtype))
        # A constant feature has no cutpoints, and its offset is its level.
        return np.where(np.isnan(self.cutpoints[:, 0]), theta, means)


class Ordinal(Likelihood):
    """``shape`` is the :class:`Cutpoints`."""

    name = title = "ordinal"
    data_kind = "ordered levels"
    expects = "whole numbers that stand for ordered levels"
    mofa_name = "gaussian"
    noise_model = Cutpoints

    def invalid(self, values: Array, shape: Shape = 1.0) -> Mask:
        return values > np.floor(values)

    def mean(self, theta: Array, shape: Shape = 1.0) -> Array:
        return shape.expected(theta)

    def offset(self, total: Array, exposure: Array) -> Array:
        return total / np.maximum(exposure, 1)

    def derivatives(self, values: Array, theta: Array, shape: Shape = 1.0) -> tuple[Array, Array]:
        _, lower, upper = shape.sides(values, theta, np.zeros_like(theta), scored=False)
        return lower[0] + upper[0], lower[1] + upper[1]

    def half_deviance(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        """Return half the squared error of the expected level.

        The cutpoints spread as the factors explain more, so by likelihood any other model would look absurd.
        """
        return 0.5 * np.square(values - shape.expected(theta))

    def information(self, theta: Array, shape: Shape = 1.0) -> Array:
        """Return the precision of the logistic variable that the cutpoints divide into levels."""
        return np.full_like(theta, 1 / _LOGISTIC_VARIANCE)

    def first_noise(self, modality: Description, block: Block) -> Noise:
        levels = np.unique(block.values if block.observed is None else block.values[block.observed > 0])
        if not 2 <= len(levels) <= _MOST_LEVELS:
            raise ValueError(
                f"The ordinal likelihood needs 2 to {_MOST_LEVELS} levels, but modality {modality.name!r} "
                f"has {len(levels):,}, from {levels[0]:g} to {levels[-1]:g}. Merge levels, or choose another "
                "likelihood."
            )
        levels = levels.astype(np.float64)
        return Cutpoints(np.ones(block.n_features), levels, _first_cutpoints(levels, modality))

    def for_start(self, block: Block, modality: Description, noise_variance: NoiseVariance) -> Block:
        standardised = (block.values - single(modality.mean)) / single(np.sqrt(modality.variance))
        return as_gaussian(block, block.masked(standardised), noise_variance)


def _first_cutpoints(levels: Array, modality: Description) -> Array:
    """Put them halfway between the levels, and scale each feature to a logistic variable's variance."""
    means, by = modality.mean[:, None], np.sqrt(_LOGISTIC_VARIANCE / (modality.variance[:, None] + TINY))
    return means + by * ((levels[1:] + levels[:-1]) / 2 - means)
