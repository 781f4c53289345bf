"""Choosing a likelihood from the values of a modality."""

import logging

import numpy as np

from .._core.likelihoods import LIKELIHOODS, Likelihood
from .._messages import decide, option
from .options import Options
from .statistics import Statistics

logger = logging.getLogger("muon_pesca")

#: What a modality is scanned with before its likelihood is known: it marks all but whole numbers.
PROBE = LIKELIHOODS["ordinal"]

# Single precision has no fractions above this, so that whole numbers there are no sign of counts.
_ALWAYS_WHOLE = 2**23
# Counts that never exceed 2 are mostly zeros, and their samples differ in depth by more than this share.
# Among few features, linked genotypes can make the totals differ as much.
_SHALLOW_MEAN, _UNEVEN_DEPTH, _FEWEST_FEATURES = 0.5, 0.2, 50
# Whole numbers within this span may be grades or calls, if they are not the low counts of sparse data.
_WIDEST_SCALE = 10


def guess_likelihood(
    name: str, statistics: Statistics, n_trials: float | None, choices: Options
) -> tuple[Likelihood, float | None]:
    """Return the likelihood and its trials. ``n_trials`` is a number that the user gave for any binomial."""
    likelihood, trials, reason = _guess(statistics, n_trials, choices)
    message = f"Modality {name!r}: guessed the {likelihood} likelihood, because {reason}."
    # The other guesses leave no doubt.
    if likelihood != "bernoulli" and not statistics.invalid.count and (trials is None or trials != n_trials):
        other = "ordinal" if likelihood == "gaussian" else "gaussian"
        decide(message, f"To change that, pass another, as in {option('likelihoods', {name: other})}.")
    else:
        logger.info("%s", message)
    return LIKELIHOODS[likelihood], trials


def _guess(statistics: Statistics, n_trials: float | None, choices: Options) -> tuple[str, float | None, str]:
    levels, lowest, highest = sorted(statistics.levels), statistics.lowest.min(), statistics.highest.max()
    counts = statistics.invalid.count == 0 and 0 <= lowest < _ALWAYS_WHOLE
    if levels == [0, 1]:
        return "bernoulli", None, "it has only 0 and 1"
    if counts and n_trials is not None and highest <= n_trials:
        return "binomial", n_trials, "it has whole numbers up to the number of trials"
    if len(levels) == 2:
        return "gaussian", None, "it has two values other than 0 and 1"
    if counts and highest == 2 and _uneven_depth(statistics):
        return "negative_binomial", None, "its samples differ in depth, as genotypes of 0, 1 and 2 would not"
    if counts and highest == 2:
        return "binomial", 2.0, "it has only 0, 1 and 2, as genotypes do (two trials)"
    if counts and choices.size_factors.value is None and _are_ratings(statistics):
        gaussian = choices.by_paper.value or choices.scale.named or choices.dispersion.named
        reason = f"it has ratings from {lowest:g} to {highest:g}"
        return "gaussian" if gaussian else "ordinal", None, reason
    if counts:
        return "negative_binomial", None, "it has whole numbers that are not negative"
    return "gaussian", None, "its values are not counts"


def _are_ratings(statistics: Statistics) -> bool:
    """Low counts have zeros, and thin out towards their highest, which few of the features reach."""
    lowest, highest = statistics.lowest.min(), statistics.highest.max()
    at_the_top = np.sum(statistics.highest == highest)
    capped = (
        at_the_top > max(np.count_nonzero(statistics.count) / 2, 2) and statistics.depths.mean > _SHALLOW_MEAN
    )
    return bool(highest - lowest <= _WIDEST_SCALE and (lowest > 0 or capped))


def _uneven_depth(statistics: Statistics) -> bool:
    """Say whether the samples' means differ by far more than independent features would make them."""
    depths, n_features = statistics.depths, np.count_nonzero(statistics.count)
    if n_features < _FEWEST_FEATURES or depths.mean > _SHALLOW_MEAN:
        return False
    by_chance = statistics.variance.sum() / n_features / (statistics.count.sum() / depths.count)
    return bool(depths.variance - by_chance > max(by_chance, (_UNEVEN_DEPTH * depths.mean) ** 2))
