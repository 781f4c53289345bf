"""Rotations of the factors that lower the penalty.

The likelihood is the same all along a rotation, so majorisation only crawls in that direction.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Index, Mask
from .penalties import Penalty

# A turn must gain this share of its pair's penalty, or rounding alone would fill in the zero groups.
_LEAST_GAIN = 1e-6


def penalty_rotation(grams: Array, penalty: Penalty, weights: Array, structure: Mask | None = None) -> Array:
    """Sweep once over all pairs, and return a rotation that lowers ``sum(weights * penalty(group norms))``.

    ``grams`` is modalities x factors x factors: each ``loadings.T @ loadings``. Under a fixed
    ``structure``, only factors with the same pattern are mixed.
    """
    n_factors = grams.shape[1]
    rotation = np.eye(n_factors)
    for first, second in disjoint_pairs(n_factors):
        angles = _best_angles(
            grams[:, first, first], grams[:, second, second], grams[:, first, second], penalty, weights
        )
        if structure is not None:
            angles *= (structure[first] == structure[second]).all(axis=1)
        if not angles.any():
            continue
        turn = np.eye(n_factors)
        turn[first, first] = turn[second, second] = np.cos(angles)
        turn[second, first] = np.sin(angles)
        turn[first, second] = -turn[second, first]
        grams = turn.T @ grams @ turn
        rotation = rotation @ turn
    return rotation


def disjoint_pairs(n: int) -> Iterator[tuple[Index, Index]]:
    """Yield every pair of ``range(n)`` once, in rounds within which no number repeats."""
    positions = np.arange(n)
    for total in range(n):
        partners = (total - positions) % n
        first = np.flatnonzero(positions < partners)
        if len(first):
            yield first, partners[first]


def _best_angles(first: Array, second: Array, cross: Array, penalty: Penalty, weights: Array) -> Array:
    """Choose each pair's angle. The arguments are modalities x pairs: entries of the Gram matrices."""
    # Rounding can take the squared norm of an emptied group below 0.
    middle, gap = 0.5 * np.maximum(first + second, 0), 0.5 * (first - second)

    # Between cusps, the minimum of the penalty's tangent in the squared norms is a sure descent.
    norms = np.sqrt(np.maximum([first, second], 1e-12 * middle + 1e-100))
    slopes = penalty.supergradient(norms) / norms
    pull = weights[:, None] * (slopes[1] - slopes[0])
    smooth = np.arctan2((pull * cross).sum(axis=0), (pull * gap).sum(axis=0))

    # The cusps are where one modality's two groups are orthogonal, so that the smaller is smallest.
    cusps = np.arctan2(np.where(gap < 0, -cross, cross), np.abs(gap))

    doubled = np.vstack([np.zeros_like(smooth), smooth, cusps])[:, None, :]
    shift = gap * np.cos(doubled) + cross * np.sin(doubled)
    turned = np.sqrt(np.maximum([middle + shift, middle - shift], 0))
    costs = weights @ penalty.value(turned).sum(axis=0)
    costs[0] *= 1 - _LEAST_GAIN
    return 0.5 * doubled[costs.argmin(axis=0), 0, np.arange(len(smooth))]
