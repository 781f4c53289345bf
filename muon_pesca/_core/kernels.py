"""Fused loops over the entries of large counts, in single precision. Each is tested against its formula.

Only a large fit imports this, so that nothing else waits for numba or for its compiler. The loops release
the interpreter's lock, and a row's result does not depend on the other rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from .arrays import Array
from .distribution import LARGEST_EXPONENT

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "nnan", "ninf"},
}
f32, i32 = np.float32, np.int32
_LARGEST, _HALF, _ONE, _TWO, _ZERO = (f32(value) for value in (LARGEST_EXPONENT, 0.5, 1, 2, 0))
_LOG_2 = f32(np.log(2))
_ROOT_HALF_BITS = int(f32(0.5**0.5).view(i32))


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder can be written, so each process compiles anew.
        return njit(**_OPTIONS)(function)


@_compiled
def _exp(x: Any) -> Any:
    """``2**n exp(r)``, with ``|r| <= log(2) / 2``. Unlike the library's, this runs on vectors."""
    x = min(max(x, -_LARGEST), _LARGEST)
    n = np.floor(x * f32(1 / _LOG_2) + _HALF)
    r = x - n * _LOG_2
    series = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    series = _ONE + r * (_ONE + r * (_HALF + r * (f32(1 / 6) + r * series)))
    return series * i32((i32(n) + i32(127)) << i32(23)).view(f32)


@_compiled
def _log1p(x: Any) -> Any:
    """``n log(2) + 2 atanh(s)``, where ``1 + x = 2**n (1 + s) / (1 - s)`` and ``|s| < 0.172``."""
    bits = f32(_ONE + x).view(i32)
    n = i32(i32(bits - _ROOT_HALF_BITS) >> i32(23))
    reduced = x if n == 0 else i32(bits - i32(n << i32(23))).view(f32) - _ONE
    s = reduced / (_TWO + reduced)
    t = s * s
    return f32(n) * _LOG_2 + s * (_TWO + t * (f32(2 / 3) + t * (f32(2 / 5) + t * f32(2 / 7))))


@_compiled
def exp(theta: Array) -> Array:
    means = np.empty_like(theta)
    for i in range(len(theta)):
        for j in range(theta.shape[1]):
            means[i, j] = _exp(theta[i, j])
    return means


@_compiled
def scaled_logs(counts: Array, by_row: Array) -> Array:
    """Return ``log(1 + counts * by_row)``."""
    logs = np.empty_like(counts)
    for i in range(len(counts)):
        for j in range(counts.shape[1]):
            logs[i, j] = _log1p(counts[i, j] * by_row[i])
    return logs


@_compiled
def logistic_loss(
    counts: Array, shapes: Array, logs: Array, theta: Array, variances: Array, by: Array
) -> float:
    """Return the losses of ``averaged_logistic`` at log odds of ``theta - logs``, summed under ``by``."""
    total = 0.0
    for i in range(len(theta)):
        row = _ZERO
        for j in range(len(shapes)):
            odds = _exp(theta[i, j] - logs[j])
            middle, up = (_TWO + variances[i, j]) * odds, odds * odds
            row += by[j] * (counts[i, j] * _log1p((_ONE + middle) / up) + shapes[j] * _log1p(up + middle))
        total += float(row)
    return total / 2


@_compiled
def logistic_terms(
    counts: Array, shapes: Array, logs: Array, theta: Array, variances: Array, sums: Array
) -> None:
    """Turn ``theta`` into the weights of ``averaged_logistic``, and ``variances`` into its residuals.

    Add each feature's expected squared residuals, weights and squared weights to the rows of ``sums``.
    """
    squares, weights, squared_weights = sums[0], sums[1], sums[2]
    for i in range(len(theta)):
        row_counts, row_theta, row_variances = counts[i], theta[i], variances[i]
        for j in range(len(shapes)):
            odds, variance = _exp(row_theta[j] - logs[j]), row_variances[j]
            middle = (_ONE + _HALF * variance) * odds
            up, down = odds * odds + middle, middle + _ONE
            inverse = _ONE / (up + down)
            residual = row_counts[j] * (down * inverse) - shapes[j] * (up * inverse)
            weight = odds * inverse * (row_counts[j] + shapes[j])
            row_theta[j], row_variances[j] = weight, residual
            squares[j] += residual * residual + variance * weight * weight
            weights[j] += weight
            squared_weights[j] += weight * weight


@_compiled
def half_deviances(counts: Array, shapes: Array, theta: Array) -> Array:
    """Return the negative binomial's ``y log(y / m) - (y + shape) log((y + shape) / (m + shape))``.

    Both logs are those of 1 plus a difference, which keeps large counts accurate.
    """
    halves = np.empty_like(theta)
    for i in range(len(theta)):
        for j in range(len(shapes)):
            count, mean = counts[i, j], _exp(theta[i, j])
            gap, least, sign = abs(count - mean), min(count, mean), _ONE if count > mean else -_ONE
            first = count * _log1p(gap / (least if count > 0 else mean))
            halves[i, j] = sign * (first - (count + shapes[j]) * _log1p(gap / (least + shapes[j])))
    return halves
