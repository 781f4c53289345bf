"""Three rank tests, each with its effect size."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array

# Up to these, the exact distributions are quick to compute: the samples of Spearman's test, and the members
# of the smaller group and the pairs of samples in Mann and Whitney's.
_MOST_SAMPLES_EXACT = 12
_MOST_MEMBERS_EXACT = 25
_MOST_PAIRS_EXACT = 5_000_000


class RankTest(NamedTuple):
    name: str
    #: Both take the ranks of the scores, and the covariate's values or group numbers.
    effect: Callable[[Array, Array], float]
    pvalue: Callable[[Array, Array], float]


def _spearman_effect(ranks: Array, values: Array) -> float:
    from scipy import stats

    return float(stats.spearmanr(ranks, values).statistic)


def _spearman_pvalue(ranks: Array, values: Array) -> float:
    from scipy import special, stats

    n = len(ranks)
    if n <= _MOST_SAMPLES_EXACT:
        # Doubled, the ranks of tied values are whole numbers too.
        doubled = (2 * stats.rankdata(values)).astype(int)
        chances = _chances_of_products(tuple(sorted(doubled)))
        distances = np.abs(np.arange(len(chances)) - n * (n + 1) ** 2 // 2)
        return min(1.0, float(chances[distances >= distances[int(ranks @ doubled)]].sum()))

    # The usual t approximation falls to 0 at a perfect correlation, which 2 of the n! orders reach. So from
    # |r| = 0.8 on, the unexplained share is led to the value at which it gives that chance.
    log_perfect, half = np.log(2) - special.gammaln(n + 1), n / 2 - 1
    least = np.exp((log_perfect + np.log(half) + special.betaln(half, 0.5)) / half)
    unexplained = 1 - _spearman_effect(ranks, values) ** 2
    pvalue = special.betainc(half, 0.5, unexplained + least * max(0, 1 - unexplained / (1 - 0.8**2)))
    # Tied values can swap places, so more orders are perfect.
    log_swaps = special.gammaln(np.unique(values, return_counts=True)[1] + 1).sum()
    return float(max(pvalue, np.exp(log_perfect + log_swaps)))


@lru_cache(maxsize=64)
def _chances_of_products(weights: tuple[int, ...]) -> Array:
    """Return the chance of each sum of the weights times 1, 2, ..., n, if their order is random."""
    size = sum(rank * weight for rank, weight in enumerate(weights, 1)) + 1
    # The orders that use up the same weights first can be counted together.
    counts = {weights: np.eye(1, size)[0]}
    for rank in range(1, len(weights) + 1):
        following: dict[tuple[int, ...], Array] = {}
        for left, ways in counts.items():
            for place, weight in enumerate(left):
                target = following.setdefault(left[:place] + left[place + 1 :], np.zeros(size))
                target[rank * weight :] += ways[: size - rank * weight]
        counts = following
    return counts[()] / counts[()].sum()


def _rank_biserial(ranks: Array, groups: Array) -> float:
    return float(2 * (ranks[groups == 1].mean() - ranks[groups == 0].mean()) / len(ranks))


def _mann_whitney_pvalue(ranks: Array, groups: Array) -> float:
    from scipy import stats

    second = groups == 1
    fewer, more = sorted((int(second.sum()), int((~second).sum())))
    if fewer > _MOST_MEMBERS_EXACT or fewer * more > _MOST_PAIRS_EXACT:
        return float(stats.mannwhitneyu(ranks[second], ranks[~second], method="asymptotic").pvalue)
    wins = int(ranks[second].sum() - second.sum() * (second.sum() + 1) // 2)
    return min(1.0, 2 * _chance_of_wins(min(wins, fewer * more - wins), fewer, more))


def _chance_of_wins(most: int, fewer: int, more: int) -> float:
    """Return the chance that U is at most this. SciPy's time grows with its square, too fast for cells."""
    # The coefficients of the Gaussian binomial: the product of (1 - q^(more + i)) / (1 - q^i).
    chances = np.eye(1, most + 1)[0]
    for i in range(1, fewer + 1):
        chances[more + i :] -= chances[: max(most + 1 - more - i, 0)].copy()
        for start in range(i):
            np.cumsum(chances[start::i], out=chances[start::i])
        chances *= i / (more + i)
    return float(chances.sum())


def _kruskal_statistic(ranks: Array, groups: Array) -> tuple[float, int]:
    """Return H and its degrees of freedom. By sums, because there may be thousands of groups."""
    codes = groups.astype(np.intp)
    centred = ranks - ranks.mean()
    sizes, sums = np.bincount(codes), np.bincount(codes, weights=centred)
    between = np.sum(sums[sizes > 0] ** 2 / sizes[sizes > 0])
    return float((len(ranks) - 1) * between / (centred @ centred)), int(np.count_nonzero(sizes)) - 1


def _eta_squared(ranks: Array, groups: Array) -> float:
    # Less what that many groups explain by chance.
    statistic, degrees = _kruskal_statistic(ranks, groups)
    return float(np.clip((statistic - degrees) / (len(ranks) - 1 - degrees), 0, 1))


def _kruskal_pvalue(ranks: Array, groups: Array) -> float:
    from scipy import stats

    return float(stats.chi2.sf(*_kruskal_statistic(ranks, groups)))


SPEARMAN = RankTest("spearman", _spearman_effect, _spearman_pvalue)
MANN_WHITNEY = RankTest("mannwhitney", _rank_biserial, _mann_whitney_pvalue)
KRUSKAL = RankTest("kruskal", _eta_squared, _kruskal_pvalue)
