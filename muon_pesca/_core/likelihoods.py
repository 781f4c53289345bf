"""The distributions that a modality can follow (the paper's Table S1, plus two for counts).

``theta`` is the linear predictor: the mean, the log odds or the log mean. ``shape`` is the one other
parameter that a distribution may have: the binomial's trials, or the inverse of the negative binomial's
overdispersion. It broadcasts against the values. Every method keeps the precision of its input.
"""

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np
from scipy.special import xlogy

from .arrays import Array, Mask

Shape: TypeAlias = Array | float

# exp() of this, squared, still fits single precision; no count comes near it.
_LARGEST_EXPONENT = 30.0


class Likelihood(ABC):
    """What the solvers need to know about a distribution."""

    name: str
    #: Completes "this likelihood needs ...", for error messages.
    expects: str
    #: The loss is quadratic, and the data have units and a noise variance.
    continuous = False
    #: Samples differ in depth, which enters as a log size factor.
    has_size = False
    has_trials = False
    overdispersed = False

    @abstractmethod
    def invalid(self, values: Array, shape: Shape = 1.0) -> Mask:
        """Mark the finite values that this distribution cannot produce. NaN is never marked."""

    @abstractmethod
    def mean(self, theta: Array, shape: Shape = 1.0) -> Array:
        """Return the expected value."""

    @abstractmethod
    def offset(self, total: Array, exposure: Array) -> Array:
        """Return a finite ``theta`` for features that sum to ``total``.

        ``exposure`` is the number of observed entries, or the sum of their trials or size factors.
        """

    @abstractmethod
    def loss(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        """Return the negative log likelihood of each entry, less terms without ``theta`` (equation 2)."""

    @abstractmethod
    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        """Return the infimum of :meth:`loss` over ``theta``. Their difference is half the deviance."""

    @abstractmethod
    def derivatives(
        self, values: Array, theta: Array, shape: Shape = 1.0, variance: Array | None = None
    ) -> tuple[Array, Array]:
        """Return minus the first derivative of the loss (the residual) and the second (the weight).

        With ``variance``, both are averaged over a normal ``theta`` of that variance.
        """

    @abstractmethod
    def curvature_bound(self, values: Array, theta: Array, shape: Shape = 1.0) -> float:
        """Return the paper's rho."""

    def residual(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        """Return minus the first derivative of the loss."""
        return self.derivatives(values, theta, shape)[0]

    def expected_loss(self, values: Array, theta: Array, shape: Shape, variance: Array) -> Array:
        """Return :meth:`loss` averaged over a normal ``theta``, by default to second order."""
        return self.loss(values, theta, shape) + 0.5 * variance * self.derivatives(values, theta, shape)[1]

    def information(self, theta: Array, shape: Shape = 1.0) -> Array:
        """Return the expected weight, which is the variance of the residual."""
        return self.derivatives(self.mean(theta, shape), theta, shape)[1]


class Gaussian(Likelihood):
    """Measurements with unit noise variance; callers divide by the dispersion."""

    name = "gaussian"
    expects = "finite numbers"
    continuous = True

    def invalid(self, values: Array, shape: Shape = 1.0) -> Mask:
        return np.zeros(values.shape, dtype=bool)

    def mean(self, theta: Array, shape: Shape = 1.0) -> Array:
        return theta

    def offset(self, total: Array, exposure: Array) -> Array:
        return total / np.maximum(exposure, 1)

    def loss(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        return theta * (0.5 * theta - values)

    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        return -0.5 * values**2

    def residual(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        return values - theta

    def derivatives(
        self, values: Array, theta: Array, shape: Shape = 1.0, variance: Array | None = None
    ) -> tuple[Array, Array]:
        return values - theta, np.ones_like(theta)

    def curvature_bound(self, values: Array, theta: Array, shape: Shape = 1.0) -> float:
        return 1.0


class Binomial(Likelihood):
    """Successes out of ``shape`` trials."""

    name = "binomial"
    expects = "whole numbers from 0 to the number of trials"
    has_trials = True

    def invalid(self, values: Array, shape: Shape = 1.0) -> Mask:
        return _not_counts(values) | (values > shape)

    def mean(self, theta: Array, shape: Shape = 1.0) -> Array:
        return shape * _sigmoid(theta)

    def offset(self, total: Array, exposure: Array) -> Array:
        return np.log((total + 0.5) / (exposure - total + 0.5))

    def loss(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        return shape * _softplus(theta) - values * theta

    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        failures = shape - values
        return xlogy(shape, shape) - xlogy(values, values) - xlogy(failures, failures)

    def derivatives(
        self, values: Array, theta: Array, shape: Shape = 1.0, variance: Array | None = None
    ) -> tuple[Array, Array]:
        slope = 1.0 if variance is None else _flattening(variance)
        probability = _sigmoid(slope * theta)
        expected = shape * probability
        return values - expected, slope * expected * (1 - probability)

    def expected_loss(self, values: Array, theta: Array, shape: Shape, variance: Array) -> Array:
        slope = _flattening(variance)
        return self.loss(values, slope * theta, shape) / slope

    def curvature_bound(self, values: Array, theta: Array, shape: Shape = 1.0) -> float:
        return 0.25 * float(np.max(shape))


class Bernoulli(Binomial):
    """A binomial with one trial."""

    name = "bernoulli"
    expects = "only 0, 1 and NaN"
    has_trials = False

    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        return np.zeros_like(values)


class Poisson(Likelihood):
    """Counts whose variance is their mean."""

    name = "poisson"
    expects = "whole numbers that are not negative"
    has_size = True

    def invalid(self, values: Array, shape: Shape = 1.0) -> Mask:
        return _not_counts(values)

    def mean(self, theta: Array, shape: Shape = 1.0) -> Array:
        return np.exp(np.minimum(theta, _LARGEST_EXPONENT))

    def offset(self, total: Array, exposure: Array) -> Array:
        return np.log(np.maximum(total, 0.5) / np.where(exposure > 0, exposure, 1))

    def loss(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        return self.mean(theta) - values * np.minimum(theta, _LARGEST_EXPONENT)

    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        return values - xlogy(values, values)

    def derivatives(
        self, values: Array, theta: Array, shape: Shape = 1.0, variance: Array | None = None
    ) -> tuple[Array, Array]:
        mean = self.mean(theta if variance is None else theta + 0.5 * variance)
        return values - mean, mean

    def curvature_bound(self, values: Array, theta: Array, shape: Shape = 1.0) -> float:
        """Return the largest curvature at ``theta``. It holds nowhere else, so check for descent."""
        return float(self.mean(np.max(theta)))


class NegativeBinomial(Poisson):
    """Counts with variance ``mean + mean**2 / shape``."""

    name = "negative_binomial"
    overdispersed = True

    def loss(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        theta = np.minimum(theta, _LARGEST_EXPONENT)
        return (values + shape) * np.log1p(np.exp(theta) / shape) - values * theta

    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        return (values + shape) * np.log1p(values / shape) - xlogy(values, values)

    def derivatives(
        self, values: Array, theta: Array, shape: Shape = 1.0, variance: Array | None = None
    ) -> tuple[Array, Array]:
        # This is the inner loop of a fit of counts, so it reuses its arrays.
        mean = self.mean(theta)
        damping = np.add(mean, shape)
        np.divide(shape, damping, out=damping)
        if variance is not None:
            # The residual is a logistic curve in theta, and averaging it amounts to a shift towards its
            # middle. For rare counts that is exact.
            shift = (damping - 0.5) * variance
            damping -= damping**2
            damping *= variance
            damping += 1
            shift /= damping
            shift += theta
            mean = self.mean(shift)
            np.divide(shape, np.add(mean, shape, out=damping), out=damping)
        residuals = values - mean
        residuals *= damping
        weights = (values / shape + 1) * mean
        weights *= np.square(damping, out=damping)
        return residuals, weights

    def curvature_bound(self, values: Array, theta: Array, shape: Shape = 1.0) -> float:
        """Return the largest curvature at ``theta``. It holds nowhere else, so check for descent."""
        return float(np.max(self.derivatives(values, theta, shape)[1]))


LIKELIHOODS: dict[str, Likelihood] = {
    likelihood.name: likelihood
    for likelihood in (Gaussian(), Bernoulli(), Binomial(), Poisson(), NegativeBinomial())
}


def _not_counts(values: Array) -> Mask:
    return (values < 0) | (values > np.floor(values))


def _flattening(variance: Array) -> Array:
    """Averaging a logistic curve over a normal multiplies its slope by this (the probit approximation)."""
    return 1 / np.sqrt(1 + np.pi / 8 * variance)


def _sigmoid(theta: Array) -> Array:
    # NumPy's vectorised exp makes this several times faster than scipy.special.expit.
    return 1 / (1 + np.exp(np.minimum(-theta, 2 * _LARGEST_EXPONENT)))


def _softplus(theta: Array) -> Array:
    return np.maximum(theta, 0) + np.log1p(np.exp(-np.minimum(np.abs(theta), 2 * _LARGEST_EXPONENT)))
