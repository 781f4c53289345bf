"""Independent normal scores, and what the passes need from any prior on scores."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array, Mask
from ..data.design import Design


@dataclass(frozen=True)
class ScorePrior(ABC):
    """A normal prior on each sample's scores, given this prior's own parameters."""

    #: Samples x factors.
    means: Array
    #: Factors x factors.
    precision: Array

    @abstractmethod
    def fitted(self, scores: Array, variances: Array, design: Design, structure: Mask) -> Self:
        """Return the prior that suits this posterior best. ``structure`` is factors x modalities."""

    def divergence(self, scores: Array, variances: Array, informed: Mask) -> float:
        """Return the Kullback-Leibler divergence of the scores of which the data say anything."""
        precisions = np.diag(self.precision).astype(np.float32)
        terms = precisions * ((scores - self.means) ** 2 + variances) - np.log(precisions * variances) - 1
        return 0.5 * float(np.sum(terms, where=informed, dtype=np.float64))


@dataclass(frozen=True)
class NormalScores(ScorePrior):
    """A variance per factor, about a mean that follows the covariates.

    That mean ends up in the covariates' effects, which leaves the stored scores orthogonal to them.
    """

    @classmethod
    def standard(cls, n_samples: int, n_factors: int) -> Self:
        return cls(np.zeros((n_samples, n_factors), np.float32), np.eye(n_factors))

    def fitted(self, scores: Array, variances: Array, design: Design, structure: Mask) -> Self:
        means = design.predict(design.regress(scores, structure))
        informed = design.informed(structure)
        squares = np.sum((scores - means) ** 2 + variances, axis=0, where=informed, dtype=np.float64)
        return type(self)(means, np.diag(informed.sum(axis=0) / squares))
