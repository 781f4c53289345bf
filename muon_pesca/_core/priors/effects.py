"""A normal prior on offsets, or on a covariate's effects."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array, single
from .coefficients import Coefficients, towards

# A covariate may matter to only a few features, which a narrower prior would hold back.
_LEAST_WIDTH = 0.1


@dataclass(frozen=True)
class Effects(Coefficients):
    """One variance, the width, for all. It keeps the effect of a level that has only zeros finite."""

    width: float = 1.0
    #: The prior mean. None is zero and stays so.
    centre: float | None = None

    @classmethod
    def zeros(cls, n_rows: int, n_features: int) -> Self:
        return cls(*np.zeros((2, n_rows, n_features), np.float32))

    @classmethod
    def offsets(cls, values: Array) -> Self:
        means = single(values[None])
        return cls(means, np.zeros_like(means), max(float(np.var(values)), 1.0), float(np.mean(values)))

    def mean(self, row: int | slice, pulls: Array, precisions: Array) -> Array:
        return (pulls + (self.centre or 0.0) / self.width) / (precisions + 1 / self.width)

    def moved(self, pulls: Array, precisions: Array, shares: Array | float) -> Self:
        if not self.means.size:
            return self
        means = towards(self.means, self.mean(slice(None), pulls, precisions), shares)
        variances = towards(self.variances, 1 / (precisions + 1 / self.width), shares)
        centre = None if self.centre is None else float(means.mean(dtype=np.float64))
        moved = replace(self, means=means, variances=variances, centre=centre)
        return replace(moved, width=max(float(moved._squares().mean(dtype=np.float64)), _LEAST_WIDTH))

    def divergence(self) -> float:
        terms = self._squares() / self.width - np.log(self.variances / self.width) - 1
        return 0.5 * float(terms.sum(dtype=np.float64))

    def _squares(self) -> Array:
        return (self.means - (self.centre or 0.0)) ** 2 + self.variances
