"""How well predictions match an outcome, with a 95% interval.

Each metric is a ratio of sums over samples. Its variance is the sum of the subjects' squared influences
on that ratio, so the samples of one subject count as one piece of evidence. Only samples of the same batch
are compared.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import TINY, Array, Index, Mask
from .confounding import centred

# Comparing every event with every time takes the square of this.
_MOST_TIMES = 5000


class Score(NamedTuple):
    value: float = np.nan
    low: float = np.nan
    high: float = np.nan


class _Pairs(NamedTuple):
    """Per sample: the pairs that it is part of, and how many of them are in the right order."""

    right: Array
    total: Array
    #: The most independent comparisons that the pairs can be worth.
    worth: float


def auc(probabilities: Array, classes: Index, subjects: Index, inflation: float, batches: Index) -> Score:
    """Return the mean over the classes of the area under the ROC curve of one against the rest."""
    pairs, present = [], np.unique(classes)
    if len(present) < 2:
        return Score()
    # Of two classes, one repeats the comparisons of the other.
    for number in present[1:] if probabilities.shape[1] == 2 else present:
        right, total, worth = np.zeros(len(classes)), np.zeros(len(classes)), 0.0
        for batch in np.unique(batches):
            inside, outside = (
                (batches == batch) & (classes == number),
                (batches == batch) & (classes != number),
            )
            ours, theirs = probabilities[inside, number], probabilities[outside, number]
            right[inside], right[outside] = _below(ours, theirs), len(ours) - _below(theirs, ours)
            total[inside], total[outside] = len(theirs), len(ours)
            worth += _worth(subjects[inside], subjects[outside])
        if total.any():
            pairs.append(_Pairs(right, total, worth))
    return _share_right(pairs, subjects, inflation) if pairs else Score()


def concordance(
    risks: Array, times: Array, events: Mask, subjects: Index, inflation: float, batches: Index
) -> Score:
    """Return Harrell's C: of the pairs whose first event is known, the share where it had the higher risk."""
    few = slice(_MOST_TIMES)
    risks, times, events, subjects = risks[few], times[few], events[few], subjects[few]
    first = events[:, None] & ((times[:, None] < times) | ((times[:, None] == times) & ~events))
    first &= batches[few, None] == batches[few]
    if not first.any():
        return Score()
    halves = first * ((risks[:, None] > risks).astype(np.int8) + (risks[:, None] >= risks))
    right, total = halves.sum(axis=0) + halves.sum(axis=1), first.sum(axis=0) + first.sum(axis=1)
    worth = 4.0 * len(np.unique(subjects[events]))
    return _share_right([_Pairs(right / 2, total, worth)], subjects, inflation)


def r2(predictions: Array, values: Array, subjects: Index, inflation: float, batches: Index) -> Score:
    """Return ``1 - sum((y - prediction)²) / sum((y - mean(y))²)``. The interval is that of log(1 - R²)."""
    predictions, values = centred(np.column_stack([predictions, values]), batches).T
    errors, spread = (values - predictions) ** 2, (values - values.mean()) ** 2
    if not np.ptp(values):
        return Score()
    left = errors.sum() / spread.sum()
    influence = errors / max(errors.sum(), TINY * spread.sum()) - spread / spread.sum()
    variance, quantile = _variance(influence, subjects)
    reach = np.exp(quantile * np.sqrt(inflation * variance))
    return Score(1 - left, 1 - left * reach, 1 - left / reach)


def _below(values: Array, others: Array) -> Array:
    """Count the others below each value, and half of those that tie with it."""
    others = np.sort(others)
    return (np.searchsorted(others, values, "left") + np.searchsorted(others, values, "right")) / 2


def _worth(*sides: Index) -> float:
    """Each side has the subjects of its samples."""
    m, n = (len(side if np.isin(sides[0], sides[1]).any() else np.unique(side)) for side in sides)
    return 4 * m * n / (m + n)


def _variance(influence: Array, subjects: Index) -> tuple[float, float]:
    """Return the variance between subjects, and Student's quantile for their number; NaN for one subject."""
    from scipy.special import stdtrit

    sums = np.bincount(np.unique(subjects, return_inverse=True)[1], influence)
    return float(sums @ sums) * len(sums) / max(len(sums) - 1, 1), float(stdtrit(len(sums) - 1, 0.975))


def _share_right(pairs: list[_Pairs], subjects: Index, inflation: float) -> Score:
    """The interval is Wilson's for as many trials as give the same variance, so it has a width at 1 too."""
    shares = [comparison.right.sum() / comparison.total.sum() for comparison in pairs]
    influences = [
        2 * (comparison.right - p * comparison.total) / comparison.total.sum()
        for comparison, p in zip(pairs, shares, strict=True)
    ]
    share, (variance, quantile) = float(np.mean(shares)), _variance(np.mean(influences, axis=0), subjects)
    trials = len(pairs) ** 2 / sum(1 / comparison.worth for comparison in pairs)
    if variance > TINY:
        trials = min(trials, share * (1 - share) / variance)
    pull = inflation * quantile**2 / trials
    middle, reach = share + pull / 2, np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    ends = np.clip([(middle - reach) / (1 + pull), (middle + reach) / (1 + pull)], [0, share], [share, 1])
    return Score(share, *ends.tolist())
