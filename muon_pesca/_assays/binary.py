"""Two values other than 0 and 1, such as 1 and 2: the lower becomes 0, and the higher 1."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Values, as_dense
from .._core.parts import part_field
from .base import Preparation


@dataclass(frozen=True, kw_only=True)
class Binary(Preparation):
    no: float = part_field(saved="value_of_no")
    yes: float = part_field(saved="value_of_yes")

    name = "binary"
    likelihoods = ("bernoulli",)
    lowest = -np.inf

    def transformed(self, values: Values) -> Array:
        # Rounded, so that single and double precision agree. Any third value stays invalid.
        return np.round((as_dense(values).astype(np.float64) - self.no) / (self.yes - self.no), 4)

    def raw(self, prepared: Array) -> Array:
        return self.no + prepared * (self.yes - self.no)

    def describe(self) -> str:
        return f"{self.no:g} as no and {self.yes:g} as yes"
