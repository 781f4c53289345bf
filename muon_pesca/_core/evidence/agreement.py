"""How far a factor is the same in one modality and in the others, and whether its label is in doubt."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from ..arrays import TINY, Array, Index, Mask

_LARGEST_CORRELATION = 1 - 1e-9
_FEWEST_SUBJECTS = 4


class Agreement(NamedTuple):
    """Per factor, or factors x modalities."""

    agreement: Array
    low: Array
    high: Array
    pvalue: Array


def agreement(ours: Array, theirs: Array, used: Mask, subjects: Index, leverage: Array) -> Agreement:
    """Correlate two left-out versions of each factor, rows x factors, in the rows ``used`` for it."""
    subjects = np.unique(subjects, return_inverse=True)[1]
    n_rows, n_subjects = used.sum(axis=0), np.count_nonzero(by_subject(used, subjects), axis=0)
    x, y = (_standardised(version, used) for version in (ours, theirs))
    # A prediction that is no better than none is none.
    found = np.sum(x * y, axis=0)
    r = np.clip(found, 0, _LARGEST_CORRELATION)
    # The error of Fisher's z: that of normal data or, if more, what the subjects' own influences show.
    influences = by_subject(x * y - found * (x**2 + y**2) / 2, subjects) / (1 - r**2)
    robust = np.sum(influences**2, axis=0) * n_subjects / np.maximum(n_subjects - 3, 1)
    # Every sample also helps to predict the others. Where nothing agrees, that doubles the variance.
    errors = np.sqrt(np.maximum(robust, 1 / np.maximum(n_rows - 3, 1)) * (2 - r**2))
    z, freedom = np.arctanh(r), np.maximum(n_subjects - 1, 1)
    margins = stdtrit(freedom, 0.975) * errors
    pvalues = np.maximum(
        stdtr(freedom, -np.arctanh(found * _LARGEST_CORRELATION) / errors), np.finfo(float).tiny
    )
    # Learning a version inflates its squared error by 1 / (1 - leverage). The fit's loadings may do better.
    headroom = -0.5 * np.log1p(-leverage) * r**2
    columns = r, np.tanh(z - margins), np.tanh(z + margins + headroom), pvalues
    return Agreement(*(np.where(n_subjects < _FEWEST_SUBJECTS, np.nan, column) for column in columns))


def by_subject(values: Array, subjects: Index) -> Array:
    sums = np.zeros((subjects.max(initial=-1) + 1, *values.shape[1:]))
    np.add.at(sums, subjects, values)
    return sums


def _standardised(version: Array, used: Mask) -> Array:
    centred = (version - np.sum(version * used, axis=0) / np.maximum(used.sum(axis=0), 1)) * used
    return centred / np.maximum(np.linalg.norm(centred, axis=0), TINY)
