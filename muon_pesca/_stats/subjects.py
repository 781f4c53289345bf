"""What tests need if the subject is the unit, and not the sample."""

import numpy as np
import pandas as pd

from .._core.arrays import Array, Index


def varies_within(subjects: Index, values: Array) -> bool:
    """Tell whether any subject's rows differ."""
    _, first, owners = np.unique(subjects, return_index=True, return_inverse=True)
    return not np.array_equal(values, values[first][owners])


def subject_means(subjects: Index, values: Array) -> Array:
    """Return a row per subject that occurs, in the order of their numbers."""
    _, first = np.unique(subjects, return_index=True)
    # Taken from each subject's first row, so that rounding cannot split tied values that never vary.
    start = values[first]
    steps = pd.DataFrame(values - start[np.searchsorted(subjects[first], subjects)])
    return start + steps.groupby(subjects).mean().to_numpy().reshape(start.shape)


def mean_is_zero(parts: Array, degrees: float) -> Array:
    """Return the p-value of a t test for each column of the subjects' contributions to a statistic.

    If a few subjects outweigh the rest it errs on the safe side, and no single one can make it small.
    """
    from scipy import stats

    squares = np.sum(parts**2, axis=0)
    share = parts.sum(axis=0) ** 2 / len(parts) / np.where((squares > 0) & (degrees >= 1), squares, np.nan)
    # If all subjects agree exactly, that is still only one pattern of signs.
    return np.maximum(stats.beta.cdf(1 - share, degrees / 2, 0.5), 0.5 ** (len(parts) - 1.0))


def variance_inflation(scores: Array, subjects: Index, contrasts: Array) -> Array:
    """Return, per column of scores, by how much a test of the subjects' means understates its variance.

    A mean of few samples is noisier than one of many. That matters if such subjects gather where the
    ``contrasts``, which have a row per subject, weigh most: in a small group, for example.
    """
    sizes, means = np.bincount(subjects), subject_means(subjects, scores)
    if np.ptp(sizes) == 0:
        return np.ones(scores.shape[1])
    within = np.sum((scores - means[subjects]) ** 2, axis=0) / (len(scores) - len(sizes))
    between = np.maximum(means.var(axis=0, ddof=1) - within * np.mean(1 / sizes), 0)
    variances = between + within / sizes[:, None] + np.finfo(float).tiny
    # The variance of the rank of a normal value, among values of the typical variance.
    of_ranks = np.arcsin(variances / (variances + np.exp(np.log(variances).mean(axis=0))))
    leverages = np.sum(contrasts**2, axis=1)
    return np.maximum(leverages @ of_ranks / leverages.sum() / of_ranks.mean(axis=0), 1)
