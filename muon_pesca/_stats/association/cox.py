"""The test of a factor against a censored time."""

import numpy as np

from ..._core.arrays import Array, Index
from ..cox import RiskSets, hazard_ratio
from ..subjects import mean_is_zero


def cox_test(
    risk_sets: RiskSets, scores: Array, others: Array, subjects: Index | None
) -> tuple[float, float, float, float]:
    """Return the log hazard ratio per standard deviation of the scores, its interval, and Wald's p-value.

    ``others`` are centred, independent columns to adjust for. With ``subjects``, whose samples may depend on
    each other, the p-value is that of a robust score test. Wald's fails there if subjects are few.
    """
    from scipy import stats

    design = np.column_stack([(scores - scores.mean()) / scores.std(ddof=1), others])
    effect, low, high, pvalue, log_likelihood = hazard_ratio(risk_sets, design, subjects)
    if np.isnan(effect) or (subjects is None and np.isfinite(effect)):
        return effect, low, high, pvalue

    null = risk_sets.at(design, np.append(0, risk_sets.maximum(others)[0]))
    if subjects is None:
        # The scores order the events perfectly, which Wald's test would call no evidence at all.
        return effect, low, high, float(stats.chi2.sf(2 * (log_likelihood - null.log_likelihood), 1))
    slopes = np.linalg.lstsq(null.information[1:, 1:], null.information[1:, 0])[0]
    parts = np.bincount(subjects, null.residuals @ np.append(1, -slopes))
    return effect, low, high, float(mean_is_zero(parts[:, None], len(parts) - design.shape[1])[0])
