"""Measurements."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, Mask, single
from ..data.blocks import Block, Units
from ..data.description import Description
from ..distribution import Shape
from .base import NoiseVariance, PaperLikelihood
from .censored import CensoredNoise
from .gaussian_noise import GaussianNoise
from .noise import Noise

# With this many samples per feature, a regression on all other features is sound.
_TALL = 4


class Gaussian(PaperLikelihood):
    """The formulas are for unit noise variance."""

    name = mofa_name = "gaussian"
    title, data_kind = "Gaussian", "continuous"
    expects = "finite numbers"
    arguments: tuple[str, ...] = ("scale", "dispersion", "detection_limit")
    strongest_penalty = 500.0
    start_margin = 1.0
    identity_link = True
    noise_model = GaussianNoise

    def invalid(self, values: Array, shape: Shape = 1.0) -> Mask:
        return np.zeros(values.shape, dtype=bool)

    def mean(self, theta: Array, shape: Shape = 1.0) -> Array:
        return theta

    def offset(self, total: Array, exposure: Array) -> Array:
        return total / np.maximum(exposure, 1)

    def loss(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        errors = values - theta
        errors *= errors
        errors *= 0.5
        return errors

    half_deviance = loss

    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        return np.zeros_like(values)

    def residual(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        return values - theta

    def derivatives(self, values: Array, theta: Array, shape: Shape = 1.0) -> tuple[Array, Array]:
        return values - theta, np.ones_like(theta)

    def information(self, theta: Array, shape: Shape = 1.0) -> Array:
        return np.ones_like(theta)

    def curvature_bound(self, values: Array, theta: Array, shape: Shape = 1.0) -> float:
        return 1.0

    def first_noise(self, modality: Description, block: Block) -> Noise:
        return (GaussianNoise if modality.limits is None else CensoredNoise).started(modality)

    def restored_noise(self, state: Mapping[str, Any]) -> Noise:
        kind = CensoredNoise if "limit" in state else GaussianNoise
        return kind.restored(state, len(state["dispersion"]))

    def overall_information(self, noise: Noise, trials: Shape, offsets: Array, spread: Array) -> Array:
        return 1 / noise.dispersions

    def for_start(self, block: Block, modality: Description, noise_variance: NoiseVariance) -> Block:
        variances = modality.variance / modality.scale**2
        # A given dispersion or strength refers to the user's units, not to features of unit variance.
        if modality.dispersion is not None:
            return _divided(block, modality.dispersion / variances)
        if modality.penalty_strength is not None:
            return _with_unit_noise(_divided(block, np.mean(variances) / variances), noise_variance)
        return as_gaussian(block, block.values, noise_variance)

    def paper_units(
        self, block_in: Callable[[Units], Block], modality: Description, noise: NoiseVariance
    ) -> Units:
        """Divide by the root of the dispersion, so that the data's units do not matter."""
        dispersion = modality.dispersion
        if dispersion is None:
            variance = np.mean(modality.variance / modality.scale**2)
            standard = Units(self, modality.mean, modality.scale * np.sqrt(variance))
            dispersion = variance * noise(block_in(standard))
        return Units(self, modality.mean, modality.scale * np.sqrt(dispersion))


def as_gaussian(block: Block, deviations: Array, noise_variance: NoiseVariance) -> Block:
    """Return a Gaussian block with noise of about 1, from ``deviations`` that have a variance of about 1."""
    block = replace(block, likelihood=Gaussian(), values=deviations, log_size=None)
    return _with_unit_noise(_evened(block), noise_variance)


def _with_unit_noise(block: Block, noise_variance: NoiseVariance) -> Block:
    return _divided(block, np.array(noise_variance(block)))


def _evened(block: Block) -> Block:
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
