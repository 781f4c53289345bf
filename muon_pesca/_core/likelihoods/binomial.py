"""Successes out of trials."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import xlogy

from ..arrays import Array, Mask
from .base import Likelihood, Shape, not_counts
from .logistic import averaged_logistic, sigmoid, softplus

if TYPE_CHECKING:
    from ..data.blocks import Block


class Binomial(Likelihood):
    """Successes out of ``shape`` trials."""

    name = "binomial"
    expects = "whole numbers from 0 to the number of trials"
    arguments: tuple[str, ...] = ("n_trials",)
    mofa_name = "bernoulli"

    def invalid(self, values: Array, shape: Shape = 1.0) -> Mask:
        return not_counts(values) | (values > shape)

    def mean(self, theta: Array, shape: Shape = 1.0) -> Array:
        return shape * sigmoid(theta)

    def offset(self, total: Array, exposure: Array) -> Array:
        return np.log((total + 0.5) / (exposure - total + 0.5))

    def loss(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        return shape * softplus(theta) - values * theta

    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        failures = shape - values
        return xlogy(shape, shape) - xlogy(values, values) - xlogy(failures, failures)

    def derivatives(self, values: Array, theta: Array, shape: Shape = 1.0) -> tuple[Array, Array]:
        probability = sigmoid(theta)
        expected = shape * probability
        return values - expected, expected * (1 - probability)

    def curvature_bound(self, values: Array, theta: Array, shape: Shape = 1.0) -> float:
        return 0.25 * float(np.max(shape))

    def averaged(self, values: Array, theta: Array, variance: Array, shape: Shape) -> tuple[Array, ...]:
        return averaged_logistic(values, shape - values, theta, variance, scored=True)

    def comparable(self, block: Block) -> Array:
        return block.values / np.maximum(block.shape, 1, dtype=block.values.dtype)

    def exposure(self, block: Block) -> Array:
        return np.ones_like(block.values) * block.shape


class Bernoulli(Binomial):
    """A binomial with one trial."""

    name = "bernoulli"
    expects = "only 0, 1 and NaN"
    arguments = ()

    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        return np.zeros_like(values)

    def strata(self, values: Array) -> list[Mask]:
        return [values == 0, values == 1]
