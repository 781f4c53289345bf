"""Proteins and metabolites: ``log2(x) - level``, where 0 is a value that was not detected.

The level is the mean of the middle half of a sample's log ratios to the reference. Probabilistic quotient
normalisation takes their median, whose larger error is common to all features, and shows as a false factor.
"""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Mask, Values
from .base import detected_logs
from .ratios import Ratios, row_means

_LEAST_SHARE = 0.5
# Logs are small numbers of one magnitude, whereas raw features span several.
_HIGHEST_LOG, _LOWEST_USUAL_LOG, _NARROW = 50, 3, 4


@dataclass(frozen=True, kw_only=True)
class Intensity(Ratios):
    name = "intensity"
    arguments = ("detection_limit", "size_factors")
    keeps = "detected in at least half of the samples"
    hides_zeros = True

    def transformed(self, values: Values) -> Array:
        return detected_logs(values) - self.shifts

    def raw(self, prepared: Array) -> Array:
        return np.exp2(prepared + self.shifts)

    def describe(self) -> str:
        logs = "log2 of the intensities"
        if self.levels is not None:
            logs += ", less each sample's trimmed mean log ratio to the average sample"
        return f"{logs}, with 0 taken as not detected"

    @classmethod
    def common(cls, seen: Array, measured: int, totals: Array) -> Mask:
        return seen >= _LEAST_SHARE * measured

    @classmethod
    def look_logged(cls, means: Array, highest: float, whole: bool) -> bool:
        usual = np.median(means)
        return bool(usual > _LOWEST_USUAL_LOG and highest < min(_HIGHEST_LOG, _NARROW * usual))

    def levels_in(self, values: Values) -> Array:
        ratios = np.sort(self.log_ratios(values), axis=1)
        counts, ranks = np.sum(~np.isnan(ratios), axis=1, keepdims=True), np.arange(ratios.shape[1])
        return row_means(ratios, (counts // 4 <= ranks) & (ranks < counts - counts // 4))
