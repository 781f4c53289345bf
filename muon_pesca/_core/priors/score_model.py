"""The prior on scores as a result keeps it: all that placing a new sample needs."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Index
from ..data.waves import Waves
from ..parts import ModelPart, part_field


@dataclass(frozen=True)
class Trend(ModelPart):
    """The smooth part of the scores."""

    waves: Waves
    #: Cohorts x waves x factors; and ones and the covariates x factors.
    coefficients: Array = part_field(None, None, "factor", score=1)
    effects: Array = part_field(None, "factor", score=1)
    #: Its share of each factor's variance.
    smoothness: Array = part_field("factor")

    @staticmethod
    def curves(waves: Array, coefficients: Array, cohorts: Index) -> Array:
        """Return samples x factors, from samples x waves. A cohort of -1 gets the mean of all."""
        curves = waves @ coefficients.mean(axis=0).astype(waves.dtype)
        for cohort, of_cohort in enumerate(coefficients if len(coefficients) > 1 else []):
            curves[cohorts == cohort] = waves[cohorts == cohort] @ of_cohort.astype(waves.dtype)
        return curves


@dataclass(frozen=True)
class ScoreModel(ModelPart):
    precision: Array = part_field("factor", "factor", score=-1)
    #: What multiplies each factor's variance in each cohort.
    ratios: Array | None = part_field(None, "factor", default=None)
    trend: Trend | None = None

    def means(self, covariates: Array, cohorts: Index, positions: Array | None) -> Array:
        if self.trend is None or positions is None:
            return np.zeros((len(covariates), len(self.precision)), np.float32)
        curves = Trend.curves(self.trend.waves.at(positions), self.trend.coefficients, cohorts)
        means = curves + self.trend.effects[0] + covariates @ self.trend.effects[1:]
        return np.where(np.isnan(positions).any(axis=1, keepdims=True), 0, means).astype(np.float32)

    def precisions(self, cohorts: Index) -> Array:
        """Return a matrix per sample, or one for all. A cohort of -1 is a new one."""
        if self.ratios is None:
            return self.precision[None].astype(np.float32)
        ratios = np.vstack([self.ratios, np.ones_like(self.ratios[:1])])
        return (self.precision / ratios[:, None]).astype(np.float32)[cohorts]
