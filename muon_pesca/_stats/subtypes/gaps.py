"""Whether samples thin out between groups. In a single cloud they do not, however skewed it is."""

from itertools import combinations

import numpy as np

from ..._core.arrays import Array, Index
from .partition import FEWEST_MEMBERS

# As shares of the way from one centre to another: where a gap is looked for, and with which kernels.
_PLACES = np.array([0.3, 0.4, 0.5, 0.6, 0.7])
_WIDTHS = (0.1, 0.16)


def gaps(nearness: Array, labels: Index, subjects: Index) -> Array:
    """Return groups x groups: the z score of the gap between neighbours, and infinity for other pairs.

    ``nearness`` is samples x groups, from partitions that did not see the sample. All is NaN if a group is
    too small.
    """
    n_groups = nearness.shape[1]
    z_scores = np.full((n_groups, n_groups), np.inf)
    if np.bincount(labels, minlength=n_groups).min() < FEWEST_MEMBERS:
        return z_scores * np.nan
    points = nearness[:, 1:] - nearness[:, :1]
    centres = np.array([points[labels == group].mean(axis=0) for group in range(n_groups)])
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((points - centres[labels]).T)))
    whitening = axes / np.sqrt(variances + 1e-3 * variances.max() + 1e-12)
    points, centres = points @ whitening, centres @ whitening
    for pair in combinations(range(n_groups), 2):
        origin, step = centres[pair[0]], centres[pair[1]] - centres[pair[0]]
        if (length := step @ step) == 0:
            return z_scores * np.nan
        others = np.delete(centres, pair, axis=0) - origin
        if np.any(np.sum((others - step / 2) ** 2, axis=1) < 0.99 * length / 4):
            continue  # Another group lies between them.
        # Other groups are cut off parallel to the line. Cutting along the groups' borders would make a waist.
        aside = others - np.outer(others @ step / length, step)
        offsets = np.linalg.norm(aside, axis=1)
        near = np.all(
            (points - origin) @ aside.T <= offsets * np.maximum(offsets / 2, 0.4 * length**0.5), axis=1
        )
        positions = (points[near] - origin) @ step / length
        z_scores[pair] = z_scores[pair[::-1]] = max(
            _gap(positions, subjects[near], width) for width in _WIDTHS
        )
    return z_scores


def _gap(positions: Array, subjects: Index, width: float) -> float:
    """Return by how many standard errors the density between 0 and 1 falls below that at both."""
    from scipy import special, stats

    ends, between = (
        np.exp(-(((positions[:, None] - places) / width) ** 2) / 2) for places in (np.array([0, 1]), _PLACES)
    )
    excess = (ends[:, :, None] - between[:, None]).reshape(len(positions), 2 * len(_PLACES))
    owners = np.unique(subjects, return_inverse=True)[1]
    if (degrees := owners.max(initial=0)) < 2:
        return 0.0
    centred = excess - excess.mean(axis=0)
    by_subject = np.array([np.bincount(owners, column) for column in centred.T]).T
    variances = np.maximum(np.sum(by_subject**2, axis=0), np.sum(centred**2, axis=0)) * (1 + 1 / degrees)
    t = excess.sum(axis=0) / np.sqrt(np.maximum(variances, 1e-12))
    z = -np.sign(t) * special.ndtri(np.maximum(stats.t.sf(np.abs(t), degrees), 1e-300))
    return float(z.reshape(2, -1).min(axis=0).max())
