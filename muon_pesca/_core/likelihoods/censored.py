"""Measurements that go missing when they are too low to detect.

A value y is missed with probability ``Phi((limit - y) / width)``. A width of 0 is a sharp limit. The passes
treat each missed value as an unknown of its own, whose posterior is a normal weighted by that curve.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr

from ..arrays import TINY, Array, Index, single
from ..data.blocks import Block
from ..data.description import Description
from ..parts import part_field
from .gaussian_noise import GaussianNoise
from .noise import Expansion, Theta

# In standard deviations of a feature's detected values.
_WIDTH_RANGE = (0.05, 10.0)
_FIRST_WIDTH = 0.3
# Stands for a feature without a limit, whose missing values say nothing.
_FAR = 1e4


class Missed(NamedTuple):
    means: Array
    variances: Array
    log_probabilities: Array
    #: The limit's distance from theta, in units of the deviation; and the normal's hazard there.
    distances: Array
    deviations: Array
    hazards: Array


def missed(theta: Array, noise: Array, limits: Array, widths: Array) -> Missed:
    """Return the posterior of values that were missed, whose noise has this variance."""
    deviations = np.sqrt(noise + widths**2)
    distances = np.minimum((limits - theta) / deviations, _FAR)
    logs, hazards = _log_and_hazard(distances)
    variances = noise * (1 - noise / deviations**2 * np.clip(hazards * (hazards + distances), 0, 1))
    return Missed(theta - noise / deviations * hazards, variances, logs, distances, deviations, hazards)


def _log_and_hazard(distances: Array) -> tuple[Array, Array]:
    logs = log_ndtr(distances := distances.astype(np.float64))
    return logs, np.exp(-0.5 * distances**2 - logs) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class CensoredNoise(GaussianNoise):
    #: Widths above 0 are estimated along with the limits, and are equal in the fit's units.
    limits: Array = part_field("feature", saved="limit", rest=np.nan, unit=1, located=True)
    widths: Array = part_field("feature", saved="limit_width", rest=np.nan, unit=1)

    informative_gaps = True

    @classmethod
    def _first_values(cls, modality: Description) -> dict[str, Any]:
        assert modality.limits is not None
        limits = (modality.limits - modality.mean) / np.sqrt(modality.variance)
        widths = np.full(len(limits), _FIRST_WIDTH if modality.free_limits else 0.0)
        return super()._first_values(modality) | {"limits": limits, "widths": widths}

    def guesses(self, modality: Description) -> dict[str, Array | float]:
        return self._first_values(modality) | {"widths": self.widths[0]}

    def expand(self, block: Block, theta: Theta, levels: Array, *, scored: bool, adapt: bool) -> Expansion:
        means = theta.means()
        gaps = np.nonzero(np.zeros((0, 0)) if block.observed is None else block.observed == 0)
        rows, features = gaps
        noise = levels[rows] * self.dispersions[features]
        unseen = missed(means[gaps], noise, self.limits[features], self.widths[features])
        residuals, variances = block.values - means, np.zeros_like(means)
        residuals[gaps], variances[gaps] = unseen.means - means[gaps], unseen.variances
        expansion = Expansion(residuals, None, 1 / levels, self.precisions, value_variances=variances)
        if scored:
            squares = (unseen.means - means[gaps]) ** 2 + unseen.variances
            expansion.loss = self._loss(replace(block, observed=None), theta, expansion, levels)
            expansion.loss -= float(
                np.sum(unseen.log_probabilities + 0.5 * (np.log(noise) + squares / noise))
            )
        if (scored or adapt) and self.widths.any():
            expansion.noise_sums, loss = self._curve_sums(block, features, unseen)
            expansion.loss += loss
        return expansion

    def refit_rows(self, block: Block, theta: Theta, expansion: Expansion, levels: Array) -> Array:
        return super().refit_rows(replace(block, observed=None), theta, expansion, levels)

    def updated(self, sums: dict[str, Array], *, pace: float, adapt: bool) -> Self:
        updated = super().updated(sums, pace=pace, adapt=adapt)
        if not self.widths.any():
            return updated
        # Where a feature is never or always missed, the curvature vanishes faster than the slope.
        slopes = sums["limit_slopes"]
        steps = slopes / np.maximum(sums["limit_curvatures"], np.abs(slopes) / self.widths + 1e-3)
        step = np.clip(sums["width_slope"] / (sums["width_curvature"] + TINY), -0.5, 0.5)
        widths = np.clip(self.widths * np.exp(-pace * step), *_WIDTH_RANGE)
        return replace(updated, limits=self.limits - pace * steps, widths=widths)

    def baseline(self, null_offsets: Array, offsets: Array) -> Array:
        """The mean of the detected values is too high."""
        return offsets

    def filled(self, theta: Array, levels: Array) -> Array:
        return missed(theta, np.outer(levels, self.dispersions), self.limits, self.widths).means

    def plain(self, block: Block, coverage: Array) -> tuple[Block, Array]:
        """A missed value counts as the limit."""
        limits = single(np.where(np.isfinite(self.limits), self.limits, 0))
        values = block.values if block.observed is None else block.values + (1 - block.observed) * limits
        return replace(block, values=values, observed=None), np.ceil(coverage)

    def _curve_sums(self, block: Block, features: Index, unseen: Missed) -> tuple[dict[str, Array], float]:
        """Return the derivatives in the limits and in the log width, and the loss of the values detected."""
        distances = (block.values - single(self.limits)) / single(self.widths)
        # Values far above their limit are detected for certain.
        near = np.nonzero(block.masked((distances < 6).astype(np.float32)))
        seen, (logs, hazards) = distances[near], _log_and_hazard(distances[near])
        owners = np.concatenate([near[1], features])
        distances = np.concatenate([seen, unseen.distances])
        hazards = np.concatenate([hazards, unseen.hazards])
        by_limit = np.concatenate([-1 / self.widths[near[1]], 1 / unseen.deviations])
        by_width = -distances * (self.widths[owners] * by_limit) ** 2
        curvatures = hazards * (hazards + distances)
        return {
            "limit_slopes": np.bincount(owners, -hazards * by_limit, block.n_features),
            "limit_curvatures": np.bincount(owners, curvatures * by_limit**2, block.n_features),
            "width_slope": -hazards @ by_width,
            "width_curvature": curvatures @ by_width**2,
        }, -float(logs.sum())
