"""Numbers that stand for a missing value."""

import numpy as np

from .._core.arrays import Array
from .excerpt import FEWEST_VALUES, Excerpt

_NINES = [10.0**digits - 1 for digits in range(1, 9)]
_CODES = np.array([-1, *_NINES, *np.negative(_NINES), -666, -777, -888, -7777, -8888, 7777, 8888])
# A code is this many times as frequent as the values next to it, or this many ranges from a feature's others.
_STANDS_OUT = 10
# In standard deviations, from 0 to the lowest of a feature's other values.
_APART = 4.0
# Ratings and calls span no more than this.
_WIDEST_SCALE = 10


def find_codes(rows: Array) -> list[float]:
    """Return the numbers such as -999 that cannot be measurements, given the other values."""
    codes: list[float] = []
    extreme = rows[(rows <= -1) | (rows >= _NINES[0])]
    for code in sorted(np.unique(extreme[np.isin(extreme, _CODES)]).tolist(), key=abs, reverse=True):
        others = np.where(np.isin(rows, [*codes, code]), np.nan, rows)
        if _is_code(code, rows == code, others):
            codes.append(code)
    return sorted(codes)


def _is_code(code: float, marked: Array, others: Array) -> bool:
    observed = others[~np.isnan(others)]
    if not len(observed) or (lowest := observed.min()) == (highest := observed.max()):
        return False
    whole = bool(np.all(observed == np.rint(observed)))
    if code == -1:
        # Elsewhere it may be a loss of copy number, or the log2 of half a count.
        return bool(
            marked.sum() >= FEWEST_VALUES
            and lowest >= 0
            and (highest > _WIDEST_SCALE if whole else highest <= 1)
        )
    if code < 0 <= lowest:
        return True
    if abs(code) == _NINES[0] and not whole:
        return False
    if marked.sum() >= _STANDS_OUT * (1 + np.count_nonzero(np.abs(observed - code) <= 1)):
        return True
    # A few large counts are no rarity.
    if whole and code > 0 and highest > _WIDEST_SCALE and code < _STANDS_OUT * highest:
        return False
    features = others[:, marked.any(axis=0)]
    low, high = np.fmin.reduce(features), np.fmax.reduce(features)
    gaps = np.maximum(low - code, code - high)
    return bool(np.mean((high > low) & (gaps > _STANDS_OUT * (high - low))) > 0.5)


def zeros_are_missing(excerpt: Excerpt) -> bool:
    """Tell whether zeros lie far below the other values. In logs of counts they do, but are measurements."""
    values = excerpt.values
    gappy = (values == 0).any(axis=0) & ((np.abs(values) > 0).sum(axis=0) >= FEWEST_VALUES)
    if excerpt.whole or not gappy.any():
        return False
    others = np.where(values == 0, np.nan, values)[:, gappy]
    spreads = np.nanstd(others, axis=0, ddof=1)
    # Where most values are zeros, as among taxa, it takes more to doubt them.
    distance = _APART if np.mean(excerpt.observed == 0) < 0.5 else 2 * _APART
    apart = (spreads > 0) & (np.nanmin(others, axis=0) > distance * spreads)
    most = np.average(apart, weights=np.isfinite(others).sum(axis=0)) > 0.5
    return bool(most and apart.sum() > 1 and excerpt.singletons <= 0)
