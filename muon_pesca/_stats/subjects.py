"""What tests need if the subject is the unit, and not the sample."""

from typing import Literal

import numpy as np

from .._core.arrays import Array, Index
from .._messages import some
from .._model import Stored
from .._study.outcomes import subject_codes, subject_means


def read_subjects(stored: Stored, given: str | Literal[False] | None, way_out: str) -> Index | None:
    """Number the subjects of the ``given`` column, or else of the fit's. ``way_out`` is for its loss."""
    name = stored.params.get("subjects") if given is None else given
    if name is None or name is False:
        return None
    try:
        codes = subject_codes(stored.data, name)
    except KeyError as error:
        if given is not None:
            raise
        raise KeyError(f"The fit had subjects={name!r}. {error.args[0]} {way_out}") from None
    if (unknown := (codes < 0) & stored.evidence.any(axis=1)).any():
        raise ValueError(
            f"The subjects column {name!r} has no value for {some(stored.data.obs_names[unknown])}. "
            "Fill it in, or leave those samples out."
        )
    return codes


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
