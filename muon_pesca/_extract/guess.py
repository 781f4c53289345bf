"""Choosing a likelihood from the values of a modality."""

import logging

import numpy as np

from .._core.likelihoods import LIKELIHOODS, Likelihood
from .._messages import warn
from .statistics import Statistics

logger = logging.getLogger("muon_pesca")

#: What a modality is scanned with before its likelihood is known: values that this marks are no counts.
PROBE = LIKELIHOODS["negative_binomial"]

# Single precision has no fractions above this, so that whole numbers there are no sign of counts.
_ALWAYS_WHOLE = 2**23


def guess_likelihood(
    name: str, statistics: Statistics, n_trials: float | None
) -> tuple[Likelihood, float | None]:
    """Return the likelihood and its trials. ``n_trials`` is a number that the user gave for any binomial."""
    likelihood, trials, reason = _guess(name, statistics, n_trials)
    logger.info("Modality %r: guessed the %s likelihood, because %s.", name, likelihood, reason)
    return LIKELIHOODS[likelihood], trials


def _guess(name: str, statistics: Statistics, n_trials: float | None) -> tuple[str, float | None, str]:
    levels, highest = sorted(statistics.levels), np.max(statistics.highest)
    counts = statistics.invalid.count == 0 and np.min(statistics.lowest) < _ALWAYS_WHOLE
    if levels == [0, 1]:
        return "bernoulli", None, "it has only 0 and 1"
    if counts and n_trials is not None and highest <= n_trials:
        return "binomial", n_trials, f"it has whole numbers up to n_trials={n_trials:g}"
    if len(levels) == 2:
        warn(
            f"Modality {name!r} has only the values {levels[0]:g} and {levels[1]:g}, and is fitted as "
            "Gaussian. If it is binary, recode it as 0 and 1 for the Bernoulli likelihood. If not, the fit "
            f"is right, and likelihoods={{{name!r}: 'gaussian'}} in tl.fit silences this."
        )
        return "gaussian", None, "it has two values other than 0 and 1"
    if counts and highest == 2:
        return "binomial", 2.0, "it has only 0, 1 and 2, as genotypes do (two trials)"
    if counts:
        return "negative_binomial", None, "it has whole numbers that are not negative"
    return "gaussian", None, "its values are not counts"
