"""Values that need a transformation before a linear model suits them."""

from collections.abc import Sequence

import numpy as np

from .._core.arrays import Array, Mask
from .._messages import Message, option
from .excerpt import Excerpt, centred, means, named

_FEWEST_VALUES, _FEWEST_FOR_SPREAD, _FEWEST_POOLED = 10, 3, 100
# In natural logs: the deviation of the features' means, and the slope and R² of their spreads on them. Fewer
# features may be a panel with units of their own.
_SPAN, _SLOPE, _FIT, _MANY_FEATURES = 1.0, 0.7, 0.7, 30
# The usual value of a feature with zeros, in its standard deviations or, if they are smaller, in doublings.
_APART, _SHARE_OF_ZEROS = 4.0, 0.01
_WHOLE_SHARE = 0.2
_HIGHEST_LOG = 30
# Of the median feature. A log-normal whose logs have this spread has a skewness of 1.75, and shows about 1.
_SKEWNESS, _LOG_SPREAD = 1.0, 0.5
# Counts reach down to 1, whereas an instrument's intensities start far above it.
_SMALL_COUNT, _SMALL_SHARE = 100, 0.01
# Relative abundances also lie between 0 and 1, but nearly all of them close to 0.
_LOWEST_MEAN_FRACTION = 0.1


def needs_logs(excerpt: Excerpt) -> bool:
    if excerpt.assay or not _may_be_intensities(excerpt):
        return False
    values = excerpt.values
    # The weaker signs also arise in logs of low counts.
    weaker = not 1 < excerpt.extremes[1] < _HIGHEST_LOG
    return _skewed(values) or (weaker and (_ratios_are_skewed(values) or _spreads_follow_means(values)))


def unlogged(excerpts: Sequence[Excerpt]) -> Message | None:
    if not excerpts:
        return None
    assays = {excerpt.name: _likely_assay(excerpt) for excerpt in excerpts}
    problem = f"The values of {named(excerpts)} are strongly skewed, which gives false factors."
    if whole := [e for e in excerpts if e.likelihood.has_depth and assays[e.name] == "intensity"]:
        problem += (
            f" Those of {named(whole)} were fitted as counts, but look like intensities: hardly any is small."
        )
    return Message(
        problem,
        f"If they are raw, pass {option('assay', assays)}; the choices are 'intensity', 'composition' and "
        f"'counts'. If not, take logs with {option('assay', dict.fromkeys(assays, 'log'))}.",
    )


def fractions(excerpts: Sequence[Excerpt]) -> Message | None:
    affected = [excerpt for excerpt in excerpts if _are_fractions(excerpt)]
    if not affected:
        return None
    assays = {excerpt.name: "composition" if excerpt.closed else "fraction" for excerpt in affected}
    return Message(
        f"The values of {named(affected)} lie between 0 and 1, and a Gaussian fit predicts beyond that "
        "range.",
        f"Pass {option('assay', assays)}, or fit M-values, or the counts with {option('n_trials')}.",
    )


def zeros_for_missing(excerpts: Sequence[Excerpt]) -> Message | None:
    affected = [excerpt for excerpt in excerpts if _zeros_stand_apart(excerpt)]
    if not affected:
        return None
    assays = dict.fromkeys((excerpt.name for excerpt in affected), "intensity")
    return Message(
        f"The zeros of {named(affected)} lie far below the other values, and look like missing values. They "
        "are fitted as measurements, which hides factors.",
        f"Fit the raw values with {option('assay', assays)}, or mark the zeros as missing.",
    )


def noted_as_raw(excerpts: Sequence[Excerpt]) -> Message | None:
    """Suggest the assay that a file noted, unless it would change little or another warning names one."""
    affected = [
        excerpt
        for excerpt in excerpts
        if excerpt.noted_assay
        and not (excerpt.noted_assay == "counts" and excerpt.likelihood.has_depth)
        and not (_are_fractions(excerpt) or _zeros_stand_apart(excerpt))
    ]
    if not affected:
        return None
    assays = {excerpt.name: excerpt.noted_assay for excerpt in affected}
    return Message(
        f"The values of {named(affected)} were raw when they were read, and are fitted as they are.",
        f"If they are still raw, pass {option('assay', assays)}. If not, "
        f"{option('assay', dict.fromkeys(assays))} silences this.",
    )


def _likely_assay(excerpt: Excerpt) -> str:
    if excerpt.noted_assay:
        return excerpt.noted_assay
    if excerpt.closed:
        return "composition"
    # Most estimated counts are whole, and many are small.
    positive = excerpt.values[excerpt.values > 0]
    small = positive[positive < _SMALL_COUNT]
    counts = len(small) >= _SMALL_SHARE * len(positive) and np.mean(small % 1 == 0) > _WHOLE_SHARE
    return "counts" if counts else "intensity"


def _zeros_stand_apart(excerpt: Excerpt) -> bool:
    values = excerpt.values
    if excerpt.assay not in ("", "log") or not excerpt.likelihood.identity_link or excerpt.extremes[0] != 0:
        return False
    gappy = (values == 0).any(axis=0) & ((values > 0).sum(axis=0) >= _FEWEST_FOR_SPREAD)
    if gappy.sum() < _FEWEST_VALUES or np.mean(values == 0) < _SHARE_OF_ZEROS:
        return False
    values = values[:, gappy]
    usual = np.median(means(values, values > 0))
    return bool(usual > _APART * max(_shape(values, values > 0)[1], 1))


def _are_fractions(excerpt: Excerpt) -> bool:
    lowest, highest = excerpt.extremes
    if excerpt.assay or not excerpt.likelihood.identity_link or lowest < 0 or highest > 1:
        return False
    values = excerpt.values[excerpt.observed]
    return bool(values.mean() > _LOWEST_MEAN_FRACTION and ((lowest < values) & (values < highest)).any())


def _may_be_intensities(excerpt: Excerpt) -> bool:
    values = excerpt.values
    if excerpt.likelihood.has_depth:
        return bool(((values > 0) & (values < _SMALL_COUNT)).sum() < _SMALL_SHARE * (values > 0).sum())
    # Subtracting a background leaves a few intensities slightly below zero.
    lowest, highest = excerpt.extremes
    return excerpt.likelihood.identity_link and lowest >= -0.001 * highest and not _are_fractions(excerpt)


def _skewed(values: Array) -> bool:
    """Say whether logs would cure a skew. Zeros are left out, since they skew logged sparse data too."""
    positive = values > 0
    usable = positive.sum(axis=0) >= _FEWEST_VALUES
    if not usable.any():
        return False
    values, positive = values[:, usable], positive[:, usable]
    skewness, _ = _shape(values, positive)
    if skewness < _SKEWNESS:
        return False
    log_skewness, log_spread = _shape(np.log(np.where(positive, values, 1)), positive)
    return log_spread > _LOG_SPREAD and abs(log_skewness) < skewness / 2


def _ratios_are_skewed(values: Array) -> bool:
    """Few samples show no skew in one feature, but do in all features' ratios to their usual values."""
    positive = (values > 0) & ((values > 0).sum(axis=0) >= _FEWEST_FOR_SPREAD)
    ratios = np.exp(centred(np.log(np.where(positive, values, 1)), positive))[positive]
    return len(values) < _FEWEST_VALUES and len(ratios) >= _FEWEST_POOLED and _skewed(ratios[:, None])


def _spreads_follow_means(values: Array) -> bool:
    """Say whether the features span orders of magnitude, each with a spread in proportion."""
    values = values[:, (values > 0).sum(axis=0) >= _FEWEST_FOR_SPREAD]
    spreads = np.sqrt(means(centred(values, values > 0) ** 2, values > 0))
    usual = means(values, values > 0)
    varying = spreads > 1e-9 * usual
    if varying.sum() < _MANY_FEATURES:
        return False
    (of_means, both), (_, of_spreads) = np.cov(np.log([usual[varying], spreads[varying]]))
    return bool(of_means > _SPAN**2 and both > _SLOPE * of_means and both**2 > _FIT * of_means * of_spreads)


def _shape(values: Array, where: Mask) -> tuple[float, float]:
    """Return the median skewness and standard deviation of the columns."""
    deviations = centred(values, where)
    spread = np.sqrt(means(deviations * deviations, where))
    deviations /= np.where(spread > 0, spread, 1)
    return float(np.median(means(deviations * deviations * deviations, where))), float(np.median(spread))
