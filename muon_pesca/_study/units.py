"""Noticing Gaussian values that are not on the scale of a model, which no check of single values can."""

from typing import NoReturn

import numpy as np
from scipy.special import ndtr

from .._assays import ASSAYS
from .._core.arrays import Array, Index
from .._core.result import Parameters
from .._messages import option, warn
from .._model import ModalityModel
from .statistics import Statistics

# No feature counts for more than this in a query's spread.
_MOST_VARIANCE_RATIO = 10.0
# In standard deviations of the median feature. One or two outlying samples can take a small query to three.
_FARTHEST = 5
# In standard errors.
_SURE = 4.0
# From log2 to natural logs is a factor of 1.44. Halving needs no second sign.
_STRETCHED, _GROSS = 1.25, 0.5
_FEWEST_TO_JUDGE, _FEWEST_FOR_SHIFT, _FEWEST_FOR_SPREAD = 3, 20, 5
# In standard deviations of the scores, of a factor that has this share of what all explain.
_MOST_SHIFT, _MATTERS = 0.5, 0.05


class OtherScale(ValueError):
    """The values are not on the model's scale, and no shift would put them there."""


def common_shift(
    part: ModalityModel,
    parameters: Parameters,
    variances: Array,
    statistics: Statistics,
    covariates: Array,
    score_variances: Array,
    *,
    has_offsets: bool,
) -> float:
    """Return by how much all of a query's features exceed the model's, or refuse values on another scale.

    ``variances`` are those that the model gives the features, and ``covariates`` the query's means.
    ``has_offsets`` says that the query gets an effect of its own for each feature.
    """
    counts = statistics.count
    used = (variances > 0) & (counts > 0)
    if used.sum() < _FEWEST_TO_JUDGE:
        return 0.0
    n, deviations = counts[used].max(), np.sqrt(variances[used])
    expected = (parameters.offsets + parameters.scale * (parameters.effects @ covariates))[used]
    if (limits := getattr(parameters.noise, "limits", None)) is not None:
        # What is detected has the mean of a truncated normal.
        above = np.nan_to_num((expected - limits[used]) / deviations, nan=np.inf).clip(-5, 10)
        expected = expected + deviations * np.exp(-(above**2) / 2) / (np.sqrt(2 * np.pi) * ndtr(above))
    distances, spreads = (
        (statistics.mean[used] - expected) / deviations,
        statistics.variance[used] / deviations**2,
    )
    loadings = (parameters.loadings * parameters.scale[:, None])[used] * np.sqrt(score_variances)
    many, typical = used.sum() >= _FEWEST_FOR_SHIFT, np.median(deviations)

    def fitted(*columns: Array) -> tuple[float, float]:
        predictors = np.column_stack([loadings, *columns]) / deviations[:, None]
        return _last_coefficient(predictors, distances, len(score_variances), 0.01 + 0.5 / n if many else 1)

    def refuse(evidence: str) -> NoReturn:
        cure = (
            "Give raw values"
            if part.assay in ASSAYS
            else "Transform and normalise the query as the reference was"
        )
        raise OtherScale(
            f"Modality {part.name!r} is not on the reference's scale: {evidence}. {cure}. If another lab "
            f"or platform is the cause, fit both cohorts together, with {option('batches')}."
        )

    ones = np.ones(len(expected))
    shift, error = fitted(ones)
    # Each sample's level is out already. And a few samples may differ in level by chance.
    if part.levels is not None or abs(shift) < max(_SURE * error, (0.1 + 0.9 / np.sqrt(n)) * typical):
        shift = 0.0
    spread = (
        np.sqrt(np.mean(np.minimum(spreads, _MOST_VARIANCE_RATIO))) if n >= _FEWEST_FOR_SPREAD else np.nan
    )
    squares = spreads * (1 - 1 / counts[used]) + (distances - shift / deviations) ** 2
    if (far := np.median(spreads if has_offsets else squares)) > _FARTHEST**2:
        refuse(f"its values lie about {np.sqrt(far):,.0f} standard deviations from the fitted ones")

    # A change of units, or of the logarithm's base, stretches the features' means and their spreads alike.
    stretch, error = 1.0, np.inf
    if np.std(expected) > typical and many:
        slope, error = fitted(ones, expected - expected.mean())
        stretch += slope
    elif shift and abs(expected.mean()) > 3 * typical:
        # Features of one mean show it in that alone, and so need their spreads to agree.
        stretch, error = 1 + shift / expected.mean(), abs(shift / expected.mean()) / (_SURE - 1)
    floored, z = np.mean(statistics.lowest[used] == 0) > 0.5, abs(stretch - 1) / error
    if z > _SURE and not floored and n >= _FEWEST_FOR_SPREAD and not _GROSS < stretch < 1 / _GROSS:
        refuse(f"its features' means are {stretch:.2f} times as far apart")
    if part.levels is None and not 1 / _STRETCHED < stretch < _STRETCHED:
        as_well = not floored if np.isnan(spread) else (spread - 1) / (stretch - 1) > 0.5
        alike = n >= _FEWEST_FOR_SHIFT and abs(stretch - spread) < 0.15 * spread
        if (z > _SURE and as_well) or (z > _SURE / 2 and alike):
            refuse(f"its values are about {stretch:.2f} times as far apart, as in other units or logarithms")
    if (
        n >= _FEWEST_FOR_SPREAD
        and np.mean(np.minimum(squares, _MOST_VARIANCE_RATIO)) < _GROSS**3
        and not floored
    ):
        refuse(f"its values vary only {spread:.2g} times as much")
    if shift and not many:
        refuse(f"its {used.sum()} features are all off by about {shift:.2g}, and are too few to correct that")
    return float(shift)


def _last_coefficient(predictors: Array, values: Array, n_factors: int, least: float) -> tuple[float, float]:
    """Return it with its standard error, from a robust regression with at least this much noise.

    The first coefficients are the query's mean scores, which may lie as far out as one sample's.
    """
    free = 1e-9 * np.sum(predictors**2, axis=0) + 1e-100
    prior = np.diag(np.where(np.arange(predictors.shape[1]) < n_factors, 1, free))
    residuals = values - np.median(values)
    for _ in range(5):
        variance = max((1.4826 * np.median(np.abs(residuals))) ** 2, least)
        weighted = predictors.T * 5 / (4 * variance + residuals**2)
        covariance = np.linalg.inv(weighted @ predictors + prior)
        coefficients = covariance @ (weighted @ values)
        residuals = values - predictors @ coefficients
    return coefficients[-1], np.sqrt(covariance[-1, -1])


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
