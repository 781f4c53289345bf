"""Which assay a modality's values plainly come from. Shapes are judged feature by feature, free of units."""

import numpy as np

from .._assays import ASSAYS
from .._core.arrays import Array
from .excerpt import FEWEST_VALUES, Excerpt, median_skewness

# No log is as large as this. Smaller values pass for raw only if their logs spread widely.
_HIGHEST_LOG, _WIDE, _NARROW = 50, 0.5, 0.1
_STANDARD_ERRORS = 3.0
# Subtracting a background leaves this share of intensities below 0, at most.
_NEGATIVE = 0.05
# Counts reach down to 1, whereas an instrument's intensities start far above it.
_SMALL_COUNT, _FEW, _LARGE_COUNT = 20, 0.005, 1000
# Estimated counts are whole wherever the reads were unambiguous, and normalised ones hardly ever.
_WHOLE_SHARE = 0.2
# Sampling alone does not miss a taxon that usually has this many reads.
_SURELY_SEEN = 10
# The share of a sample's commonest taxon, and the spread of logs that a count likelihood cannot follow.
_DOMINANT, _VERY_WIDE = 0.1, 1.5


def recognise(excerpt: Excerpt) -> tuple[str, str] | None:
    """Return the assay and the reason, or None for values that are to be fitted as they are."""
    observed = excerpt.observed
    if not excerpt.positive.size or np.mean(observed < 0) > _NEGATIVE or len(np.unique(observed)) <= 2:
        return None
    if _are_shares(excerpt):
        return "composition", "each sample adds up to the whole"
    for name in ("fraction", "percentage"):
        if _are_bounded(excerpt, ASSAYS[name].highest):
            return name, f"the values lie between 0 and {ASSAYS[name].highest:g}"
    if excerpt.whole and observed.min() >= 0:
        if _are_dominated(excerpt):
            return "composition", "a few features dominate each sample's counts, as taxa do"
        if _are_counts(observed):
            return None
    elif _are_estimated_counts(excerpt):
        return "counts", "many values are small whole numbers, as in estimated counts"
    elif excerpt.singletons > 1 / 3 and observed.min() == 0 and observed.max() > _HIGHEST_LOG:
        return "log", "the values are sparse counts that were normalised, but not logged"
    if not _need_logs(excerpt):
        return None
    if _are_closed(excerpt) or np.mean(observed == 0) > 0.5:
        return "composition", "the values are skewed relative abundances"
    return "intensity", "the values are skewed, and their logs are less so"


def still_raw(noted: str, excerpt: Excerpt) -> bool:
    """Tell whether values have not been transformed since their file was read and its assay noted."""
    kind, observed = ASSAYS[noted], excerpt.observed
    if not excerpt.positive.size or observed.min() < 0 or observed.max() > kind.highest:
        return False
    if noted == "counts":
        return excerpt.whole or _are_estimated_counts(excerpt)
    if np.isfinite(kind.highest) or excerpt.whole or observed.max() > _HIGHEST_LOG:
        return True
    return _are_closed(excerpt) or _need_logs(excerpt)


def _need_logs(excerpt: Excerpt) -> bool:
    """Zeros are left out, since they skew logged sparse data too."""
    positive = excerpt.positive
    skewness, of_logs = median_skewness(positive), median_skewness(np.log(positive))
    counts = np.count_nonzero(positive > 0, axis=0)
    if skewness < _STANDARD_ERRORS * np.sqrt(6 / counts.sum()):
        return False
    if np.median(np.nanmax(positive, axis=0)) > _HIGHEST_LOG:
        return excerpt.log_spread > _NARROW and skewness > -of_logs / 2
    if _nearly_add_up(excerpt):
        return excerpt.log_spread > _WIDE and skewness > -of_logs / 2
    # log1p and arcsinh leave the low features skewed, but not the high ones.
    highest = np.argsort(-np.nanmean(positive, axis=0) * counts)[: max(len(counts) // 10, 5)]
    high_too = median_skewness(positive[:, highest]) > -median_skewness(np.log(positive[:, highest])) * 2
    # A few values cannot show much skew.
    strong = skewness > max(2 * abs(of_logs), min(1, np.sqrt(np.median(counts)) / 5))
    return excerpt.log_spread > _WIDE and strong and high_too and not _are_logs_of_counts(excerpt)


def _are_logs_of_counts(excerpt: Excerpt) -> bool:
    """Undoing log1p gives whole multiples of a sample's or feature's smallest value, as in muon's CLR."""
    counts = np.expm1(np.minimum(excerpt.positive, _HIGHEST_LOG))
    for axis in (0, 1):
        multiples = counts / np.fmin.reduce(counts, axis=axis, keepdims=True)
        # Near 0, log1p changes nothing.
        telling = multiples[(multiples > 1.5) & (multiples < 100) & (counts > 0.3)]
        if len(telling) and np.mean(np.abs(telling - np.rint(telling)) < 0.01) > 0.5:
            return True
    return False


def _are_closed(excerpt: Excerpt) -> bool:
    low, high = np.quantile(excerpt.totals, [0.1, 0.9])
    return bool(high < 1.02 * low) or _nearly_add_up(excerpt)


def _nearly_add_up(excerpt: Excerpt) -> bool:
    """The totals fall short of a usual whole only by the features that were filtered out."""
    usual, highest = np.median(excerpt.totals), excerpt.totals.max()
    return any(usual > 0.8 * whole and highest < 1.005 * whole for whole in (1, 100, 1e6))


def _are_shares(excerpt: Excerpt) -> bool:
    """The totals are 1 or 100, far more exactly than independent features would make them."""
    by_chance = np.sqrt(np.nanvar(excerpt.values, axis=0).sum())
    error = min(np.quantile(np.abs(excerpt.totals - whole), 0.9) for whole in (1, 100))
    return bool(error < 0.1 * by_chance and excerpt.observed.min() >= 0 and excerpt.values.shape[1] > 1)


def _are_bounded(excerpt: Excerpt, whole: float) -> bool:
    values, observed = excerpt.values / whole, excerpt.observed / whole
    if observed.min() < 0 or observed.max() > 1:
        return False
    # Features that were stretched to run from 0 to 1 all reach 1, but seldom.
    if np.mean(np.isclose(values, 1).any(axis=0)) > 0.75 and np.mean(observed > 0.999) < 3 / len(values):
        return False
    if whole > 1:
        return bool(np.sum(np.nanmax(values, axis=0) > 0.9) >= max(3, 0.1 * values.shape[1]))
    # Relative abundances also lie between 0 and 1, but nearly all of them close to 0.
    means = np.nanmean(values, axis=0)
    near_an_end = np.minimum(means, 1 - means) < 3 * np.nanstd(values, axis=0)
    return bool(np.mean(near_an_end) > 0.1 and observed.mean() > 0.05 and np.median(excerpt.totals) > 1)


def _are_counts(observed: Array) -> bool:
    """Rounded intensities are nearly all large, or have zeros but hardly any ones."""
    counts = observed[observed > 0]
    if np.mean(counts < _SMALL_COUNT) <= _FEW and np.median(counts) > _LARGE_COUNT:
        return False
    ones = np.count_nonzero(counts == 1)
    return bool(ones > _FEW * len(counts) or len(observed) - len(counts) < _SMALL_COUNT * (ones + 1))


def _are_dominated(excerpt: Excerpt) -> bool:
    values, positive = excerpt.values, excerpt.positive
    if np.median(np.fmax.reduce(values, axis=1) / np.nansum(values, axis=1).clip(1)) < _DOMINANT:
        return False
    if np.mean(excerpt.observed == 0) < 0.1:
        return False
    abundant = np.nanmean(np.log(positive), axis=0) > np.log(_SURELY_SEEN)
    absent = np.mean(values == 0, axis=0)[(values > 0).sum(axis=0) >= FEWEST_VALUES] > 0.1
    return bool(excerpt.log_spread > _VERY_WIDE or np.mean(abundant & absent) > 1 / 3)


def _are_estimated_counts(excerpt: Excerpt) -> bool:
    positive = excerpt.observed[excerpt.observed > 0]
    small = positive[positive < _SMALL_COUNT]
    if excerpt.observed.min() != 0 or positive.max() < _HIGHEST_LOG or len(small) <= _FEW * len(positive):
        return False
    # A table of mixed measurements has features that are whole throughout, and others that never are.
    mixed = (excerpt.positive % 1 == 0).any(axis=0).mean() > 0.5
    return bool(mixed and np.mean(small % 1 == 0) > _WHOLE_SHARE and np.mean(small % 0.5 != 0) > _FEW)
