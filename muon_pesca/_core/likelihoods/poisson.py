"""Counts whose variance is their mean."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import xlogy

from ..arrays import TINY, Array, Mask
from .base import LARGEST_EXPONENT, Likelihood, NoiseVariance, Shape, Units, not_counts
from .count_noise import PoissonNoise
from .gaussian import Gaussian, evened, with_unit_noise
from .noise import Noise

if TYPE_CHECKING:
    from ..data.blocks import Block
    from ..problem import Modality
    from ..result import Parameters

_MOMENT_RANGE = (1e-3, 100.0)


class Poisson(Likelihood):
    name = mofa_name = "poisson"
    expects = "whole numbers that are not negative"
    arguments: tuple[str, ...] = ("size_factors",)

    def invalid(self, values: Array, shape: Shape = 1.0) -> Mask:
        return not_counts(values)

    def mean(self, theta: Array, shape: Shape = 1.0) -> Array:
        return np.exp(np.minimum(theta, LARGEST_EXPONENT))

    def offset(self, total: Array, exposure: Array) -> Array:
        return np.log(np.maximum(total, 0.5) / np.where(exposure > 0, exposure, 1))

    def loss(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        return self.mean(theta) - values * np.minimum(theta, LARGEST_EXPONENT)

    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        return values - xlogy(values, values)

    def derivatives(self, values: Array, theta: Array, shape: Shape = 1.0) -> tuple[Array, Array]:
        mean = self.mean(theta)
        return values - mean, mean

    def curvature_bound(self, values: Array, theta: Array, shape: Shape = 1.0) -> float:
        """Return the largest curvature at ``theta``. It holds nowhere else, so check for descent."""
        return float(self.mean(np.max(theta)))

    def noise(self, modality: Modality, block: Block) -> Noise:
        means = null_means(block)
        squares, expected = (
            each.sum(axis=0, dtype=np.float64) for each in ((block.values - means) ** 2, means)
        )
        return PoissonNoise(np.ones(block.n_features), np.maximum((squares + 1) / (expected + 1), 1))

    def restored(self, parameters: Parameters) -> tuple[Units, Noise]:
        return super().restored(parameters)[0], PoissonNoise(parameters.dispersions, parameters.burst_sizes)

    def exposure(self, block: Block) -> Array:
        ones = np.ones_like(block.values)
        return ones if block.log_size is None else ones * np.exp(block.log_size, dtype=ones.dtype)[:, None]

    def comparable(self, block: Block) -> Array:
        if block.log_size is None:
            return np.log1p(block.values)
        return np.log1p(block.values * np.exp(-block.log_size, dtype=block.values.dtype)[:, None])

    def calibration(self, block: Block, theta: Array, shifts: Array, free_size: bool) -> tuple[Array, Array]:
        """The mean of an uncertain count is not that at its mean theta, and a sample's total is known."""
        means = theta + shifts.astype(theta.dtype)
        block.masked(np.exp(np.minimum(means, LARGEST_EXPONENT, out=means), out=means))
        ones, by = (np.ones(length, means.dtype) for length in means.shape[::-1])
        if free_size and len(means):
            by = np.maximum(block.values @ ones, 0.5) / (means @ ones + TINY)
        return np.log(by), np.array([block.values.sum(axis=0, dtype=np.float64), by @ means])

    def for_start(self, block: Block, modality: Modality, noise_variance: NoiseVariance) -> Block:
        """Return Pearson residuals, in which no feature or sample dominates by its depth."""
        means = null_means(block)
        variances = means * (1 + means * moment_overdispersions(block, means).astype(means.dtype))
        residuals = (block.values - means) / np.sqrt(variances + np.finfo(means.dtype).tiny)
        # No single count may carry more than all the others of its feature.
        largest = np.sqrt(len(residuals))
        np.clip(residuals, -largest, largest, out=residuals)
        block = replace(block, likelihood=Gaussian(), values=residuals, log_size=None)
        return with_unit_noise(evened(block), noise_variance)


def null_means(block: Block) -> Array:
    return block.masked(block.likelihood.mean(block.null_theta()))


def moment_overdispersions(block: Block, means: Array) -> Array:
    excess = np.sum((block.values - means) ** 2 - means, axis=0, dtype=np.float64)
    return np.clip(excess / np.maximum(np.sum(means**2, axis=0, dtype=np.float64), TINY), *_MOMENT_RANGE)
