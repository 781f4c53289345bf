"""Overdispersed counts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from ..arrays import TINY, Array, single
from .base import LARGEST_EXPONENT, Shape, Units
from .logistic import averaged_logistic, excess
from .noise import Expansion, Noise, Theta
from .poisson import Poisson, moment_overdispersions, null_means

if TYPE_CHECKING:
    from ..data.blocks import Block
    from ..problem import Modality
    from ..result import Parameters

_OVERDISPERSION_RANGE = (1e-4, 100.0)
# Of the log overdispersions about their modality's centre.
_PRIOR_VARIANCE = 1.0


class NegativeBinomial(Poisson):
    """Counts with variance ``mean + mean**2 / shape``."""

    name = "negative_binomial"
    arguments = ("size_factors", "dispersion")

    def loss(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        theta = np.minimum(theta, LARGEST_EXPONENT)
        return (values + shape) * np.log1p(np.exp(theta) / shape) - values * theta

    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        return (values + shape) * np.log1p(values / shape) - xlogy(values, values)

    def half_deviance(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        # Most counts are zero, and need neither the general formula nor its double precision.
        halves, seen = shape * np.log1p(self.mean(theta) / shape), np.flatnonzero(values.ravel() > 0)
        own = np.broadcast_to(shape, values.shape[-1:])[seen % values.shape[-1]]
        halves.put(seen, super().half_deviance(values.take(seen), theta.take(seen), own))
        return halves

    def information(self, theta: Array, shape: Shape = 1.0) -> Array:
        mean = self.mean(theta)
        return mean * (shape / (mean + shape))

    def derivatives(self, values: Array, theta: Array, shape: Shape = 1.0) -> tuple[Array, Array]:
        mean = self.mean(theta)
        damping = shape / (mean + shape)
        return (values - mean) * damping, (values / shape + 1) * mean * damping**2

    def curvature_bound(self, values: Array, theta: Array, shape: Shape = 1.0) -> float:
        """Return the largest curvature at ``theta``. It holds nowhere else, so check for descent."""
        return float(np.max(self.derivatives(values, theta, shape)[1]))

    def noise(self, modality: Modality, block: Block) -> Noise:
        if modality.dispersion is not None:
            return GivenOverdispersion(np.full(block.n_features, modality.dispersion))
        dispersions = moment_overdispersions(block, null_means(block))
        # Moments of rare counts are erratic, so all start near the centre.
        centre = float(np.median(np.log(dispersions)))
        return EstimatedOverdispersion(np.sqrt(dispersions * np.exp(centre)), centre)

    def restored(self, parameters: Parameters) -> tuple[Units, Noise]:
        return super().restored(parameters)[0], GivenOverdispersion(parameters.dispersions)

    def for_paper(self, block: Block, modality: Modality) -> tuple[Block, Array]:
        dispersions = modality.dispersion or moment_overdispersions(block, null_means(block))
        return replace(block, shape=1 / dispersions), dispersions * np.ones(block.n_features)


@dataclass(frozen=True)
class GivenOverdispersion(Noise):
    """A count is the successes before ``shape`` failures, at log odds of ``theta - log(shape)``."""

    @cached_property
    def _shapes(self) -> Array:
        return single(1 / self.dispersions)

    def shape(self, block: Block) -> Shape:
        return self._shapes

    def expand(self, block: Block, theta: Theta, levels: Array, *, scored: bool) -> Expansion:
        log_odds, variances = (
            np.subtract(theta.means, np.log(self._shapes), out=theta.means),
            theta.variances(),
        )
        loss, ones = 0.0, np.ones_like(levels)
        if scored:
            of_success = excess(-log_odds.take(block.nonzero), variances.take(block.nonzero))
            loss = 0.5 * float(
                np.sum(block.values.take(block.nonzero) * np.log1p(of_success), dtype=np.float64)
            )
        residuals, weights, of_failure = averaged_logistic(block.values, self._shapes, log_odds, variances)
        expansion = Expansion(block.masked(residuals), block.masked(weights), ones, self.precisions)
        if scored:
            failures = 0.5 * (ones @ block.masked(np.log1p(of_failure, out=of_failure))).astype(np.float64)
            expansion.loss = loss + float(failures @ self._shapes)
            self._add_own_terms(block, expansion, failures)
        return expansion

    def _add_own_terms(self, block: Block, expansion: Expansion, failures: Array) -> None:
        """Add the terms that only matter if the shapes can change."""


@dataclass(frozen=True)
class EstimatedOverdispersion(GivenOverdispersion):
    """The log overdispersions have a normal prior."""

    centre: float

    def _add_own_terms(self, block: Block, expansion: Expansion, failures: Array) -> None:
        shapes, (features, counts, repeats) = self._shapes.astype(np.float64), block.tally
        own = shapes[features]
        ways = gammaln(counts + own) - gammaln(shapes)[features] - gammaln(counts + 1)
        expansion.loss -= float(repeats @ ways)
        gains = np.bincount(
            features, repeats * (digamma(counts + own) - digamma(shapes)[features]), len(shapes)
        )
        # In the log overdispersion, with the means held fixed.
        slopes = shapes * (gains - failures) - expansion.row_precisions @ expansion.residuals
        assert expansion.weights is not None
        squares = np.einsum("ij,ij->j", expansion.weights, expansion.weights)
        expansion.noise_sums = np.array([slopes, 0.5 * squares / shapes**2])

    def updated(self, sums: Array, *, pace: float, adapt: bool) -> Self:
        """Take a scoring step for the log overdispersions and their centre together."""
        slopes, information, logs = sums[0], sums[1] + TINY, np.log(self.dispersions)
        # Further from its optimum than the information can tell, the loss is about linear.
        information = np.maximum(information, np.abs(slopes))
        targets = logs - slopes / information
        centre = float(np.average(targets, weights=1 / (1 / information + _PRIOR_VARIANCE)))
        targets += (centre - targets) / (1 + information * _PRIOR_VARIANCE)
        dispersions = np.clip(np.exp(logs + pace * (targets - logs)), *_OVERDISPERSION_RANGE)
        centre = np.clip(self.centre + pace * (centre - self.centre), *np.log(_OVERDISPERSION_RANGE))
        return replace(self, dispersions=dispersions, centre=float(centre))

    def divergence(self) -> float:
        return float(np.sum((np.log(self.dispersions) - self.centre) ** 2) / (2 * _PRIOR_VARIANCE))
