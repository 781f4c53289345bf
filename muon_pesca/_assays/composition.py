"""Taxa, as counts or shares: ``log2(x / 2**level + pseudocount)``.

The level is the mean log ratio of the detected taxa to the reference. Without zeros, that gives centred log
ratios but for the pseudocount. With them it leaves every zero at one value, where centring would give the
zeros a part of the sample's richness. A sample's total cancels, so counts and shares give much the same.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._core.arrays import Array, Mask, Values, as_dense
from .._core.parts import part_field
from .base import Survey, detected_logs
from .ratios import Ratios, row_means

_LEAST_SHARE = 0.1
# The ratio of the quartiles of shares, from which rare features were left out.
_EQUAL_TOTALS = 1.1


@dataclass(frozen=True, kw_only=True)
class Composition(Ratios):
    #: The smallest value that the median sample shows, at the typical level.
    pseudocount: float = part_field(saved="pseudocount", default=0.0)
    #: What the features add up to, if all samples add up to much the same. Formats up to 4 do not have it.
    whole: float | None = part_field(saved="whole", default=None)

    name = "composition"
    way_out = "If they are log ratios already, fit them without an assay."
    keeps = "seen in at least a tenth of the samples"

    def transformed(self, values: Values) -> Array:
        assert self.levels is not None
        return np.log2(as_dense(values) * np.exp2(-self.levels)[:, None] + self.pseudocount)

    def raw(self, prepared: Array) -> Array:
        return np.maximum(np.exp2(prepared) - self.pseudocount, 0) * np.exp2(self.shifts)

    def describe(self) -> str:
        return (
            f"log2({self.pseudocount:.3g} + x / s), where s is the geometric mean of a sample's ratios to "
            "the average sample in the features that it has"
        )

    @classmethod
    def common(cls, seen: Array, measured: int, totals: Array) -> Mask:
        return seen >= _LEAST_SHARE * measured

    @classmethod
    def learnt(cls, survey: Survey) -> Self:
        ratios = super().learnt(survey)
        ratios = replace(ratios, pseudocount=float(np.exp2(np.nanmedian(survey.by_sample(ratios._lowest)))))
        totals = survey.by_sample(lambda values: np.nansum(as_dense(values).astype(np.float64), axis=1))
        low, usual, high = np.quantile(totals[totals > 0], [0.25, 0.5, 0.75])
        return replace(ratios, whole=float(usual)) if high < _EQUAL_TOTALS * low else ratios

    def levels_in(self, values: Values) -> Array:
        ratios = self.log_ratios(values)
        return row_means(ratios, ~np.isnan(ratios))

    def _lowest(self, values: Values) -> Array:
        return np.fmin.reduce(detected_logs(values), axis=1) - self.levels_in(values)
