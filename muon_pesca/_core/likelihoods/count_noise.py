"""The noise of counts, whose variance is ``bursts * mean + dispersions * mean**2``.

Such a count is its burst size times a Poisson or negative binomial one, as when every molecule is read many
times. So its loss is that distribution's, divided by the burst size.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from ..arrays import TINY, Array, Index, single, strips
from .base import LARGEST_EXPONENT, Shape
from .logistic import averaged_logistic
from .noise import Expansion, Noise, Theta

if TYPE_CHECKING:
    from ..data.blocks import Block
    from ..problem import Modality

# Above the upper end, zero is the likeliest count whatever the mean. Factors would then tell zeros from the
# other counts by driving theta to extremes, so what noise is left goes to the bursts.
_OVERDISPERSION_RANGE = (1e-4, 1.0)
# Of the log overdispersions about their modality's centre.
_PRIOR_VARIANCE = 1.0


@dataclass(frozen=True)
class PoissonNoise(Noise):
    """Bursts alone. They are estimated by moments while the fit adapts, and then stay."""

    #: Per feature, at least 1.
    bursts: Array

    @cached_property
    def precisions(self) -> Array:
        return single(1 / self.bursts)

    def stored_bursts(self) -> Array | None:
        return self.bursts

    def importance(self) -> Array:
        return 1 / self.bursts

    def expand(self, block: Block, theta: Theta, levels: Array, *, scored: bool, adapt: bool) -> Expansion:
        # The residuals take the place of the variances, and the weights that of the means.
        residuals, weights = theta.variances(), theta.means
        loss, sums = 0.0, np.zeros((3, block.n_features), np.float32)
        for rows in strips(weights):
            variances, own = residuals[rows], weights[rows]
            slopes, halves = self._terms(block.values[rows], own, variances, scored)
            if block.observed is not None:
                for each in (slopes, own, halves)[: 2 + scored]:
                    each *= block.observed[rows]
            if scored:
                loss += float((halves @ self.precisions).sum(dtype=np.float64))
            if adapt:
                # The expected squared residuals, and the weights and their squares.
                squares = np.square(own)
                variances *= squares
                variances += np.square(slopes)
                for total, terms in zip(sums, (variances, own, squares), strict=True):
                    total += terms.sum(axis=0)
            variances[:] = slopes
        return Expansion(residuals, weights, np.ones_like(levels), self.precisions, loss, sums.astype(float))

    def _terms(self, values: Array, theta: Array, variances: Array, scored: bool) -> tuple[Array, Array]:
        """Return the residuals and, if ``scored``, the losses. Write the weights over ``theta``."""
        np.minimum(theta, LARGEST_EXPONENT, out=theta)
        # Measured from the values themselves, or large counts would drown the loss in rounding error.
        gains = values * (theta - np.log(np.maximum(values, 1))) if scored else 0
        residuals = values - np.exp(theta, out=theta) * (1 + variances / 2)
        return residuals, -residuals - gains

    def updated(self, sums: Array, *, pace: float, adapt: bool) -> Self:
        return replace(self, bursts=np.maximum((sums[0] + 1) / (sums[1] + 1), 1)) if adapt else self

    def narrowed(self, features: Index) -> Self:
        return replace(super().narrowed(features), bursts=self.bursts[features])

    def widened(self, modality: Modality, features: Index) -> Self:
        bursts = np.ones(len(modality.mean))
        bursts[features] = self.bursts
        return replace(super().widened(modality, features), bursts=bursts)


@dataclass(frozen=True)
class GivenOverdispersion(PoissonNoise):
    """A count is the successes before ``shape`` failures, at log odds of ``theta - log(shape)``."""

    @cached_property
    def _shapes(self) -> Array:
        return single(self.bursts / self.dispersions)

    def shape(self, block: Block) -> Shape:
        return self._shapes

    @cached_property
    def _log_shapes(self) -> Array:
        return np.log(self._shapes)

    def _terms(self, values: Array, theta: Array, variances: Array, scored: bool) -> tuple[Array, Array]:
        theta -= self._log_shapes
        residuals, _, losses = averaged_logistic(values, self._shapes, theta, variances, scored=scored)
        return residuals, losses

    def updated(self, sums: Array, *, pace: float, adapt: bool) -> Self:
        return self


@dataclass(frozen=True)
class EstimatedOverdispersion(GivenOverdispersion):
    """A feature has bursts only once its overdispersion is at its upper end."""

    #: Each feature's mean count.
    typical: Array

    @classmethod
    def started(cls, overdispersions: Array, typical: Array) -> Self:
        """Begin with the variance that these overdispersions give at the typical count."""
        # Moments of rare counts are erratic, so all start near the centre.
        overdispersions = np.sqrt(overdispersions * np.median(overdispersions))
        dispersions = np.clip(overdispersions, *_OVERDISPERSION_RANGE)
        return cls(dispersions, 1 + np.maximum(overdispersions - dispersions, 0) * typical, typical)

    def updated(self, sums: Array, *, pace: float, adapt: bool) -> Self:
        """Take a step towards squared residuals as large as expected."""
        if not adapt:
            return self
        surplus, expected = sums[0] / self.bursts - sums[1], sums[1] + self.bursts
        slopes = 0.5 * self.dispersions * surplus / self.bursts
        # Further from its optimum than the information can tell, the loss is about linear.
        information = np.maximum(0.5 * sums[2] / self._shapes**2, np.abs(slopes)) + TINY
        targets = np.log(self.dispersions) + slopes / information
        centre = np.average(targets, weights=1 / (1 / information + _PRIOR_VARIANCE))
        targets += (centre - targets) / (1 + information * _PRIOR_VARIANCE)
        full = self.dispersions >= _OVERDISPERSION_RANGE[1]
        change = (self.bursts + self.dispersions * self.typical) * surplus / expected
        bursts = np.maximum(self.bursts + full * change, 1)
        dispersions = np.where(bursts > 1, self.dispersions, np.clip(np.exp(targets), *_OVERDISPERSION_RANGE))
        return replace(self, dispersions=dispersions, bursts=bursts)

    def narrowed(self, features: Index) -> Self:
        return replace(super().narrowed(features), typical=self.typical[features])

    def widened(self, modality: Modality, features: Index) -> Self:
        return replace(super().widened(modality, features), typical=modality.mean)
