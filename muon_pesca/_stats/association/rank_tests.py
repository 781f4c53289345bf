"""Three rank tests, each with its effect size."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._core.arrays import Array, indicators

# Up to so many samples, Spearman's test counts orders: all of them for 9 samples, and as many of more.
_MOST_SAMPLES_COUNTED, _ORDERS = 12, math.factorial(9)
# Beyond this, the exact distribution of Mann and Whitney's U is slow.
_LARGEST_U_EXACT = 5000
# From this size of the smaller group on, U is all but normal.
_NORMAL_FROM = 26


class RankTest(NamedTuple):
    name: str
    #: Both take the ranks of the scores, as samples x factors, and the column's values or group numbers.
    effects: Callable[[Array, Array], Array]
    pvalues: Callable[[Array, Array], Array]


def ranks_of(values: Array, ties: Literal["average", "first"] = "average") -> Array:
    """Rank each column, and keep NaN. Importing scipy.stats would take longer than all tests of a report."""
    return pd.DataFrame(values).rank(method=ties).to_numpy(copy=True).reshape(values.shape)


def _spearman_effects(ranks: Array, values: Array) -> Array:
    return np.corrcoef(ranks_of(values), ranks.T)[0, 1:]


def _spearman_pvalues(ranks: Array, values: Array) -> Array:
    n, approximate = len(ranks), _approximate_spearman(ranks, values)
    if n > _MOST_SAMPLES_COUNTED:
        return approximate
    centred = ranks_of(values) - (n + 1) / 2
    null = _products_of_orders(tuple(np.sort(centred)))
    beyond = len(null) - np.searchsorted(null, np.abs(centred @ ranks))
    return np.where(beyond > 0, beyond / len(null), approximate)


def _approximate_spearman(ranks: Array, values: Array) -> Array:
    n = len(ranks)
    # The usual t approximation falls to 0 at a perfect correlation, which 2 of the n! orders reach. So from
    # |r| = 0.8 on, the unexplained share is led to the value at which it gives that chance.
    log_perfect, half = np.log(2) - special.gammaln(n + 1), n / 2 - 1
    least = np.exp((log_perfect + np.log(half) + special.betaln(half, 0.5)) / half)
    unexplained = 1 - _spearman_effects(ranks, values) ** 2
    unexplained += least * np.maximum(0, 1 - unexplained / (1 - 0.8**2))
    # Tied values can swap places, so more orders are perfect.
    log_swaps = special.gammaln(np.unique(values, return_counts=True)[1] + 1).sum()
    return np.maximum(special.betainc(half, 0.5, unexplained), np.exp(log_perfect + log_swaps))


@lru_cache(maxsize=8)
def _products_of_orders(centred: tuple[float, ...]) -> Array:
    """Return the absolute products of these values with many orders of the ranks, sorted."""
    from scipy import stats

    result = stats.permutation_test(
        [np.arange(len(centred))],
        lambda ranks, axis: np.abs(ranks @ np.array(centred)),
        permutation_type="pairings",
        n_resamples=_ORDERS,
        random_state=0,
    )
    return np.sort(result.null_distribution)


def _rank_biserial(ranks: Array, groups: Array) -> Array:
    return 2 * (ranks[groups == 1].mean(axis=0) - ranks[groups == 0].mean(axis=0)) / len(ranks)


def _mann_whitney_pvalues(ranks: Array, groups: Array) -> Array:
    """The ranks have no ties."""
    few, many = sorted((ranks[groups == 0], ranks[groups == 1]), key=len)
    m, n = len(few), len(many)
    u = few.sum(axis=0) - m * (m + 1) / 2
    u = np.minimum(u, m * n - u)
    deviations = (u + 0.5 - m * n / 2) / np.sqrt(n * (m + n + 1))
    if m >= _NORMAL_FROM:
        return np.minimum(2 * special.ndtr(deviations * np.sqrt(12 / m)), 1)
    below, exact = np.empty(len(u)), u <= _LARGEST_U_EXACT
    if exact.any():
        below[exact] = _cumulative_u(m, n, int(u[exact].max()))[u[exact].astype(np.intp)]
    if not exact.all():
        from scipy.interpolate import BSpline

        # The ranks of a few among very many are like uniform values, whose sum has a B-spline as its density.
        below[~exact] = BSpline.basis_element(np.arange(m + 1) - m / 2).antiderivative()(deviations[~exact])
    return np.minimum(2 * below, 1)


def _cumulative_u(m: int, n: int, largest: int) -> Array:
    """Return the chance that U is at most 0, 1, ... ``largest``.

    The orders that give U = k number the coefficient of q^k in the product of (1 - q^(n + i)) / (1 - q^i) for
    i up to m. They are counted in Python's integers, because floats would cancel.
    """
    counts = np.zeros(largest + 1, dtype=object)
    counts[0] = 1
    for i in range(1, m + 1):
        counts[n + i :] -= counts[: -(n + i)]
        for start in range(i):
            counts[start::i] = counts[start::i].cumsum()
    return (counts.cumsum() / math.comb(m + n, m)).astype(float)


def _kruskal_statistics(ranks: Array, groups: Array) -> tuple[Array, int]:
    """Return H and its degrees of freedom. By sums, because there may be thousands of groups."""
    _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    centred = ranks - ranks.mean(axis=0)
    between = (1 / sizes) @ (indicators(codes, len(sizes)).T @ centred) ** 2
    return (len(ranks) - 1) * between / np.sum(centred**2, axis=0), len(sizes) - 1


def _eta_squared(ranks: Array, groups: Array) -> Array:
    # Less what that many groups explain by chance.
    statistics, degrees = _kruskal_statistics(ranks, groups)
    return np.clip((statistics - degrees) / (len(ranks) - 1 - degrees), 0, 1)


def _kruskal_pvalues(ranks: Array, groups: Array) -> Array:
    statistics, degrees = _kruskal_statistics(ranks, groups)
    return special.chdtrc(degrees, statistics)


SPEARMAN = RankTest("spearman", _spearman_effects, _spearman_pvalues)
MANN_WHITNEY = RankTest("mannwhitney", _rank_biserial, _mann_whitney_pvalues)
KRUSKAL = RankTest("kruskal", _eta_squared, _kruskal_pvalues)
