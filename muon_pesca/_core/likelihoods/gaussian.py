"""Measurements. Their noise variance is a feature's times a sample's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from ..arrays import Array, Index, Mask, single
from ..gamma import Gamma, log_moments, shape_from
from .base import Likelihood, NoiseVariance, Shape, Units
from .noise import Expansion, Noise, Theta

if TYPE_CHECKING:
    from ..data.blocks import Block
    from ..problem import Modality
    from ..result import Parameters

# Of a feature's variance, and of the usual sample's noise. Without floors, two copies of a feature or of a
# sample would outweigh all the others.
_LEAST_FEATURE_NOISE = 1e-4
_LEAST_SAMPLE_NOISE = 0.1
# With this many samples per feature, a regression on all other features is sound.
_TALL = 4


@dataclass(frozen=True)
class Standardising(Units):
    def convert(self, values: Array) -> Array:
        # Centre before rounding to single precision, or a large mean swallows the variation.
        converted = np.subtract(values, self.center.astype(values.dtype))
        converted /= self.unit.astype(values.dtype)
        return converted


class Gaussian(Likelihood):
    """The formulas are for unit noise variance."""

    name = mofa_name = "gaussian"
    expects = "finite numbers"
    arguments: tuple[str, ...] = ("scale", "dispersion", "detection_limit")
    strongest_penalty = 500.0
    start_margin = 1.0
    identity_link = True

    def invalid(self, values: Array, shape: Shape = 1.0) -> Mask:
        return np.zeros(values.shape, dtype=bool)

    def mean(self, theta: Array, shape: Shape = 1.0) -> Array:
        return theta

    def offset(self, total: Array, exposure: Array) -> Array:
        return total / np.maximum(exposure, 1)

    def loss(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        return 0.5 * np.square(values - theta)

    half_deviance = loss

    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        return np.zeros_like(values)

    def residual(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        return values - theta

    def derivatives(self, values: Array, theta: Array, shape: Shape = 1.0) -> tuple[Array, Array]:
        return values - theta, np.ones_like(theta)

    def curvature_bound(self, values: Array, theta: Array, shape: Shape = 1.0) -> float:
        return 1.0

    def units(self, modality: Modality) -> Units:
        return Standardising(self, modality.mean, np.sqrt(modality.variance))

    def priority(self, modality: Modality) -> Array:
        """A measurement's variance is a matter of its units, so no feature comes first."""
        return np.zeros_like(modality.variance)

    def noise(self, modality: Modality, block: Block) -> Noise:
        variances = modality.variance / modality.scale**2
        if modality.dispersion is not None:
            return GivenNoise(modality.dispersion / variances, variances)
        return EstimatedNoise(np.ones_like(variances), variances)

    def restored(self, parameters: Parameters) -> tuple[Units, Noise]:
        ones = np.ones_like(parameters.offsets)
        units = Standardising(self, parameters.offsets, parameters.scale * np.sqrt(parameters.dispersions))
        return units, GivenNoise(ones, ones, parameters.sample_shape)

    def for_start(self, block: Block, modality: Modality, noise_variance: NoiseVariance) -> Block:
        variances = modality.variance / modality.scale**2
        # A given dispersion or strength refers to the user's units, not to features of unit variance.
        if modality.dispersion is not None:
            return _divided(block, modality.dispersion / variances)
        if modality.penalty_strength is not None:
            return with_unit_noise(_divided(block, np.mean(variances) / variances), noise_variance)
        return with_unit_noise(evened(block), noise_variance)

    def paper_units(
        self, block_in: Callable[[Units], Block], modality: Modality, noise: NoiseVariance
    ) -> Units:
        """Divide by the root of the dispersion, so that the data's units do not matter."""
        dispersion = modality.dispersion
        if dispersion is None:
            variance = np.mean(modality.variance / modality.scale**2)
            standard = Standardising(self, modality.mean, modality.scale * np.sqrt(variance))
            dispersion = variance * noise(block_in(standard))
        return Standardising(self, modality.mean, modality.scale * np.sqrt(dispersion))


def with_unit_noise(block: Block, noise_variance: NoiseVariance) -> Block:
    return _divided(block, np.array(noise_variance(block)))


def evened(block: Block) -> Block:
    """Scale few features by what the others leave unexplained of each, the classical guess at their noise.

    A start that takes them as equally noisy gives the noisiest a factor each.
    """
    if len(block.rows) < _TALL * block.n_features:
        return block
    centred = block.values - block.values.mean(axis=0)
    covariance = (centred.T @ centred).astype(np.float64) / len(centred)
    covariance += 0.01 * max(np.mean(np.diag(covariance)), 1e-12) * np.eye(block.n_features)
    return _divided(block, 1 / np.diag(np.linalg.inv(covariance)))


def _divided(block: Block, variances: Array) -> Block:
    return replace(block, values=block.values / single(np.sqrt(variances)))


@dataclass(frozen=True)
class GivenNoise(Noise):
    """The features' noise variances are known. Samples' precisions have a gamma prior with mean 1."""

    #: Per feature: what turns a variance in the block's units into one in the user's.
    to_user: Array
    row_shape: float = np.inf

    even_weights = True

    @cached_property
    def precisions(self) -> Array:
        return single(1 / self.dispersions)

    @property
    def sample_shape(self) -> float:
        return self.row_shape

    def importance(self) -> Array:
        return self.to_user / np.mean(self.to_user * self.dispersions)

    def trusted_share(self, reach: Array) -> Array | float:
        return 1.0

    def narrowed(self, features: Index) -> Self:
        return replace(self, dispersions=self.dispersions[features], to_user=self.to_user[features])

    def widened(self, modality: Modality, features: Index) -> Self:
        to_user = modality.variance / modality.scale**2
        dispersions = np.ones_like(to_user) if modality.dispersion is None else modality.dispersion / to_user
        dispersions[features] = self.dispersions
        return replace(self, dispersions=dispersions, to_user=to_user)

    def expand(self, block: Block, theta: Theta, levels: Array, *, scored: bool, adapt: bool) -> Expansion:
        residuals = block.masked(np.subtract(block.values, theta.means, out=theta.means))
        expansion = Expansion(residuals, block.observed, 1 / levels, self.precisions)
        if not scored:
            return expansion
        squares = self._row_squares(theta, expansion, self._squares(theta, expansion))
        expansion.loss = 0.5 * float(np.sum(squares / levels, dtype=np.float64))
        if np.isfinite(self.row_shape):
            expansion.loss += self._row_prior.cost(block.counts(axis=1), levels.astype(np.float64))
        return expansion

    def refit_rows(self, block: Block, theta: Theta, expansion: Expansion, levels: Array) -> Array:
        squares, counts = self._squares(theta, expansion), block.counts(axis=1)
        by_row = self._row_squares(theta, expansion, squares)
        if np.isfinite(self.row_shape):
            levels = single(np.maximum(self._row_prior.variances(counts, by_row), _LEAST_SAMPLE_NOISE))
        expansion.row_precisions = 1 / levels
        by_feature = expansion.row_precisions @ squares
        by_feature += np.einsum("kj,kj->j", expansion.by_feature(theta), theta.by_feature)
        rows = [*log_moments(counts, by_row), counts @ expansion.row_precisions]
        expansion.noise_sums = np.concatenate([block.counts(axis=0), by_feature, rows])
        return levels

    @property
    def _row_prior(self) -> Gamma:
        return Gamma(self.row_shape, 1.0)

    def _squares(self, theta: Theta, expansion: Expansion) -> Array:
        """Return the expected squared residuals, but for the part that is a product of two thin matrices."""
        squares = np.square(expansion.residuals)
        if theta.unfactored is not None:
            squares += expansion.weighted(theta.unfactored)
        return squares

    def _row_squares(self, theta: Theta, expansion: Expansion, squares: Array) -> Array:
        return squares @ self.precisions + np.vecdot(theta.by_row, expansion.by_row(theta))


@dataclass(frozen=True)
class EstimatedNoise(GivenNoise):
    """The features' precisions, in the user's units, have a gamma prior too."""

    prior: Gamma | None = None
    #: Per feature, the observations behind its estimate.
    counts: Array | None = None

    def narrowed(self, features: Index) -> Self:
        return replace(
            super().narrowed(features), counts=None if self.counts is None else self.counts[features]
        )

    def updated(self, sums: Array, *, pace: float, adapt: bool) -> Self:
        counts, squares, (*moments, row_precision) = np.split(sums, np.arange(1, 3) * len(self.dispersions))
        prior, row_shape = self.prior, self.row_shape
        if adapt or prior is None:
            # What all samples' precisions have in common belongs to the features.
            squares = np.maximum(squares * counts.sum() / row_precision, _LEAST_FEATURE_NOISE * counts)
            prior, row_shape = Gamma.fitted(counts, squares * self.to_user), shape_from(np.array(moments))
        variances = prior.variances(counts, squares * self.to_user) / self.to_user
        dispersions = np.maximum(variances, _LEAST_FEATURE_NOISE)
        return replace(self, dispersions=dispersions, row_shape=row_shape, prior=prior, counts=counts)

    def divergence(self) -> float:
        if self.prior is None or self.counts is None:
            return 0.0
        cost = self.prior.cost(self.counts, self.dispersions * self.to_user)
        return cost - 0.5 * float(self.counts @ np.log(self.to_user))
