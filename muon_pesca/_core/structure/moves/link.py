"""Sharing as a matter of degree.

Two modalities' versions of a real factor often correlate by 0.5 to 0.9, and the rotation then gives each a
factor of its own. This move writes them as one shared factor and what is left of the other.
"""

import numpy as np

from ...arrays import TINY, Array, Mask
from ...data.design import Design
from ..candidates import Candidates

# In standard errors. A fit has up to a thousand pairs.
_BEYOND_CHANCE = 4.5
# Among many cells every correlation is significant, so the shared part must also be a quarter.
_LEAST_CORRELATION = 0.5


def link(table: Candidates) -> Candidates:
    """Give what two factors of different modalities have in common to the wider or stronger of them."""
    strengths = np.sum(table.structure * (table.ratios - 1) * table.marginal.weights, axis=1)
    for _ in range(len(strengths) * len(table.working)):
        structure = table.structure.copy()
        slopes, correlations = _regressions(table.scores, table.informed, table.design)
        ranks = np.argsort(np.lexsort((strengths, structure.sum(axis=1))))
        correlations *= (ranks[:, None] > ranks) & (structure[:, None] != structure).any(axis=2)
        if not correlations.any():
            break
        leader, follower = np.unravel_index(correlations.argmax(), correlations.shape)
        scores, informed = table.scores.copy(), table.informed[:, leader]
        slope = slopes[leader, follower]
        scores[~informed, leader] = slopes[follower, leader] * scores[~informed, follower]
        scores[:, follower] -= slope * scores[:, leader] * table.informed[:, follower]
        structure[leader] |= structure[follower]
        table = table.with_factors(scores, table.variances, structure)
    return table


def _regressions(scores: Array, informed: Mask, design: Design) -> tuple[Array, Array]:
    """Regress each factor (column) on each other (row), in the samples that are informed of both.

    Return the slopes, and the absolute correlations, with 0 for those that are too weak or too uncertain.
    """
    scores, seen = scores * informed, informed.astype(np.float64)
    squares = (scores**2).T @ seen + TINY
    slopes = scores.T @ scores / squares
    correlations = np.sqrt(slopes * slopes.T)
    correlations[correlations < _LEAST_CORRELATION] = 0
    for first, second in np.argwhere(correlations * (1 - np.eye(len(slopes)))):
        # The jackknife's error, under which one unit that is extreme in both proves nothing.
        units = design.independence(both := informed[:, first] & informed[:, second])
        x, y = (units.split(scores[both, factor, None]) for factor in (first, second))
        pulls, unit_squares = (units.by_unit(x * other) for other in (y - slopes[first, second] * x, x))
        influences = pulls / np.maximum(squares[first, second] - unit_squares, TINY)
        freedom = units.effective_freedom(x, y)[0] + 1
        normal_error = np.sqrt(squares[second, first] / squares[first, second] / freedom)
        error = max(np.linalg.norm(influences), normal_error)
        correlations[first, second] *= abs(slopes[first, second]) > _BEYOND_CHANCE * error
    return slopes, correlations
