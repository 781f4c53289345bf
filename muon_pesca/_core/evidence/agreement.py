"""How far a factor is the same in one modality and in the others."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from ..arrays import TINY, Array, Mask
from ..data.design import Design
from ..data.independence import Independence

_LARGEST_CORRELATION = 1 - 1e-9
#: With less freedom than this, as among three subjects, there is nothing to test.
LEAST_FREEDOM = 2.5


class Agreement(NamedTuple):
    """Per factor, or factors x modalities."""

    agreement: Array
    low: Array
    high: Array
    pvalue: Array


def agreement(ours: Array, theirs: Array, used: Mask, design: Design, leverage: Array) -> Agreement:
    """Correlate two left-out versions of each factor, rows x factors, in the rows ``used`` for it."""
    table = np.full((4, used.shape[1]), np.nan)
    alike: dict[bytes, list[int]] = {}
    for factor, rows in enumerate(used.T):
        alike.setdefault(rows.tobytes(), []).append(factor)
    for factors in alike.values():
        rows = used[:, factors[0]]
        if not rows.any() or (units := design.independence(rows)).freedom < LEAST_FREEDOM:
            continue
        x, y = (units.split(version[:, factors][rows]) for version in (ours, theirs))
        whole = _correlation(x, y, units, leverage[factors])
        if units.n_curves:
            # A few curves can hold most of the variance, so the rest gets a test of its own.
            rough = _correlation(units.rough(x), units.rough(y), units, leverage[factors]).pvalue
            whole = whole._replace(pvalue=np.minimum(2 * np.fmin(whole.pvalue, rough), 1))
        table[:, factors] = whole
    return Agreement(*table)


def _correlation(x: Array, y: Array, units: Independence, leverage: Array) -> Agreement:
    """Test Fisher's ``z = atanh(r)``, whose variance is ``1 / (freedom - 2)`` for normal data."""
    x, y = (version / np.maximum(np.linalg.norm(version, axis=0), TINY) for version in (x, y))
    # A prediction that is no better than none is none.
    signed, freedom = np.sum(x * y, axis=0), units.effective_freedom(x, y)
    r = np.clip(signed, 0, _LARGEST_CORRELATION)
    # The units' own influences count if they show a larger variance.
    influences = units.by_unit(x * y - signed * (x**2 + y**2) / 2) / (1 - r**2)
    robust = np.sum(influences**2, axis=0) * len(influences) / max(units.freedom - 2, 1)
    # Every sample also helps to predict the others. Where nothing agrees, that doubles the variance.
    errors = np.sqrt(np.maximum(robust, 1 / np.maximum(freedom - 2, 1)) * (2 - r**2))
    z, freedom = np.arctanh(r), np.clip(freedom, 1, units.freedom)
    margins = stdtrit(freedom, 0.975) * errors
    pvalues = np.maximum(
        stdtr(freedom, -np.arctanh(signed * _LARGEST_CORRELATION) / errors), np.finfo(float).tiny
    )
    # Learning a version inflates its squared error by 1 / (1 - leverage). The fit's loadings may do better.
    headroom = -0.5 * np.log1p(-leverage) * r**2
    above = np.maximum(margins, errors + 0.5 * np.log(units.headroom(x + y)) * r**2)
    return Agreement(r, np.tanh(z - margins), np.tanh(z + above + headroom), pvalues)
