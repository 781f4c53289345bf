"""Scores whose variance differs between cohorts, so that a factor can be absent from some."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..data.design import Design
from .normal_scores import NormalScores, second_moment
from .score_model import ScoreModel

#: The scores' overall variance is about 1. A variance of zero could never grow again.
LEAST_VARIANCE = 1e-3


@dataclass(frozen=True)
class CohortScores(NormalScores):
    def estimated_variances(self, counts: Array, squares: Array) -> Array:
        return np.maximum(squares / counts, LEAST_VARIANCE)

    def strata(self, scores: Array, variances: Array, design: Design) -> tuple[Array, Array]:
        members = [design.cohorts == cohort for cohort in np.unique(design.cohorts)]
        moments = [second_moment(scores[rows], variances[rows]) for rows in members]
        return np.mean(members, axis=1), np.array(moments)

    def stored(self, design: Design, common: Array) -> ScoreModel:
        sizes = np.bincount(design.cohorts, minlength=design.n_cohorts)
        overall = np.average(self.variances, axis=0, weights=sizes)
        return ScoreModel(np.diag(1 / overall), ratios=self.variances / overall)
