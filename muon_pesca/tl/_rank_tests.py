"""Three rank tests, each with its effect size."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array

# Below this, the usual t approximation of Spearman's test gives p-values that are far too small.
_FEW_SAMPLES = 20
# Up to this, the exact distribution of Mann and Whitney's U is quick to compute.
_MOST_SAMPLES_EXACT = 50


class RankTest(NamedTuple):
    name: str
    #: Both take the ranks of the scores, and the covariate's values or group numbers.
    effect: Callable[[Array, Array], float]
    pvalue: Callable[[Array, Array], float]


def _spearman_effect(ranks: Array, values: Array) -> float:
    from scipy import stats

    return float(stats.spearmanr(ranks, values).statistic)


def _spearman_pvalue(ranks: Array, values: Array) -> float:
    from scipy import stats

    result = stats.spearmanr(ranks, values)
    if len(ranks) < _FEW_SAMPLES:
        return float(2 * stats.norm.sf(abs(result.statistic) * np.sqrt(len(ranks) - 1)))
    return float(result.pvalue)


def _rank_biserial(ranks: Array, groups: Array) -> float:
    return float(2 * (ranks[groups == 1].mean() - ranks[groups == 0].mean()) / len(ranks))


def _mann_whitney_pvalue(ranks: Array, groups: Array) -> float:
    from scipy import stats

    method = "exact" if len(ranks) <= _MOST_SAMPLES_EXACT else "asymptotic"
    return float(stats.mannwhitneyu(ranks[groups == 1], ranks[groups == 0], method=method).pvalue)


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
