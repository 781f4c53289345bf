"""Counts whose variance is their mean."""

import numpy as np
from scipy.special import xlogy

from ..arrays import TINY, Array, Mask
from ..data.blocks import Block
from ..data.description import Description
from ..distribution import LARGEST_EXPONENT, Shape
from ..tiles import by_tile, summed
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
        squares, means, _ = _null_sums(block)
        return PoissonNoise(np.ones(block.n_features), burst_sizes(squares, means))

    def for_start(self, block: Block, modality: Description, noise_variance: NoiseVariance) -> Block:
        """Return Pearson residuals, in which no feature or sample dominates by its depth."""
        offsets, residuals = block.null_offsets(), np.empty_like(block.values)
        overdispersions = moment_overdispersions(block, offsets).astype(residuals.dtype)
        # No single count may carry more than all the others of its feature.
        largest = len(residuals) ** 0.5

        def fill(rows: slice) -> None:
            means = _null_means(block[rows], offsets)
            np.subtract(block.values[rows], means, out=residuals[rows])
            means *= 1 + means * overdispersions
            means += np.finfo(means.dtype).tiny
            residuals[rows] /= np.sqrt(means, out=means)
            np.clip(residuals[rows], -largest, largest, out=residuals[rows])

        by_tile(fill, residuals)
        return as_gaussian(block, residuals, noise_variance)


def _null_means(block: Block, offsets: Array) -> Array:
    sizes = np.ones(len(block.rows)) if block.log_size is None else np.exp(block.log_size)
    return block.masked(
        np.outer(sizes.astype(block.values.dtype), np.exp(offsets).astype(block.values.dtype))
    )


def _null_sums(block: Block, offsets: Array | None = None) -> Array:
    """Return each feature's sums of squared residuals, of means and of squared means, without factors."""
    offsets = block.null_offsets() if offsets is None else offsets

    def of(rows: slice) -> Array:
        means = _null_means(block[rows], offsets)
        sums = [means.sum(axis=0), np.einsum("ij,ij->j", means, means)]
        means -= block.values[rows]
        return np.array([np.einsum("ij,ij->j", means, means), *sums], np.float64)

    return summed(of, block.values)


def moment_overdispersions(block: Block, offsets: Array | None = None) -> Array:
    squares, means, squared_means = _null_sums(block, offsets)
    return np.clip((squares - means) / np.maximum(squared_means, TINY), *_MOMENT_RANGE)
