"""Choosing a likelihood from the values of a modality."""

import logging

import numpy as np

from .._core.likelihoods import LIKELIHOODS, Likelihood
from .._messages import option, warn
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
    name: str, statistics: Statistics, n_trials: float | None
) -> tuple[Likelihood, float | None]:
    """Return the likelihood and its trials. ``n_trials`` is a number that the user gave for any binomial."""
    likelihood, trials, reason = _guess(name, statistics, n_trials)
    message = f"Modality {name!r}: guessed the {likelihood} likelihood, because {reason}."
    # Ratings and rounded measurements look like counts, so this guess is at the level that shows by default.
    if trials is None and _like_levels(statistics):
        logger.warning(
            "%s If its few whole numbers are ordered levels, such as grades or copy-number calls, pass %s.",
            message,
            option("likelihoods", {name: "ordinal"}),
        )
    elif likelihood == "negative_binomial" or (likelihood == "binomial" and trials != n_trials):
        logger.warning("%s To confirm or change that, pass %s.", message, option("likelihoods"))
    else:
        logger.info("%s", message)
    return LIKELIHOODS[likelihood], trials


def _guess(name: str, statistics: Statistics, n_trials: float | None) -> tuple[str, float | None, str]:
    levels, highest = sorted(statistics.levels), np.max(statistics.highest)
    counts = statistics.invalid.count == 0 and 0 <= np.min(statistics.lowest) < _ALWAYS_WHOLE
    if levels == [0, 1]:
        return "bernoulli", None, "it has only 0 and 1"
    if counts and n_trials is not None and highest <= n_trials:
        return "binomial", n_trials, f"it has whole numbers up to {option('n_trials', int(n_trials))}"
    if len(levels) == 2:
        warn(
            f"Modality {name!r} has only the values {levels[0]:g} and {levels[1]:g}, and is fitted as "
            "Gaussian.",
            "If it is binary, recode it as 0 and 1 for the Bernoulli likelihood. If not, the fit is right, "
            f"and {option('likelihoods', {name: 'gaussian'})} silences this.",
        )
        return "gaussian", None, "it has two values other than 0 and 1"
    if counts and highest == 2 and _uneven_depth(statistics):
        warn(
            f"Modality {name!r} has only 0, 1 and 2, as genotypes do, but its samples differ in depth, so it "
            "is fitted as shallow counts.",
            f"Confirm that with {option('likelihoods', {name: 'negative_binomial'})}, or pass "
            f"{option('n_trials', {name: 2})} for genotypes.",
        )
        return "negative_binomial", None, "it has small whole numbers of uneven depth"
    if counts and highest == 2:
        return "binomial", 2.0, "it has only 0, 1 and 2, as genotypes do (two trials)"
    if counts:
        return "negative_binomial", None, "it has whole numbers that are not negative"
    return "gaussian", None, "its values are not counts"


def _like_levels(statistics: Statistics) -> bool:
    lowest, highest = np.min(statistics.lowest), np.max(statistics.highest)
    few = not statistics.invalid.count and len(statistics.levels) > 2 and highest - lowest <= _WIDEST_SCALE
    return bool(few and (lowest < 0 or statistics.depths.mean > _SHALLOW_MEAN))


def _uneven_depth(statistics: Statistics) -> bool:
    """Say whether the samples' means differ by far more than independent features would make them."""
    depths, n_features = statistics.depths, np.count_nonzero(statistics.count)
    if n_features < _FEWEST_FEATURES or depths.mean > _SHALLOW_MEAN:
        return False
    by_chance = statistics.variance.sum() / n_features / (statistics.count.sum() / depths.count)
    return bool(depths.variance - by_chance > max(by_chance, (_UNEVEN_DEPTH * depths.mean) ** 2))
