"""95% intervals for the effects of the rank tests.

An effect's variance is the larger of two: the one that the test assumes, and the one that the samples' or
subjects' own influences show. The second allows for groups of unequal spread, and the first for groups that
are too small to show theirs.
"""

import numpy as np
from scipy import special

from ..._core.arrays import Array, Index, indicators
from ..._core.spectrum import basis_of
from .rank_tests import KRUSKAL, MANN_WHITNEY
from .regression import Compared, Ranked

_TINY = 1e-300


def interval(compared: Compared, effects: Array, inflation: Array) -> tuple[Array, Array]:
    """Return the limits for each column of scores.

    ``inflation`` multiplies the variance that the test assumes. It is 0 where nothing is assumed.
    """
    test, scores, values, _, subjects = compared
    ranks, columns, given, roots = Ranked.of(compared)
    new, n = basis_of(columns), len(values)
    fitted = new @ (new.T @ ranks)
    spare = max(n - given.shape[1] - new.shape[1], 1)
    # A sample pulls the regression towards itself, which hides part of its influence.
    hidden = 1 / np.sqrt(np.maximum(1 - _leverages(np.hstack([given, new]), subjects), 0.25))[:, None]
    squares = np.maximum(np.sum(ranks**2, axis=0), _TINY)
    if test is MANN_WHITNEY:
        slopes = 2 * columns / max(np.sum(columns**2), _TINY)
        influences = slopes * (ranks - fitted) * hidden + _through_ranks(slopes * roots, scores)
        assumed, shape = squares * np.sum(slopes**2) / (spare + 1), np.maximum(1 - effects**2, 0.1)
    else:
        x = fitted if test is KRUSKAL else columns
        x, y = x / np.maximum(np.linalg.norm(x, axis=0), _TINY), ranks / np.sqrt(squares)
        r = np.sum(x * y, axis=0)
        influences = (x * y - r * (x**2 + y**2) / 2) * hidden
        influences += _through_ranks((x - r * y) * roots / np.sqrt(squares), scores)
        if test is not KRUSKAL:
            influences += _through_ranks((y - r * x) * roots / np.linalg.norm(columns), values[:, None])
        assumed, shape = (1 + r**2 / 2) / max(spare - 1, 1), np.maximum(1 - r**2, 0.05) ** 2

    degrees = np.full(len(effects), np.inf)
    if subjects is not None:
        members = indicators(subjects, subjects.max() + 1).T
        influences = members @ influences
        # Satterthwaite's freedom: few subjects carry a small group.
        shares = members @ np.sum(new**2, axis=1)
        degrees[:] = max(shares.sum() ** 2 / np.sum(shares**2) - 1, 1)
    # Where all agree with an effect, their influences vanish, and say nothing of its error.
    assumed = assumed * np.maximum(inflation, 1 if test is KRUSKAL else effects**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        shown = special.stdtrit(degrees, 0.975) ** 2 * np.sum(influences**2, axis=0) / shape
        freedom = np.where(inflation > 1, np.maximum(spare / inflation, 1), np.inf)
        margins = np.sqrt(np.maximum(shown, special.stdtrit(freedom, 0.975) ** 2 * assumed))
        if test is MANN_WHITNEY:
            return _wilson(effects, margins)
        # No correlation of ranks is nearer to 1 than that of one swap.
        most = 1 - 12 / (n**3 - n)
        if test is KRUSKAL:
            return _of_a_share(np.arctanh(np.minimum(r, most)), margins, new.shape[1])
        z = np.arctanh(np.clip(effects, -most, most))
        return np.tanh(z - margins), np.tanh(z + margins)


def _leverages(basis: Array, subjects: Index | None) -> Array:
    if subjects is None:
        return np.sum(basis**2, axis=1)
    sums = indicators(subjects, subjects.max() + 1).T @ basis
    return (np.sum(sums**2, axis=1) / np.bincount(subjects))[subjects]


def _through_ranks(slopes: Array, values: Array) -> Array:
    """Return each sample's influence by way of the others' ranks: ``mean over j of slope_j [v_j > v_i]``."""
    slopes, values = np.broadcast_arrays(slopes, values)
    influences = np.empty(slopes.shape)
    for column, (value, slope) in enumerate(zip(values.T, slopes.T, strict=True)):
        places = np.unique(value, return_inverse=True)[1]
        sums = np.bincount(places, slope)
        influences[:, column] = (sums / 2 - np.cumsum(sums))[places] / len(value)
    return influences - influences.mean(axis=0)


def _wilson(effects: Array, margins: Array) -> tuple[Array, Array]:
    """Solve ``(effect - t)² = margin² (1 - t²)`` for t."""
    half = margins * np.sqrt(np.maximum(1 + margins**2 - effects**2, 0))
    return (effects - half) / (1 + margins**2), (effects + half) / (1 + margins**2)


def _of_a_share(z: Array, margins: Array, n_contrasts: int) -> tuple[Array, Array]:
    """Return the limits of a squared multiple correlation, from Fisher's z of its root.

    With d for the freedom, ``d sinh(z)²`` is about a noncentral χ², whose root is nearly normal, with a mean
    of ``sqrt(noncentrality + contrasts - 1)``. The share is ``noncentrality / (noncentrality + d)``.
    """
    freedom, chance = (1.96 / margins) ** 2, n_contrasts - 1
    narrowed = margins * np.sqrt(1 - chance / (2 * np.maximum(freedom * np.sinh(z) ** 2, n_contrasts)))
    low, high = (
        np.maximum(np.sinh(np.clip(limit, 0, 20)) ** 2 - chance / freedom, 0)
        for limit in (z - narrowed, z + margins)
    )
    # An unusually small statistic is no proof of an effect of exactly 0.
    high = np.maximum(high, 1 / freedom)
    return low / (1 + low), high / (1 + high)
