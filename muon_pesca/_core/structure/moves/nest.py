"""What a factor has in common with one of the same or more modalities belongs to that one.

Otherwise the other modalities would predict a factor that is called distinct. No group is added or lost.
"""

import numpy as np
from scipy.special import betaincc

from ...arrays import TINY
from ..candidates import Candidates

# Independent programmes correlate a little by chance, and stay as they are: unless few samples make that
# much.
_LEVEL, _MOST_EXPLAINED = 0.001, 0.36


def nest(table: Candidates) -> Candidates:
    """Regress each factor on the wider or stronger ones that have all of its modalities."""
    structure = table.structure
    strengths = np.sum(structure * (table.ratios - 1) * table.marginal.weights, axis=1)
    ranks = np.argsort(np.lexsort((strengths, structure.sum(axis=1))))
    above = (ranks[:, None] > ranks) & ~(~structure @ structure.T)
    shear = np.eye(len(structure))
    for factor in np.flatnonzero(above.any(axis=0)):
        scores, others = table.scores[table.informed[:, factor]], above[:, factor]
        slopes = np.linalg.lstsq(scores[:, others], scores[:, factor], rcond=1e-3)[0]
        explained = np.sum((scores[:, others] @ slopes) ** 2) / (np.sum(scores[:, factor] ** 2) + TINY)
        left = max(table.freedom * len(scores) / len(table.scores) - others.sum(), 1)
        if betaincc(others.sum() / 2, left / 2, min(explained, 1)) < _LEVEL or explained > _MOST_EXPLAINED:
            shear[others, factor] = -slopes
    nested = table.transformed(shear, structure)
    return nested.with_factors(nested.scores * table.informed, nested.variances, structure)
