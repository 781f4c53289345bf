"""A normal prior on loadings, whose variance is the group's times the feature's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import TINY, Array, single
from ..gamma import Gamma
from ..parts import part_field
from .coefficients import Loadings, towards

# On the inverses of the features' scales. A feature's loadings then follow a t with 5 degrees of freedom.
SCALE_PRIOR = Gamma(2.5, 1.0)


@dataclass(frozen=True)
class NormalLoadings(Loadings):
    widths: Array = part_field("factor")
    scales: Array = part_field("feature")

    @classmethod
    def started(cls, means: Array, widths: Array, previous: Loadings | None) -> Self:
        scales = previous.scales if isinstance(previous, NormalLoadings) else np.ones(means.shape[1])
        widths = np.maximum(widths / scales.mean(), TINY)
        return cls(single(means), np.zeros(means.shape, np.float32), widths, scales)

    @cached_property
    def precisions(self) -> Array:
        return np.outer(single(1 / self.widths), single(1 / self.scales))

    def mean(self, row: int, pulls: Array, precisions: Array) -> Array:
        return pulls / (precisions + self.precisions[row])

    def moved(self, pulls: Array, precisions: Array, shares: Array | float) -> Self:
        if not len(self.means):
            return self
        optimal = 1 / (precisions + self.precisions)
        means = towards(self.means, pulls * optimal, shares)
        variances = towards(self.variances, optimal, shares)
        squares = means**2 + variances
        scales = SCALE_PRIOR.variances(len(means), (single(1 / self.widths) @ squares).astype(np.float64))
        widths = np.maximum(squares @ single(1 / scales) / len(scales), TINY).astype(np.float64)
        return replace(self, means=means, variances=variances, widths=widths, scales=scales)

    def divergence(self) -> float:
        if not len(self.means):
            return 0.0
        terms = (self.means**2 + self.variances) * self.precisions - np.log(self.variances) - 1
        cost = SCALE_PRIOR.cost(np.full(len(self.scales), len(self.means)), self.scales)
        return cost + 0.5 * float(terms.sum(dtype=np.float64) + len(self.scales) * np.log(self.widths).sum())
