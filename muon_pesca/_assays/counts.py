"""Reads, also as salmon or RSEM estimate them: rounded, as DESeq2 does, for a count likelihood."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Mask, Values
from .base import Preparation, on_entries

# Low enough for single cells. The likelihood gives little weight to the low counts that remain.
FEWEST_SAMPLES, _LEAST_TOTAL = 3, 10
#: The log of a count stays below this, and a study's highest count does not.
HIGHEST_LOG = 25


@dataclass(frozen=True, kw_only=True)
class Counts(Preparation):
    name = "counts"
    likelihoods = ("negative_binomial", "poisson")
    keeps = f"seen in at least {FEWEST_SAMPLES} samples and {_LEAST_TOTAL} times in all"
    # A sample's depth counts them.
    reads_all = True
    keeps_sparse = True

    def transformed(self, values: Values) -> Values:
        return on_entries(np.rint, values)

    def raw(self, prepared: Array) -> Array:
        return prepared

    def describe(self) -> str:
        return "counts, with any estimates rounded"

    @classmethod
    def common(cls, seen: Array, measured: int, totals: Array) -> Mask:
        return (seen >= FEWEST_SAMPLES) & (totals.round() >= _LEAST_TOTAL)

    @classmethod
    def look_logged(cls, means: Array, highest: float, whole: bool) -> bool:
        return not whole and highest < HIGHEST_LOG
