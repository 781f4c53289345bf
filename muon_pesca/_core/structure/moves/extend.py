"""A factor that some modalities share takes in another modality's version of it.

That version is among the modality's distinct factors, so no residual shows it. What is left of it stays
distinct.
"""

import numpy as np
from scipy.special import betaincc

from ...arrays import TINY, Array
from ...data.independence import Independence
from ..candidates import Candidates
from ..partial import LEAST_CORRELATION

# For all tests of a fit together.
_LEVEL = 0.02
# Scores are winsorised, so that a sample that is extreme in both modalities proves nothing.
_REACH = 2.5


def extend(table: Candidates) -> Candidates:
    """Regress each shared factor on the distinct factors of each modality that lacks it."""
    structure, shear = table.structure.copy(), np.eye(len(table.structure))
    shared = structure.sum(axis=1) > 1
    tests = np.argwhere(shared[:, None] & ~structure)
    for factor, modality in tests:
        distinct = np.flatnonzero(~shared & structure[:, modality])
        rows = table.informed[:, factor] & table.design.measured[:, modality]
        if not len(distinct) or rows.sum() < len(distinct) + 3:
            continue
        scores = table.scores[np.ix_(rows, [factor, *distinct])]
        if _pvalue(scores.clip(-_REACH, _REACH), table.design.independence(rows)) * len(tests) < _LEVEL:
            structure[factor, modality] = True
            shear[factor, distinct] = -scores[:, 0] @ scores[:, 1:] / (scores[:, 0] @ scores[:, 0] + TINY)
    return table.transformed(shear, structure)


def _pvalue(scores: Array, units: Independence) -> float:
    """Test whether the other columns predict the first."""
    target, sources = np.hsplit(units.split(scores), [1])
    fitted = sources @ np.linalg.lstsq(sources, target)[0]
    explained = min(np.sum(fitted**2) / (np.sum(target**2) + TINY), 1)
    left = units.effective_freedom(fitted, target)[0] - sources.shape[1]
    if left < 1 or explained < LEAST_CORRELATION**2:
        return 1.0
    return float(betaincc(sources.shape[1] / 2, left / 2, explained))
