"""What intensities and compositions have in common: a sample's level is its ratio to a reference."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._core.arrays import Array, Mask, Values
from .._core.parts import part_field
from .base import Preparation, Survey, detected_logs


@dataclass(frozen=True, kw_only=True)
class Ratios(Preparation):
    #: Each feature's mean log2 in the samples of the fit in which it was detected.
    reference: Array = part_field("feature", saved="reference_log", rest=np.nan)

    has_levels = True

    @classmethod
    def learnt(cls, survey: Survey) -> Self:
        return cls(reference=survey.by_feature(detected_logs)[1])

    def log_ratios(self, values: Values) -> Array:
        return detected_logs(values) - self.reference

    @property
    def shifts(self) -> Array | float:
        """The levels as a column, with the typical one where there is none."""
        return 0.0 if self.levels is None else np.nan_to_num(self.levels)[:, None]


def row_means(values: Array, where: Mask) -> Array:
    """Average the marked entries of each row. The mean of none is NaN."""
    return np.sum(values, axis=1, where=where) / np.where(where.any(axis=1), where.sum(axis=1), np.nan)
