"""Measurements that go missing when they are too low to detect.

A value y is missed with probability ``Phi((limit - y) / width)``. A width of 0 is a sharp limit. The passes
treat each missed value as an unknown of its own, whose posterior is a normal weighted by that curve.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr

from ..arrays import TINY, Array, Index, single
from .base import Units
from .gaussian import EstimatedNoise, Gaussian
from .noise import Expansion, Noise, Theta

if TYPE_CHECKING:
    from ..data.blocks import Block
    from ..problem import Modality
    from ..result import Parameters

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


class Censored(Gaussian):
    """Stored under the Gaussian's name, from which its limits tell it."""

    def noise(self, modality: Modality, block: Block) -> Noise:
        plain = super().noise(modality, block)
        limits, widths = _first_limits(modality)
        given = modality.dispersion is not None
        return CensoredNoise(**{**vars(plain), "limits": limits, "widths": widths, "given": given})

    def restored(self, parameters: Parameters) -> tuple[Units, Noise]:
        units, plain = super().restored(parameters)
        assert parameters.limits is not None
        limits, widths = parameters.limits.T
        return units, CensoredNoise(
            **vars(plain), limits=(limits - units.center) / units.unit, widths=widths / units.unit
        )

    def baseline(self, null_offsets: Array, offsets: Array) -> Array:
        """The mean of the detected values is too high."""
        return offsets

    def filled(self, theta: Array, parameters: Parameters, noise: Array) -> Array:
        assert parameters.limits is not None
        return missed(
            theta, np.outer(noise, parameters.dispersions * parameters.scale**2), *parameters.limits.T
        ).means


def _first_limits(modality: Modality) -> tuple[Array, Array]:
    assert modality.limits is not None
    limits = (modality.limits - modality.mean) / np.sqrt(modality.variance)
    return limits, np.full(len(limits), _FIRST_WIDTH * modality.free_limits)


@dataclass(frozen=True, kw_only=True)
class CensoredNoise(EstimatedNoise):
    #: Per feature. Widths above 0 are estimated along with the limits, and are equal in the fit's units.
    limits: Array
    widths: Array
    #: The features' noise variances are not to be estimated.
    given: bool = False

    def expand(self, block: Block, theta: Theta, levels: Array, *, scored: bool, adapt: bool) -> Expansion:
        rows, features, noise, unseen = self._missed(block, theta.means, levels)
        values, spread = block.values.copy(), np.zeros_like(block.values)
        values[rows, features], spread[rows, features] = unseen.means, unseen.variances
        squares = (unseen.means - theta.means[rows, features]) ** 2 + unseen.variances
        expansion = super().expand(
            replace(block, values=values, observed=None),
            _wider(theta, spread),
            levels,
            scored=scored,
            adapt=adapt,
        )
        expansion.loss -= float(np.sum(unseen.log_probabilities + 0.5 * (np.log(noise) + squares / noise)))
        curve = np.zeros(2 * block.n_features + 2)
        if (scored or adapt) and self.widths.any():
            curve, loss = self._curve_sums(block, features, unseen)
            expansion.loss += loss
        expansion.kept = spread, curve
        return expansion

    def refit_rows(self, block: Block, theta: Theta, expansion: Expansion, levels: Array) -> Array:
        spread, curve = expansion.kept
        levels = super().refit_rows(replace(block, observed=None), _wider(theta, spread), expansion, levels)
        expansion.noise_sums = np.concatenate([curve, expansion.noise_sums])
        return levels

    def updated(self, sums: Array, *, pace: float, adapt: bool) -> Self:
        n_features = len(self.limits)
        slopes, curvatures, (slope, information), plain = np.split(
            sums, [n_features, 2 * n_features, 2 * n_features + 2]
        )
        updated = self if self.given else super().updated(plain, pace=pace, adapt=adapt)
        if not self.widths.any():
            return updated
        # Where a feature is never or always missed, the curvature vanishes faster than the slope.
        limits = self.limits - pace * slopes / np.maximum(curvatures, np.abs(slopes) / self.widths + 1e-3)
        widths = self.widths * np.exp(-pace * np.clip(slope / (information + TINY), -0.5, 0.5))
        return replace(updated, limits=limits, widths=np.clip(widths, *_WIDTH_RANGE))

    def completed(self, block: Block, theta: Array, levels: Array) -> Block:
        rows, features, _, unseen = self._missed(block, theta, levels)
        values = block.values.copy()
        values[rows, features] = unseen.means
        return replace(block, values=values, observed=None)

    def plain(self, block: Block, coverage: Array) -> tuple[Block, Array]:
        """A missed value counts as the limit."""
        limits = single(np.where(np.isfinite(self.limits), self.limits, 0))
        values = block.values if block.observed is None else block.values + (1 - block.observed) * limits
        return replace(block, values=values, observed=None), np.ceil(coverage)

    def stored_limits(self, units: Units) -> Array | None:
        return np.column_stack([units.center + units.unit * self.limits, units.unit * self.widths])

    def narrowed(self, features: Index) -> Self:
        return replace(super().narrowed(features), limits=self.limits[features], widths=self.widths[features])

    def widened(self, modality: Modality, features: Index) -> Self:
        limits = _first_limits(modality)[0]
        limits[features] = self.limits
        return replace(
            super().widened(modality, features), limits=limits, widths=np.full(len(limits), self.widths[0])
        )

    def _missed(self, block: Block, theta: Array, levels: Array) -> tuple[Index, Index, Array, Missed]:
        rows, features = np.nonzero(np.zeros((0, 0)) if block.observed is None else block.observed == 0)
        noise = levels[rows] * self.dispersions[features]
        return (
            rows,
            features,
            noise,
            missed(theta[rows, features], noise, self.limits[features], self.widths[features]),
        )

    def _curve_sums(self, block: Block, features: Index, unseen: Missed) -> tuple[Array, float]:
        """Return the derivatives in the limits and in the log width, and the loss of the values detected."""
        distances = (block.values - single(self.limits)) / single(self.widths)
        # Values far above their limit are detected for certain.
        near = np.nonzero(block.masked((distances < 6).astype(np.float32)))
        seen, (logs, hazards) = distances[near], _log_and_hazard(distances[near])
        owners = np.concatenate([near[1], features])
        distances, hazards = (
            np.concatenate([seen, unseen.distances]),
            np.concatenate([hazards, unseen.hazards]),
        )
        by_limit = np.concatenate([-1 / self.widths[near[1]], 1 / unseen.deviations])
        by_width = -distances * (self.widths[owners] * by_limit) ** 2
        curvatures = hazards * (hazards + distances)
        sums = [
            np.bincount(owners, terms, block.n_features)
            for terms in (-hazards * by_limit, curvatures * by_limit**2)
        ]
        return np.concatenate([*sums, [-hazards @ by_width, curvatures @ by_width**2]]), -float(logs.sum())


def _wider(theta: Theta, spread: Array) -> Theta:
    return replace(theta, unfactored=spread if theta.unfactored is None else spread + theta.unfactored)


CENSORED = Censored()
