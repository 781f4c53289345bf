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
) -> tuple[Array, Array, Array]:
    """Return the residual, the weight, and the :func:`excess` of a failure.

    This is the inner loop of a fit, so it writes over ``log_odds`` and ``variance``.
    """
    odds = np.exp(np.clip(log_odds, -LARGEST_EXPONENT, LARGEST_EXPONENT, out=log_odds), out=log_odds)
    middle = variance
    middle *= 0.5
    middle += 1
    middle *= odds
    # In proportion to the chances of a success and of a failure.
    up, down = np.square(odds), middle + 1
    up += middle
    of_failure, whole = np.add(up, middle, out=middle), up + down
    down *= successes
    up *= failures
    down -= up
    down /= whole
    odds /= whole
    odds *= np.add(successes, failures, out=up)
    return down, odds, of_failure


def excess(log_odds: Array, variance: Array) -> Array:
    """Return x, where ``log(1 + x) / 2`` is the loss of a failure at these uncertain log odds of a success.

    That is the mean of the losses at two points, about a standard deviation to either side.
    """
    odds = np.exp(np.clip(log_odds, -LARGEST_EXPONENT, LARGEST_EXPONENT))
    return odds * (2 + variance + odds)
