"""Values that need no transformation, but for their codes of missing values."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Values
from .base import Preparation


@dataclass(frozen=True, kw_only=True)
class Plain(Preparation):
    name = "plain"
    lowest = -np.inf
    arguments = ("detection_limit",)

    @property
    def keeps_sparse(self) -> bool:  # type: ignore[override]
        return self.missing_codes is None or 0 not in self.missing_codes

    @classmethod
    def before(cls, preparation: Preparation) -> "Plain":
        """Return what another preparation does to raw values before it transforms them."""
        return cls(missing_codes=preparation.missing_codes, background=preparation.background)

    def transformed(self, values: Values) -> Values:
        return values

    def raw(self, prepared: Array) -> Array:
        return prepared

    def describe(self) -> str:
        return "the values as given, without their codes for missing ones"
