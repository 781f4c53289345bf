"""Values that are missing because they were too low to detect."""

from collections.abc import Sequence

import numpy as np

from .._messages import Message, option
from .excerpt import Excerpt, means, named

_SHARE_MISSING = 0.02
_FEWEST_FEATURES = 5
# A sign must be this large, as a correlation or in standard deviations, and this many standard errors.
_EFFECT, _STANDARD_ERRORS = 0.3, 4.0


def missing_when_low(excerpts: Sequence[Excerpt]) -> Message | None:
    affected = [
        excerpt
        for excerpt in excerpts
        if excerpt.likelihood.identity_link
        and 1 - excerpt.observed.mean() > _SHARE_MISSING
        and _gaps_are_expected_low(excerpt)
    ]
    if not affected:
        return None
    limits = dict.fromkeys((excerpt.name for excerpt in affected), "estimate")
    return Message(
        f"In {named(affected)}, low values are missing more often than high ones, so they would be imputed "
        "too high.",
        f"If NaN means too low to detect, pass {option('detection_limit', limits)}, or the limit itself.",
    )


def _gaps_are_expected_low(excerpt: Excerpt) -> bool:
    """The sign of a limit for each feature: the factors put its missing values below its observed ones."""
    observed = excerpt.observed
    expected = excerpt.scores @ excerpt.loadings.T
    spread = expected.std(axis=0)
    usable = (spread > 0) & observed.any(axis=0) & ~observed.all(axis=0)
    if usable.sum() < _FEWEST_FEATURES:
        return False
    gaps = (means(expected, observed) - means(expected, ~observed))[usable] / spread[usable]
    # Features that lack the same samples, as on two panels, are one piece of evidence and not many.
    n_patterns = len({column.tobytes() for column in observed.T[usable]})
    error = gaps.std(ddof=1) / np.sqrt(n_patterns)
    return n_patterns >= _FEWEST_FEATURES and bool(gaps.mean() > max(_EFFECT, _STANDARD_ERRORS * error))
