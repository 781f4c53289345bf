"""Which samples are left out together, and which are learnt from when there are very many."""

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Index, Mask

#: The fold of the model that leaves nothing out, and the inner fold of a sample that a model must not see.
NO_FOLD, WITHHELD = -1, -2
# Ten folds learn from nearly all of a small study. A larger one loses nothing by five.
_FOLDS, _FOLDS_OF_MANY, _MANY = 10, 5, 500
# Times or places are cut into two to the power of this many patches.
_CUTS = 5


def patches(positions: Array) -> Index:
    """Group neighbours in time or space, by halving each group along its longest side."""
    groups = np.zeros(len(positions), np.intp)
    for _ in range(_CUTS):
        upper = np.zeros(len(positions), dtype=bool)
        for group in np.unique(groups):
            inside = positions[groups == group]
            along = inside[:, np.ptp(inside, axis=0).argmax()]
            upper[groups == group] = along > np.median(along)
        groups = 2 * groups + upper
    return groups


def dealt(subjects: Index, strata: Index) -> Index:
    """Deal whole subjects into folds, evenly over the rarest of each one's strata."""
    owners = np.unique(subjects, return_inverse=True)[1]
    rarity = np.argsort(np.argsort(np.bincount(strata), kind="stable"))[strata]
    order = np.argsort(pd.Series(rarity).groupby(owners).min().to_numpy(), kind="stable")
    return (np.argsort(order) % (_FOLDS if len(subjects) <= _MANY else _FOLDS_OF_MANY))[owners]


def splits(folds: Index, subjects: Index, strata: Index, *, nested: bool) -> dict[int, Index]:
    """Return, by fold, each sample's inner fold. A subject with a sample in the fold is withheld whole.

    If ``nested``, the other folds are the inner ones. Otherwise each fold's remaining subjects are dealt.
    """
    inner = {}
    for fold in (NO_FOLD, *np.unique(folds).tolist()):
        kept = ~np.isin(subjects, subjects[folds == fold])
        inner[fold] = np.where(kept, folds, WITHHELD)
        if not nested and kept.any():
            inner[fold][kept] = dealt(subjects[kept], strata[kept])
    return inner


def capped(strata: Index, most: int) -> Mask:
    """Mark the first samples of each stratum, up to ``most`` in all, so that rare classes are kept whole."""
    places = pd.Series(strata).groupby(strata).cumcount().to_numpy()
    return np.argsort(np.argsort(places, kind="stable")) < most
