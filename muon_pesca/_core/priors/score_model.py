"""The prior on scores as a result keeps it: all that placing a new sample needs."""

from dataclasses import dataclass, replace
from typing import Self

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
    #: Where programmes are shared in part: the covariance of each fitted factor with each reported one. The
    #: rows of those programmes are zero, and the other fields describe the fitted factors.
    mixing: Array | None = part_field("factor", "factor", score=1, default=None)

    @property
    def fitted(self) -> Index:
        """The factors that the passes solve for. The reported scores are theirs times :attr:`to_reported`."""
        return np.flatnonzero(np.diag(self.precision) if self.mixing is None else self.mixing.any(axis=1))

    @property
    def to_reported(self) -> Array:
        return (
            np.eye(len(self.precision))
            if self.mixing is None
            else (self.precision @ self.mixing)[self.fitted]
        )

    @property
    def variances(self) -> Array:
        """Of the reported factors."""
        return np.diag(np.linalg.inv(self.precision))[self.fitted] @ self.to_reported**2

    def with_shared(self, to_reported: Array) -> Self:
        """Return the prior with further factors, which follow from the present ones."""
        n_fitted, n_all = to_reported.shape
        covariances = to_reported / np.diag(self.precision)[:, None]
        variances = np.sum(covariances * to_reported, axis=0)
        shares = covariances * to_reported / variances
        wide = self.widened("factor", np.arange(n_fitted), n_all)
        trend = wide.trend and self.trend and replace(wide.trend, smoothness=self.trend.smoothness @ shares)
        precision = np.diag(np.append(np.diag(self.precision), 1 / variances[n_fitted:]))
        ratios = None if self.ratios is None else np.hstack([self.ratios, self.ratios @ shares[:, n_fitted:]])
        return type(self)(precision, ratios, trend, np.pad(covariances, [(0, n_all - n_fitted), (0, 0)]))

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
