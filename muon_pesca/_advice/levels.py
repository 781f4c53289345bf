"""Samples that each have their own level in a modality."""

from collections.abc import Sequence

import numpy as np

from .._core.arrays import Array
from .._messages import Message, option
from .excerpt import Excerpt, means

# Among a few features, a real factor may well raise them all alike.
FEWEST_FEATURES = 20
_SHARE_OF_VARIANCE = 0.2
# A shift moves every feature by as much. Biology that moves them all one way does so unevenly.
_SPREAD_OF_SLOPES = 0.25
_CORRELATION = 0.7


def shifted_samples(excerpts: Sequence[Excerpt]) -> Message | None:
    affected = {
        excerpt.name: f"Factor{factor + 1} follows the samples' means in modality {excerpt.name!r}"
        for excerpt in excerpts
        if (factor := _factor_of_levels(excerpt)) is not None
    }
    if not affected:
        return None
    return Message(
        f"{', and '.join(affected.values())}: all features rise and fall together.",
        "If that is the amount of material and not biology, normalise the samples: subtract each one's "
        f"median, or fit the raw values with {option('assay', dict.fromkeys(affected, 'intensity'))}.",
    )


def sample_levels(excerpt: Excerpt) -> Array | None:
    """Return the samples' means, if they stand for a shift of all features."""
    if not excerpt.likelihood.identity_link or excerpt.values.shape[1] < FEWEST_FEATURES:
        return None
    deviations, observed = excerpt.deviations, excerpt.observed
    levels = means(deviations, observed, axis=1)
    of_levels, total = (levels * levels) @ observed, (deviations * deviations).sum(axis=0)
    if of_levels.sum() <= _SHARE_OF_VARIANCE * total.sum():
        return None
    usable = (of_levels > 0) & (observed.sum(axis=0) > 2)
    if usable.sum() < FEWEST_FEATURES:
        return None
    of_levels, total, counts = of_levels[usable], total[usable], observed.sum(axis=0)[usable]
    slopes = (levels @ deviations)[usable] / of_levels
    by_chance = (total / of_levels - slopes**2) / (counts - 2)
    return None if slopes.var() - by_chance.mean() > _SPREAD_OF_SLOPES**2 else levels


def _factor_of_levels(excerpt: Excerpt) -> int | None:
    """Return the position of the factor that stands for such a shift, if there is one."""
    active = np.flatnonzero(excerpt.loadings.any(axis=0))
    if not len(active) or (levels := sample_levels(excerpt)) is None:
        return None
    scores = excerpt.scores[:, active] - excerpt.scores[:, active].mean(axis=0)
    lengths = np.linalg.norm(scores, axis=0) * np.linalg.norm(levels - levels.mean())
    correlations = np.abs(levels @ scores) / np.where(lengths > 0, lengths, 1)
    # The axes that a sparse prior chooses can spread a shift over several factors.
    together = np.linalg.norm(scores @ np.linalg.lstsq(scores, levels)[0]) / np.linalg.norm(
        levels - levels.mean()
    )
    return int(active[correlations.argmax()]) if together > _CORRELATION else None
