"""Independent normal scores, and the interface of every prior on scores."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import TINY, Array, Mask, single
from ..data.design import Design
from ..parts import ModelPart, part_field
from .score_model import ScoreModel


@dataclass(frozen=True)
class NormalScores(ModelPart):
    """A variance per factor, about a mean that follows the covariates.

    That mean ends up in the covariates' effects, which leaves the stored scores orthogonal to them.
    """

    means: Array = part_field("sample", "factor")
    #: Cohorts x factors.
    variances: Array = part_field(None, "factor")

    @classmethod
    def standard(cls, design: Design, n_factors: int) -> Self:
        return cls(np.zeros((len(design), n_factors), np.float32), np.ones((design.n_cohorts, n_factors)))

    def fitted(
        self, scores: Array, variances: Array, design: Design, structure: Mask, *, adapt: bool
    ) -> Self:
        """Return the prior that suits this posterior best. Only with ``adapt`` may the objective rise."""
        means = design.predict(design.regress(scores, structure))
        counts, squares = sums_by_cohort((scores - means) ** 2 + variances, design, structure)
        return type(self)(means, self.estimated_variances(counts, squares))

    def estimated_variances(self, counts: Array, squares: Array) -> Array:
        return squares / counts

    def divergence(self, scores: Array, variances: Array, design: Design, structure: Mask) -> float:
        """Return the Kullback-Leibler divergence of the scores of which the data say anything."""
        precisions = single(1 / self.variances)[design.cohorts]
        terms = precisions * ((scores - self.means) ** 2 + variances) - np.log(precisions * variances) - 1
        return 0.5 * float(np.sum(terms, where=design.informed(structure), dtype=np.float64))

    def strata(self, scores: Array, variances: Array, design: Design) -> tuple[Array, Array]:
        """Split the scores' second moment into parts in each of which factors are uncorrelated.

        Return the parts' shares of the samples, and their second moments. Factors whose variances differ
        between the parts can be told apart, which is how a prior bears on the rotation.
        """
        return np.ones(1), second_moment(scores, variances)[None]

    def extended(self, design: Design) -> Self:
        """Return this prior for other samples."""
        return type(self)(np.zeros((len(design), self.means.shape[1]), np.float32), self.variances)

    def stored(self, design: Design, common: Array) -> ScoreModel:
        """Describe the prior of the scores less ``design @ common``."""
        return ScoreModel(np.diag(1 / self.variances[0]))


def second_moment(scores: Array, variances: Array) -> Array:
    return scores.T @ scores / len(scores) + np.diag(variances.mean(axis=0))


def sums_by_cohort(values: Array, design: Design, structure: Mask) -> tuple[Array, Array]:
    """Return cohorts x factors: how many samples are informed of each factor, and the sum of their values."""
    informed, cohorts = design.informed(structure), np.arange(design.n_cohorts)[:, None] == design.cohorts
    counts, sums = (
        np.array([terms[rows].sum(axis=0, dtype=np.float64) for rows in cohorts]) + TINY
        for terms in (informed, values * informed)
    )
    return counts, sums
