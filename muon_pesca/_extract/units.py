"""Noticing Gaussian values that are not in the units of a model, which no check of single values can."""

import numpy as np

from .._core.arrays import Array
from .._messages import warn

# In the median feature. Three standard deviations in most features is more than a new cohort or batch does.
_MOST_VARIANCE_RATIO = 10.0


def warn_of_other_units(name: str, mean_squares: Array, variances: Array, *, way_out: str) -> None:
    """Compare each feature's mean squared distance from its offset with the model's. NaN is skipped."""
    known = ~np.isnan(mean_squares) & (variances > 0)
    ratio = np.median(mean_squares[known] / variances[known]) if known.any() else 0.0
    if ratio > _MOST_VARIANCE_RATIO:
        warn(
            f"The values of modality {name!r} lie about {np.sqrt(ratio):,.0f} standard deviations from those "
            f"that were fitted, as if they were in other units or normalised in another way. {way_out}"
        )
