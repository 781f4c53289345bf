"""The numbers behind the figures of a prediction: ROC curves, the confusion matrix and calibration."""

import numpy as np
from scipy.special import ndtri, stdtrit

from .._core.arrays import Array, Index, Mask

_Z = float(ndtri(0.975))
_MOST_BINS, _FEWEST_BINS, _PER_BIN = 10, 3, 20


def roc(probabilities: Array, inside: Mask) -> tuple[Array, Array, Array]:
    """Return thresholds, with the sensitivity and specificity of calling a sample that reaches them."""
    thresholds = np.append(np.inf, np.unique(probabilities)[::-1])
    missed, spared = (
        np.searchsorted(np.sort(probabilities[side]), thresholds) / side.sum() for side in (inside, ~inside)
    )
    return thresholds, 1 - missed, spared


def confusion(classes: Index, called: Index, n_classes: int) -> Index:
    """Count the samples of each true class (a row) that were called each class."""
    return np.bincount(classes * n_classes + called, minlength=n_classes**2).reshape(n_classes, n_classes)


def share(hits: Mask, subjects: Index) -> tuple[float, float, float]:
    """Return the share of hits with Wilson's 95% interval, in which a subject is one trial."""
    if not len(hits):
        return np.nan, np.nan, np.nan
    value, pull = float(hits.mean()), _Z**2 / len(np.unique(subjects))
    middle, reach = value + pull / 2, np.sqrt(pull * value * (1 - value) + pull**2 / 4)
    return value, max((middle - reach) / (1 + pull), 0), min((middle + reach) / (1 + pull), 1)


def mean(values: Array, subjects: Index) -> tuple[float, float, float]:
    """Return the mean with Student's 95% interval, in which a subject is one observation."""
    value, n = float(values.mean()), len(np.unique(subjects))
    reach = stdtrit(n - 1, 0.975) * values.std() / np.sqrt(n - 1) if n > 1 else np.nan
    return value, value - reach, value + reach


def bins(values: Array, n: int | None = None) -> Index:
    """Number groups of about equal size, from low values to high. Equal values stay together."""
    n = n or int(np.clip(len(values) // _PER_BIN, _FEWEST_BINS, _MOST_BINS))
    return np.searchsorted(np.quantile(values, np.arange(1, n) / n), values)
