"""What the core returns, in the convention in which it is stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, Index, Mask
from .data.waves import Waves
from .likelihoods import Likelihood, Units
from .prediction.across import Bridge


@dataclass(frozen=True)
class Trend:
    """The smooth part of the scores."""

    waves: Waves
    #: Cohorts x waves x factors; and ones and the covariates x factors.
    coefficients: Array
    effects: Array
    #: Per factor, its share of the variance.
    smoothness: Array

    @staticmethod
    def curves(waves: Array, coefficients: Array, cohorts: Index) -> Array:
        """Return samples x factors, from samples x waves. A cohort of -1 gets the mean of all."""
        curves = waves @ coefficients.mean(axis=0).astype(waves.dtype)
        for cohort, own in enumerate(coefficients if len(coefficients) > 1 else []):
            curves[cohorts == cohort] = waves[cohorts == cohort] @ own.astype(waves.dtype)
        return curves


@dataclass(frozen=True)
class ScoreModel:
    """The prior on a sample's scores."""

    precision: Array
    #: Cohorts x factors: what multiplies each factor's variance there.
    ratios: Array | None = None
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

    def transformed(self, by: Array, order: Index) -> "ScoreModel":
        """Return the prior of ``(scores * by)[:, order]``."""
        trend = self.trend and Trend(
            self.trend.waves,
            (self.trend.coefficients * by)[..., order],
            (self.trend.effects * by)[:, order],
            self.trend.smoothness[order],
        )
        ratios = None if self.ratios is None else self.ratios[:, order]
        return ScoreModel((self.precision / np.outer(by, by))[np.ix_(order, order)], ratios, trend)


@dataclass(frozen=True)
class Passage:
    """How a modality's values become its components, and predicted components become its ``theta``.

    The components are ``(comparable values - center) @ encoder``, less the bridge's trend. For a sample that
    lacks the modality, ``predicted components @ decoder.T`` replaces the factors' term in ``theta``.
    """

    center: Array
    #: Centred values are cut to the largest that the fit saw, or a rare feature could swamp a new sample.
    reach: Array
    encoder: Array
    decoder: Array
    bridge: Bridge

    def subset(self, features: Index) -> "Passage":
        return Passage(
            self.center[features],
            self.reach[features],
            self.encoder[features],
            self.decoder[features],
            self.bridge,
        )

    def in_data_units(self, units: Units) -> "Passage":
        unit = units.unit[:, None]
        return Passage(
            units.center + units.unit * self.center,
            units.unit * self.reach,
            self.encoder / unit,
            self.decoder * unit,
            self.bridge,
        )

    def in_block_units(self, units: Units) -> "Passage":
        return self.in_data_units(Units(units.likelihood, -units.center / units.unit, 1 / units.unit))


@dataclass(frozen=True)
class Evidence:
    #: The agreement, its interval's ends and the p-value, each factors x modalities.
    sharing: Array
    #: Per factor.
    doubtful: Mask
    #: Target x source x (share, low, high). The diagonal is for all other modalities together.
    predictability: Array

    @classmethod
    def none(cls, n_factors: int) -> "Evidence":
        """That of a single modality."""
        return cls(np.full((4, n_factors, 1), np.nan), np.zeros(n_factors, bool), np.full((1, 1, 3), np.nan))

    def ordered(self, order: Index) -> "Evidence":
        return replace(self, sharing=self.sharing[:, order], doubtful=self.doubtful[order])


@dataclass(frozen=True)
class SampleReport:
    """Per modality, a value for every sample."""

    noise: Sequence[Array]
    contribution: Sequence[Array]
    mismatch: Sequence[Array]
    #: Samples x the columns of the decoder; empty if every sample has every modality, or there is no bridge.
    imputed: Sequence[Array]


@dataclass(frozen=True)
class Parameters:
    """One modality's model: all that prediction and projection need.

    ``theta = offsets + scale * (scores @ loadings.T + covariates @ effects.T) + log_size``.
    Every array has a row per feature.
    """

    likelihood: Likelihood
    offsets: Array
    scale: Array
    loadings: Array
    effects: Array
    #: The posterior variance of each loading; zeros where the method gives none.
    loading_variances: Array
    #: The noise variance after ``scale``, the negative binomial's overdispersion, else the paper's alpha.
    dispersions: Array
    #: The shape of the gamma prior on a sample's precision; infinite where all samples are equally noisy.
    sample_shape: float = np.inf
    #: What was added to the fitted offsets so that predicted totals match. Projection takes it off again.
    calibration: Array | None = None
    #: For counts, whose variance is ``bursts * mean + dispersions * mean**2``. None stands for ones.
    bursts: Array | None = None
    #: Features x (detection limit, its width), in the data's units.
    limits: Array | None = None
    #: Features x factors: the probability that a loading is not zero, under a sparse prior.
    inclusion: Array | None = None
    #: None with one modality, the paper's method, or format 1.
    passage: Passage | None = None

    @property
    def burst_sizes(self) -> Array:
        return np.ones(len(self.offsets)) if self.bursts is None else self.bursts

    def subset(self, features: Index) -> "Parameters":
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        cut: dict[str, Any] = {name: values[features] for name, values in arrays.items()}
        return replace(self, passage=self.passage and self.passage.subset(features), **cut)


class PathStep(NamedTuple):
    """One modality at one model of the selection path."""

    #: Counts the models along the path.
    step: int
    #: The likelihood whose penalty strength this step varies, "all", or "start" for the default method's.
    stage: str
    #: Position in ``Problem.modalities``.
    modality: int
    penalty_strength: float
    #: Mean deviance of the held-out entries, in units of the dispersion; NaN for a start.
    error: float
    n_groups: int
    n_factors: int
    #: This is the model that its stage chose.
    selected: bool


@dataclass(frozen=True)
class Result:
    """A finished fit. Factors are sorted, scaled and signed; sequences follow ``Problem.modalities``."""

    #: All samples x factors, with 0 where a sample has no evidence for a factor.
    scores: Array
    parameters: Sequence[Parameters]
    #: Per modality and sample; None without size factors.
    log_sizes: Sequence[Array | None]
    score_model: ScoreModel
    #: Factors x modalities.
    structure: Mask
    variance_explained: Array
    #: Covariates x modalities.
    covariate_variance: Array
    #: These three have a value per modality.
    total_variance_explained: Array
    dispersion: Array
    penalty_strength: Array
    #: Empty where nothing was selected.
    path: Sequence[PathStep]
    #: Per iteration of the last stage.
    objective: Array
    converged: bool
    #: The number of factors was selected, and it reached the most that were allowed.
    saturated: bool
    #: These two come with the default method alone.
    evidence: Evidence | None = None
    samples: SampleReport | None = None
    #: Cohorts x factors x modalities: the variance explained within each cohort.
    cohort_variance: Array | None = None
    #: Per modality: the fit's deviance is above that of offsets and size factors alone.
    worse_than_null: Mask | None = None
