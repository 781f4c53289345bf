"""Noticing Gaussian values that are not on the scale of a model, which no check of single values can."""

import numpy as np

from .._core.arrays import Array, Index
from .._core.result import Parameters
from .._messages import warn

# In the median feature. Three standard deviations in most features is more than a new cohort or batch does.
_MOST_VARIANCE_RATIO = 10.0
# In standard deviations of the scores, of a factor that has this share of what all explain.
_MOST_SHIFT, _MATTERS = 0.5, 0.05


def warn_of_other_units(name: str, mean_squares: Array, variances: Array, *, way_out: str) -> None:
    """Compare each feature's mean squared distance from its offset with the model's. NaN is skipped."""
    known = ~np.isnan(mean_squares) & (variances > 0)
    ratio = np.median(mean_squares[known] / variances[known]) if known.any() else 0.0
    if ratio > _MOST_VARIANCE_RATIO:
        warn(
            f"The values of modality {name!r} lie about {np.sqrt(ratio):,.0f} standard deviations from those "
            f"that were fitted, as if they were in other units or normalised in another way.",
            way_out,
        )


def warn_of_lopsided_features(name: str, parameters: Parameters, variances: Array, places: Index) -> None:
    """Warn if the features at hand rise and fall together, so that a sample's level takes up a factor.

    With loadings W per unit score, the level is off by ``d = (mean of W here - mean of all W) @ scores``,
    which moves the scores by ``d * (W' P W + I)^-1 W' P 1`` for the noise precisions P.
    """
    loadings = parameters.loadings * parameters.scale[:, None] * np.sqrt(variances)
    at_hand = loadings[places]
    weighted = at_hand.T * np.nan_to_num(1 / (parameters.scale**2 * parameters.noise.dispersions))[places]
    moves = np.linalg.solve(weighted @ at_hand + np.eye(len(variances)), weighted.sum(axis=1))
    shifts = np.abs(moves) * np.linalg.norm(at_hand.mean(axis=0) - loadings.mean(axis=0))
    strengths = np.sum(loadings**2, axis=0)
    shifts *= strengths > _MATTERS * strengths.sum()
    if shifts.max(initial=0) > _MOST_SHIFT:
        warn(
            f"The query has {len(places):,} of the {len(loadings):,} features of modality {name!r}, and they "
            f"cannot tell a sample's level from Factor{shifts.argmax() + 1}, whose scores will mislead.",
            "Give more of the features, or fit the reference on these alone.",
        )
