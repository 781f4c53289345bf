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
    successes: Array, failures: Shape, log_odds: Array, variance: Array, *, scored: bool
) -> tuple[Array, Array, Array]:
    """Return the residual, the weight and, if ``scored``, the loss at uncertain log odds of a success.

    The loss is the mean of those at two points, about a standard deviation to either side. This is the inner
    loop of a fit, so the weight is written over ``log_odds``.
    """
    odds = np.exp(log_odds.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT, out=log_odds), out=log_odds)
    middle = variance * 0.5
    middle += 1
    middle *= odds
    up, down, losses = np.square(odds), middle + 1, odds[:0]
    if scored:
        losses = successes * np.log1p((down + middle) / up)
        losses += failures * np.log1p(up + middle + middle)
        losses *= 0.5
    # With this, the two are in proportion to the chances of a success and of a failure.
    up += middle
    whole = np.add(up, down, out=middle)
    down *= successes
    up *= failures
    down -= up
    down /= whole
    odds /= whole
    odds *= np.add(successes, failures, out=up)
    return down, odds, losses
