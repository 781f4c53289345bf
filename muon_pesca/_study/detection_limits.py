"""Detection limits: a number, a column of ``var``, or "estimate"."""

import math
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from .._assays import Plain, Preparation
from .._core.arrays import Array, Index
from .._core.likelihoods import LIKELIHOODS, Likelihood
from .._messages import option, quote, unknown
from .options import Choice, brief, is_flag
from .request import Request, unsuited
from .statistics import Statistics

ESTIMATE = "estimate"


def read_limits(
    request: Request, likelihood: Likelihood, positions: Index, statistics: Statistics, has_gaps: bool
) -> Array | None:
    """Return a limit for each feature at ``positions``, a first guess if it is to be estimated, or None."""
    choice, name, var = request.choices.detection_limit, request.opened.name, request.adata.var
    given = choice.value
    if given is None:
        return None
    if not isinstance(given, str) and (
        is_flag(given) or not isinstance(given, Real) or not math.isfinite(given)
    ):
        raise TypeError(
            f"detection_limit for modality {name!r} must be a finite number, a column of var or "
            f"{ESTIMATE!r}, not {brief(given)}."
        )
    if "detection_limit" not in likelihood.arguments and choice.named:
        raise unsuited("detection_limit", name, likelihood)
    if "detection_limit" not in likelihood.arguments or not (choice.named or has_gaps):
        return None
    if given == ESTIMATE:
        return statistics.lowest
    if not isinstance(given, str):
        limits = np.full(len(positions), float(given))
    elif given not in var:
        raise KeyError(
            f"{unknown('column', given, [*var, ESTIMATE], where=f'var of modality {name!r}')} Where "
            f"modalities differ, give each its own, as in {option('detection_limit', {name: ESTIMATE})}."
        )
    else:
        try:
            # A feature without a limit has its values missing at random.
            limits = (
                pd.Series(var[given]).astype("Float64").to_numpy(dtype=np.float64, na_value=np.inf)[positions]
            )
        except (TypeError, ValueError):
            raise TypeError(
                f"The detection limits in var[{given!r}] of modality {name!r} must be numbers."
            ) from None
    lowest, bounds = statistics.lowest, limits
    if request.preparation is not None and not isinstance(request.preparation, Plain):
        limits = _prepared(name, request.preparation, limits, positions)
        lowest = request.preparation.raw(lowest[None])[0]
    below = np.flatnonzero(np.isfinite(limits) & (statistics.lowest < limits - 1e-6 * np.abs(limits)))
    if len(below):
        raise ValueError(
            f"Modality {name!r} has values below their detection limit in {len(below):,} features, such as "
            f"{lowest[below[0]]:.4g} against {bounds[below[0]]:.4g} in "
            f"{quote(var.index[positions[below[0]]])}. Give the limit in the units of the values that you "
            f"give, set such values to NaN, or pass {option('detection_limit', ESTIMATE)}."
        )
    return limits


def holds(request: Request, noted: str, positions: Index, statistics: Statistics) -> bool:
    """Tell whether a noted limit suits the values, which may have been transformed since."""
    try:
        choices = replace(request.choices, detection_limit=Choice(noted))
        read_limits(replace(request, choices=choices), LIKELIHOODS["gaussian"], positions, statistics, True)
    except (TypeError, ValueError):
        return False
    return True


def _prepared(name: str, preparation: Preparation, limits: Array, positions: Index) -> Array:
    """Put limits in the raw units on the scale of the prepared values."""
    if preparation.levels is not None:
        raise ValueError(
            f"Modality {name!r} has each sample's level taken out, after which a fixed detection limit would "
            f"differ between samples. Pass {option('detection_limit', {name: ESTIMATE})}, or keep the "
            f"levels in with {option('size_factors', {name: False})}."
        )
    if (limits <= 0).any():
        raise ValueError(
            f"{option('detection_limit')} must be above 0 for modality {name!r}, not {limits.min():g}: give "
            "it in the units of the raw values."
        )
    return preparation.of(features=positions)(limits[None])[0]
