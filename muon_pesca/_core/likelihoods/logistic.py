"""The logistic loss, which the binomial and the negative binomial share."""

import numpy as np

from ..arrays import Array
from .base import LARGEST_EXPONENT, Shape


def sigmoid(theta: Array) -> Array:
    # NumPy's vectorised exp makes this several times faster than scipy.special.expit.
    return 1 / (1 + np.exp(np.minimum(-theta, 2 * LARGEST_EXPONENT)))


def softplus(theta: Array) -> Array:
    return np.maximum(theta, 0) + np.log1p(np.exp(-np.minimum(np.abs(theta), 2 * LARGEST_EXPONENT)))


def averaged_logistic(
    successes: Array, failures: Shape, log_odds: Array, variance: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the residual, the weight, and the loss of one success and of one failure, each doubled.

    The loss is the mean of those at two points about a standard deviation to either side. With odds t,
    that of a failure is ``log((1 + t)**2 + t * variance) / 2``: one exponential serves both points.
    This is the inner loop of a fit, so it writes over ``log_odds`` and ``variance``.
    """
    odds = np.exp(np.clip(log_odds, -LARGEST_EXPONENT, LARGEST_EXPONENT, out=log_odds), out=log_odds)
    middle = variance
    middle *= 0.5
    middle += 1
    middle *= odds
    squared = np.square(odds)
    # In proportion to the chances of a success and of a failure.
    up, down = middle + squared, middle + 1
    of_success = np.divide(down + middle, squared, out=squared)
    of_failure = np.add(up, middle, out=middle)
    inverse = np.reciprocal(of_failure + 1)
    down *= successes
    up *= failures
    down -= up
    down *= inverse
    odds *= inverse
    odds *= np.add(successes, failures, out=up)
    return down, odds, np.log1p(of_success, out=of_success), np.log1p(of_failure, out=of_failure)
