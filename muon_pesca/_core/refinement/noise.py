"""A dispersion per feature, shrunk towards the modality's by as much as the features resemble each other."""

import numpy as np

from ..arrays import Array
from ..blocks import Block
from .posterior import Posterior

# Of a feature's variance. Without a floor, two copies of a feature would outweigh all the others.
_LEAST_NOISE = 1e-4
_OVERDISPERSION_RANGE = (1e-6, 100.0)
# The moment estimate is erratic while the means are still far off.
_LARGEST_FACTOR = 4.0


def variances(
    posterior: Posterior, counts: Array, squares: Array, score_leverage: Array, n_parameters: Array
) -> Array:
    """Return the noise variances of Gaussian features, which have unit total variance."""
    assert posterior.noise_units is not None
    freedom = np.maximum(counts - n_parameters, 1)
    estimates = np.maximum((squares + score_leverage) / freedom, _LEAST_NOISE)
    # The log of a mean of squares has variance 2 / freedom, and lies low by half of that.
    logs = np.log(estimates * posterior.noise_units) + 1 / freedom
    errors = 2 / freedom
    centre = np.average(logs, weights=freedom)
    spread = max(np.average((logs - centre) ** 2 - errors, weights=freedom), 0)
    shrunk = centre + (logs - centre) * spread / (spread + errors)
    return np.maximum(np.exp(shrunk) / posterior.noise_units, _LEAST_NOISE)


def count_sums(block: Block, posterior: Posterior, theta: Array, variance: Array) -> tuple[Array, Array]:
    """Return, per feature, the expected sum of squared residuals and the sum of squared information."""
    shape = posterior.shape(block)
    mean = block.likelihood.mean(theta)
    information = block.masked(mean * (shape / (shape + mean)))
    # A fitted value takes its leverage out of its own residual.
    expected = information * np.maximum(1 - information * variance, 0.1)
    return expected.sum(axis=0, dtype=np.float64), np.einsum("ij,ij->j", information, information).astype(
        float
    )


def overdispersions(posterior: Posterior, excess: Array, squared_information: Array) -> Array:
    """Take a scoring step on the pseudo-likelihood of each negative binomial feature's overdispersion."""
    current = posterior.dispersions
    information = np.maximum(squared_information, 1e-12)
    estimates = current + excess / information
    errors = 2 / information
    # Features count in the centre by their precision, up to the point where they truly differ.
    weights = 1 / (errors + np.median(current) ** 2)
    centre = max(float(np.average(np.minimum(estimates, _LARGEST_FACTOR * current), weights=weights)), 0)
    shrunk = centre + (estimates - centre) * centre**2 / (centre**2 + errors)
    return np.clip(
        np.clip(shrunk, current / _LARGEST_FACTOR, current * _LARGEST_FACTOR), *_OVERDISPERSION_RANGE
    )
