"""Regressions of the scores' ranks on a column, given other columns or with several samples per subject."""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ..._core.arrays import Array, Index, indicators
from ..._core.spectrum import basis_of, remainder
from ..subjects import mean_is_zero
from .rank_tests import KRUSKAL, MANN_WHITNEY, RankTest, ranks_of


def dummies(codes: Array) -> Array:
    return (codes[:, None] == np.unique(codes)).astype(float)


class Compared(NamedTuple):
    """What a test compares."""

    test: RankTest
    scores: Array
    values: Array
    #: What the effect is adjusted for.
    others: Array
    subjects: Index | None


class Ranked(NamedTuple):
    """Both sides of a regression of ranks, weighted, and less what is adjusted for."""

    #: Of the scores, as shares of their number.
    ranks: Array
    #: The tested column's ranks, its 0 and 1, or its dummies.
    columns: Array
    #: An orthonormal basis of the constant and the adjustments.
    given: Array
    #: The roots of the weights. Every subject counts alike, however many samples it has.
    roots: Array

    @classmethod
    def of(cls, compared: Compared) -> Self:
        test, scores, values, others, subjects = compared
        n = len(values)
        roots = np.ones((n, 1)) if subjects is None else np.bincount(subjects)[subjects, None] ** -0.5
        given = basis_of(roots * np.column_stack([np.ones(n), others]))
        ranks = remainder(roots * (ranks_of(scores) / n - 0.5), given)
        if test is KRUSKAL:
            columns = dummies(values)
        else:
            columns = (values if test is MANN_WHITNEY else ranks_of(values) / n)[:, None]
        return cls(ranks, remainder(roots * columns, given), given, roots)


def rank_regression(compared: Compared) -> tuple[Array, Array]:
    """Return an effect and a p-value per column of scores; NaN where ``others`` leave nothing to test.

    Without ``others`` and ``subjects``, the effects are those of ``test``.
    """
    test, scores, values, _, subjects = compared
    n = len(values)
    ranks, columns, given, roots = Ranked.of(compared)
    new = basis_of(columns)
    tested, spare = new.shape[1], n - given.shape[1] - new.shape[1]
    if not tested or spare < 1:
        return np.full(scores.shape[1], np.nan), np.full(scores.shape[1], np.nan)

    totals = np.sum(ranks**2, axis=0)
    share = np.minimum(np.sum((new.T @ ranks) ** 2, axis=0) / np.where(totals > 0, totals, np.nan), 1)
    if test is KRUSKAL:
        # Less what that many groups explain by chance.
        effects = np.maximum(1 - (1 - share) * (spare + tested) / spare, 0)
    else:
        slopes = columns[:, 0] @ ranks / np.sum(columns**2)
        effects = np.clip(2 * slopes, -1, 1) if test is MANN_WHITNEY else np.sign(slopes) * np.sqrt(share)
    if subjects is None:
        pvalues = special.betainc(spare / 2, tested / 2, 1 - share)
        # No order of the ranks is rarer than a given one or its reverse.
        return effects, np.maximum(pvalues, 2 * np.prod(1 / np.arange(1.0, n + 1)))
    return effects, _pvalues_by_subject(ranks, columns[:, columns.any(axis=0)], given * roots, subjects)


def _pvalues_by_subject(ranks: Array, columns: Array, given: Array, subjects: Index) -> Array:
    """Test whether the subjects' own covariances of ranks and column have a mean of 0.

    That assumes nothing about the dependence within a subject, and for pairs it is the paired t test. Each of
    several groups is set against the rest, because a joint test would need more subjects than groups.
    """
    n_subjects = subjects.max() + 1
    members = indicators(subjects, n_subjects).T.tocsr()
    # The mean, and each adjustment as far as it lies between subjects, use up a subject.
    degrees = n_subjects - np.sum((members @ given) ** 2)
    if np.isclose(degrees, 0, atol=1e-6):
        # Every subject has an offset of its own, so all that is compared lies within subjects.
        degrees = n_subjects - 1
    pvalues = np.sort([mean_is_zero((members * column) @ ranks, degrees) for column in columns.T], axis=0)
    # Simes's rule for the groups.
    return np.fmin.reduce(pvalues * len(pvalues) / np.arange(1, len(pvalues) + 1)[:, None], axis=0)
