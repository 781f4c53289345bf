"""Methylation and other fractions: M-values, ``log2((x + e) / (1 - x + e))``."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Values, as_dense
from .._core.parts import part_field
from .base import Preparation


@dataclass(frozen=True, kw_only=True)
class Fraction(Preparation):
    #: The e above. On arrays it is usual to add 100 to both signals, whose sum is in the thousands.
    pseudocount: float = part_field(saved="pseudocount", default=0.01)

    name = "fraction"
    highest = 1.0
    expects = "values from 0 to 1"
    way_out = "Divide percentages by 100, and fit M-values without an assay."

    def transformed(self, values: Values) -> Array:
        dense = as_dense(values).astype(np.float64) / self.highest
        return np.log2((dense + self.pseudocount) / (1 - dense + self.pseudocount))

    def raw(self, prepared: Array) -> Array:
        fractions = (1 + 2 * self.pseudocount) / (1 + np.exp2(-prepared)) - self.pseudocount
        return self.highest * np.clip(fractions, 0, 1)

    def describe(self) -> str:
        added = self.pseudocount * self.highest
        return f"the log odds log2((x + {added:g}) / ({self.highest:g} - x + {added:g}))"


@dataclass(frozen=True, kw_only=True)
class Percentage(Fraction):
    name = "percentage"
    highest = 100.0
    expects = "values from 0 to 100"
    way_out = "Fit other values without an assay."
