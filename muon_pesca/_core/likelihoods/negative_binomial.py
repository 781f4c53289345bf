"""Overdispersed counts."""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from ..arrays import Array, single
from ..data.blocks import Block
from ..data.description import Description
from ..distribution import LARGEST_EXPONENT, Shape
from .count_noise import EstimatedOverdispersion, GivenOverdispersion
from .noise import Noise
from .poisson import Poisson, moment_overdispersions


class NegativeBinomial(Poisson):
    """Counts with variance ``mean + mean**2 / shape``."""

    name, title = "negative_binomial", "negative binomial"
    arguments = ("size_factors", "dispersion")
    noise_model = GivenOverdispersion

    def loss(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        theta = np.minimum(theta, LARGEST_EXPONENT)
        return (values + shape) * np.log1p(np.exp(theta) / shape) - values * theta

    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        return (values + shape) * np.log1p(values / shape) - xlogy(values, values)

    def half_deviance(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        # Most counts are zero, and need neither the general formula nor its double precision.
        halves, seen = shape * np.log1p(self.mean(theta) / shape), np.flatnonzero(values.ravel() > 0)
        shapes = np.broadcast_to(shape, values.shape[-1:])[seen % values.shape[-1]]
        halves.put(seen, super().half_deviance(values.take(seen), theta.take(seen), shapes))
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

    def for_large_data(self) -> "NegativeBinomial":
        return CompiledNegativeBinomial()

    def first_noise(self, modality: Description, block: Block) -> Noise:
        if modality.dispersion is not None:
            ones = np.ones(block.n_features)
            return GivenOverdispersion(modality.dispersion * ones, ones)
        return EstimatedOverdispersion.started(moment_overdispersions(block), modality.mean)

    def for_paper(self, block: Block, modality: Description) -> tuple[Block, Array]:
        dispersions = modality.dispersion or moment_overdispersions(block)
        return replace(block, shape=1 / dispersions), dispersions * np.ones(block.n_features)


class CompiledNegativeBinomial(NegativeBinomial):
    """The same formulas, for rows x features in single precision."""

    compiled = True

    def mean(self, theta: Array, shape: Shape = 1.0) -> Array:
        from .. import kernels

        return kernels.exp(_rows(theta)) if theta.ndim == 2 else super().mean(theta)

    def half_deviance(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        from .. import kernels

        return kernels.half_deviances(_rows(values), single(shape + np.zeros(theta.shape[1])), _rows(theta))

    def derivatives(self, values: Array, theta: Array, shape: Shape = 1.0) -> tuple[Array, Array]:
        from .. import kernels

        shapes, weights = single(shape + np.zeros(theta.shape[1])), np.array(theta, np.float32, order="C")
        residuals, sums = np.zeros_like(weights), np.zeros((3, len(shapes)), np.float32)
        kernels.logistic_terms(_rows(values), shapes, np.log(shapes), weights, residuals, sums)
        return residuals, weights

    def comparable(self, values: Array, shape: Shape, log_size: Array | None) -> Array:
        from .. import kernels

        by_row = np.ones(len(values)) if log_size is None else np.exp(-log_size)
        return kernels.scaled_logs(_rows(values), single(by_row))


def _rows(matrix: Array) -> Array:
    return np.ascontiguousarray(matrix, np.float32)
