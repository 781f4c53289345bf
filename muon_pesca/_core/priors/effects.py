"""A normal prior on offsets, or on a covariate's effects."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array, Mask, single
from .coefficients import Coefficients, towards

# A covariate may matter to only a few features, which a narrower prior would hold back.
_LEAST_WIDTH = 0.1


@dataclass(frozen=True)
class Effects(Coefficients):
    """One variance, the width, for all. It keeps the effect of a level that has only zeros finite."""

    width: float = 1.0
    #: The prior mean. None is zero and stays so.
    centre: float | None = None
    #: Marks the rows whose covariate is not this modality's, and which stay zero; None if there are none.
    absent: Mask | None = None

    @classmethod
    def zeros(cls, present: Mask, n_features: int) -> Self:
        """``present`` has an entry per row."""
        means, variances = np.zeros((2, len(present), n_features), np.float32)
        return cls(means, variances, absent=None if present.all() else ~present)

    @classmethod
    def offsets(cls, values: Array) -> Self:
        means = single(values[None])
        return cls(means, np.zeros_like(means), max(float(np.var(values)), 1.0), float(np.mean(values)))

    def mean(self, row: int | slice, pulls: Array, precisions: Array) -> Array:
        means = (pulls + (self.centre or 0.0) / self.width) / (precisions + 1 / self.width)
        return means if self.absent is None else np.where(self.absent[row, None], 0, means)

    def moved(self, pulls: Array, precisions: Array, shares: Array | float) -> Self:
        if not self.means[self._present].size:
            return self
        means = towards(self.means, self.mean(slice(None), pulls, precisions), shares)
        variances = towards(self.variances, 1 / (precisions + 1 / self.width), shares)
        if self.absent is not None:
            variances[self.absent] = 0
        centre = None if self.centre is None else float(means.mean(dtype=np.float64))
        moved = replace(self, means=means, variances=variances, centre=centre)
        return replace(moved, width=max(float(moved._squares().mean(dtype=np.float64)), _LEAST_WIDTH))

    def divergence(self) -> float:
        terms = self._squares() / self.width - np.log(self.variances[self._present] / self.width) - 1
        return 0.5 * float(terms.sum(dtype=np.float64))

    @property
    def _present(self) -> Mask | slice:
        return slice(None) if self.absent is None else ~self.absent

    def _squares(self) -> Array:
        return ((self.means - (self.centre or 0.0)) ** 2 + self.variances)[self._present]
