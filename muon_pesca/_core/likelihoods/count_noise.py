"""The noise of counts, whose variance is ``bursts * mean + dispersions * mean**2``.

Such a count is its burst size times a Poisson or negative binomial one, as when every molecule is read many
times. So its loss is that distribution's, divided by the burst size.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import TINY, Array, single, strips
from ..data.blocks import Block
from ..data.description import Description
from ..distribution import LARGEST_EXPONENT, Shape
from ..parts import part_field
from ..tiles import over_columns, over_rows, summed
from .logistic import averaged_logistic
from .noise import Expansion, Noise, Theta

# Above the upper end, zero is the likeliest count whatever the mean. Factors would then tell zeros from the
# other counts by driving theta to extremes, so what noise is left goes to the bursts.
_OVERDISPERSION_RANGE = (1e-4, 1.0)
# Of the log overdispersions about their modality's centre.
_PRIOR_VARIANCE = 1.0
_MOST_CALIBRATIONS = 8


@dataclass(frozen=True)
class PoissonNoise(Noise):
    """Bursts alone. They are estimated by moments while the fit adapts, and then stay."""

    #: At least 1.
    bursts: Array = part_field("feature", saved="burst", rest=1.0)

    @cached_property
    def precisions(self) -> Array:
        return single(1 / self.bursts)

    def importance(self) -> Array:
        return 1 / self.bursts

    def expand(self, block: Block, theta: Theta, levels: Array, *, scored: bool, adapt: bool) -> Expansion:
        # Strip by strip, these two arrays turn into what they are named for.
        residuals, weights = theta.variances(), theta.means()
        loss, sums = 0.0, np.zeros((3, block.n_features), np.float32)
        for rows in strips(weights):
            variances, strip = residuals[rows], weights[rows]
            slopes, halves = self._terms(block.values[rows], strip, variances, scored, out=strip)
            if block.observed is not None:
                for entries in (slopes, strip, halves) if scored else (slopes, strip):
                    entries *= block.observed[rows]
            if scored:
                loss += float((halves @ self.precisions).sum(dtype=np.float64))
            if adapt:
                squares = np.square(strip)
                variances *= squares
                variances += np.square(slopes)
                for total, terms in zip(sums, (variances, strip, squares), strict=True):
                    total += terms.sum(axis=0)
            variances[:] = slopes
        return self._expansion(residuals, weights, loss, sums)

    def _expansion(self, residuals: Array, weights: Array, loss: float, sums: Array) -> Expansion:
        named = dict(zip(("squares", "weights", "squared_weights"), sums.astype(float), strict=True))
        return Expansion(residuals, weights, np.ones(len(weights), np.float32), self.precisions, loss, named)

    def _terms(
        self, values: Array, theta: Array, variances: Array, scored: bool, out: Array
    ) -> tuple[Array, Array]:
        """Return the residuals and, if ``scored``, the losses. The weights go into ``out``.

        The loss is ``exp(theta) * (1 + variances / 2) - values * theta``, less its least.
        """
        theta = np.minimum(theta, LARGEST_EXPONENT, out=out)
        # Measured from the values themselves, or large counts would drown the loss in rounding error.
        gains = values * (theta - np.log(np.maximum(values, 1))) if scored else 0
        residuals = values - np.exp(theta, out=out) * (1 + variances / 2)
        return residuals, -residuals - gains

    def updated(self, sums: dict[str, Array], *, pace: float, adapt: bool) -> Self:
        return replace(self, bursts=burst_sizes(sums["squares"], sums["weights"])) if adapt else self

    def calibrated(self, block: Block, theta_of: Callable[[slice], Array], free_size: bool) -> Array:
        """Scale the rows and the features in turn."""
        means, shifts = np.empty_like(block.values), np.zeros(block.n_features)

        def fill(rows: slice) -> Array:
            means[rows] = block[rows].masked(block.likelihood.mean(theta_of(rows)))
            return block.values[rows].sum(axis=0, dtype=np.float64)

        totals, by_row = summed(fill, means), np.ones((len(means), 1))
        row_totals = np.maximum(over_columns(block.values, np.ones((1, len(shifts)))), 0.5)
        for _ in range(_MOST_CALIBRATIONS):
            if free_size:
                by_row = row_totals / (over_columns(means, np.exp(shifts)[None]) + TINY)
            shifts += (step := log_ratios(totals, np.exp(shifts) * over_rows(by_row, means)[0]))
            if np.abs(step).max() < 0.01:
                break
        return shifts

    def calibration(self, block: Block, theta: Array, shifts: Array, free_size: bool) -> tuple[Array, Array]:
        """The mean of an uncertain count is not that at its mean theta, and a sample's total is known."""
        means = block.masked(block.likelihood.mean(theta + shifts.astype(theta.dtype)))
        ones, by = (np.ones(length, means.dtype) for length in means.shape[::-1])
        if free_size and len(means):
            by = np.maximum(block.values @ ones, 0.5) / (means @ ones + TINY)
        return np.log(by), np.array([block.values.sum(axis=0, dtype=np.float64), by @ means])


def log_ratios(observed: Array, predicted: Array) -> Array:
    return np.log((observed + 0.5) / (predicted + 0.5))


def burst_sizes(squares: Array, means: Array) -> Array:
    """Estimate them from each feature's sums of squared residuals and of expected counts."""
    return np.maximum((squares + 1) / (means + 1), 1)


@dataclass(frozen=True)
class GivenOverdispersion(PoissonNoise):
    """A count is the successes before ``shape`` failures, at log odds of ``theta - log(shape)``."""

    @cached_property
    def _shapes(self) -> Array:
        return single(self.bursts / self.dispersions)

    def shape(self, trials: Shape) -> Shape:
        return self._shapes

    @cached_property
    def _log_shapes(self) -> Array:
        return np.log(self._shapes)

    def expand(self, block: Block, theta: Theta, levels: Array, *, scored: bool, adapt: bool) -> Expansion:
        if not block.likelihood.compiled or block.observed is not None:
            return super().expand(block, theta, levels, scored=scored, adapt=adapt)
        from .. import kernels

        weights, residuals = single(theta.means()), single(theta.variances())
        given = block.values, self._shapes, self._log_shapes, weights, residuals
        loss = kernels.logistic_loss(*given, self.precisions) if scored else 0.0
        kernels.logistic_terms(*given, sums := np.zeros((3, block.n_features), np.float32))
        return self._expansion(residuals, weights, loss, sums)

    def _terms(
        self, values: Array, theta: Array, variances: Array, scored: bool, out: Array
    ) -> tuple[Array, Array]:
        log_odds = np.subtract(theta, self._log_shapes, out=out)
        residuals, _, losses = averaged_logistic(
            values, self._shapes, log_odds, variances, scored=scored, out=out
        )
        return residuals, losses

    def updated(self, sums: dict[str, Array], *, pace: float, adapt: bool) -> Self:
        return self


@dataclass(frozen=True)
class EstimatedOverdispersion(GivenOverdispersion):
    """A feature has bursts only once its overdispersion is at its upper end."""

    #: Each feature's mean count.
    typical: Array = part_field("feature")

    @classmethod
    def started(cls, overdispersions: Array, typical: Array) -> Self:
        """Begin with the variance that these overdispersions give at the typical count."""
        # Moments of rare counts are erratic, so all start near the centre.
        overdispersions = np.sqrt(overdispersions * np.median(overdispersions))
        dispersions = np.clip(overdispersions, *_OVERDISPERSION_RANGE)
        return cls(dispersions, 1 + np.maximum(overdispersions - dispersions, 0) * typical, typical)

    def updated(self, sums: dict[str, Array], *, pace: float, adapt: bool) -> Self:
        """Take a step towards squared residuals as large as expected."""
        if not adapt:
            return self
        surplus, expected = sums["squares"] / self.bursts - sums["weights"], sums["weights"] + self.bursts
        slopes = 0.5 * self.dispersions * surplus / self.bursts
        # Further from its optimum than the information can tell, the loss is about linear.
        information = np.maximum(0.5 * sums["squared_weights"] / self._shapes**2, np.abs(slopes)) + TINY
        targets = np.log(self.dispersions) + slopes / information
        centre = np.average(targets, weights=1 / (1 / information + _PRIOR_VARIANCE))
        targets += (centre - targets) / (1 + information * _PRIOR_VARIANCE)
        full = self.dispersions >= _OVERDISPERSION_RANGE[1]
        change = (self.bursts + self.dispersions * self.typical) * surplus / expected
        bursts = np.maximum(self.bursts + full * change, 1)
        dispersions = np.where(bursts > 1, self.dispersions, np.clip(np.exp(targets), *_OVERDISPERSION_RANGE))
        return replace(self, dispersions=dispersions, bursts=bursts)

    def guesses(self, modality: Description) -> dict[str, Array | float]:
        return super().guesses(modality) | {"typical": modality.mean}
