"""Logs and nothing else: ``log2(x)``, or ``log2(1 + x / m)`` if there are zeros."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._core.arrays import Array, Values, as_dense
from .._core.parts import part_field
from .base import Preparation, Survey, on_entries


@dataclass(frozen=True, kw_only=True)
class Log(Preparation):
    #: The m above: the smallest value above 0, so that the units do not matter. 0 if there were no zeros.
    pseudocount: float = part_field(saved="pseudocount", default=0.0)

    name = "log"
    arguments = ("detection_limit",)
    reads_all = True

    @property
    def keeps_sparse(self) -> bool:  # type: ignore[override]
        return self.pseudocount > 0

    def transformed(self, values: Values) -> Values:
        if self.pseudocount:
            return on_entries(lambda x: np.log2(1 + x / self.pseudocount), values)
        # The fit saw no zero, so that one in a new sample has no place on its scale, and counts as missing.
        dense = as_dense(values)
        return np.log2(dense, out=np.full_like(dense, np.nan), where=dense > 0)

    def raw(self, prepared: Array) -> Array:
        values = np.exp2(prepared)
        return np.maximum(values - 1, 0) * self.pseudocount if self.pseudocount else values

    def describe(self) -> str:
        if not self.pseudocount:
            return "log2(x)"
        return "log2(1 + x)" if self.pseudocount == 1 else f"log2(1 + x / {self.pseudocount:g})"

    @classmethod
    def learnt(cls, survey: Survey) -> Self:
        if np.nanmin(survey.by_sample(_lowest)) > 0:
            return cls()
        return cls(pseudocount=float(np.nanmin(survey.by_sample(_lowest_above_zero))))


def _lowest(values: Values) -> Array:
    return np.fmin.reduce(as_dense(values), axis=1)


def _lowest_above_zero(values: Values) -> Array:
    dense = as_dense(values)
    return np.min(dense, axis=1, where=dense > 0, initial=np.inf)
