"""Counts whose variance is their mean."""

import numpy as np
from scipy.special import xlogy

from ..arrays import TINY, Array, Mask, strips
from ..data.blocks import Block
from ..data.description import Description
from ..distribution import LARGEST_EXPONENT, Shape
from .base import NoiseVariance, PaperLikelihood, not_counts
from .count_noise import PoissonNoise, burst_sizes
from .gaussian import as_gaussian
from .noise import Noise

_MOMENT_RANGE = (1e-3, 100.0)


class Poisson(PaperLikelihood):
    name = mofa_name = "poisson"
    title, data_kind = "Poisson", "counts"
    expects = "whole numbers that are not negative"
    arguments: tuple[str, ...] = ("size_factors",)
    has_depth = True
    noise_model = PoissonNoise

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

    def exposure(self, shape: Shape, log_size: Array | None) -> Array | float:
        return 1.0 if log_size is None else np.exp(log_size)[:, None]

    def comparable(self, values: Array, shape: Shape, log_size: Array | None) -> Array:
        if log_size is not None:
            values = values * np.exp(-log_size, dtype=values.dtype)[:, None]
        return np.log1p(values)

    def first_noise(self, modality: Description, block: Block) -> Noise:
        means = null_means(block)
        sums = (entries.sum(axis=0, dtype=np.float64) for entries in ((block.values - means) ** 2, means))
        return PoissonNoise(np.ones(block.n_features), burst_sizes(*sums))

    def for_start(self, block: Block, modality: Description, noise_variance: NoiseVariance) -> Block:
        """Return Pearson residuals, in which no feature or sample dominates by its depth."""
        means = null_means(block)
        overdispersions, residuals = moment_overdispersions(block, means).astype(means.dtype), means
        for rows in strips(means):
            variances = means[rows] * (1 + means[rows] * overdispersions) + np.finfo(means.dtype).tiny
            residuals[rows] = (block.values[rows] - means[rows]) / np.sqrt(variances)
        # No single count may carry more than all the others of its feature.
        largest = np.sqrt(len(residuals))
        return as_gaussian(block, np.clip(residuals, -largest, largest, out=residuals), noise_variance)


def null_means(block: Block) -> Array:
    return block.masked(block.likelihood.mean(block.null_theta()))


def moment_overdispersions(block: Block, means: Array) -> Array:
    excess, squares = np.zeros((2, block.n_features))
    for rows in strips(means):
        excess += np.sum((block.values[rows] - means[rows]) ** 2 - means[rows], axis=0)
        squares += np.sum(means[rows] ** 2, axis=0)
    return np.clip(excess / np.maximum(squares, TINY), *_MOMENT_RANGE)
