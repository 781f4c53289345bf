"""What the core returns, in the convention in which it is stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, Index, Mask
from .likelihoods import Likelihood, Units
from .prediction.across import Bridge


@dataclass(frozen=True)
class Passage:
    """How a modality's values become its components, and predicted components become its ``theta``.

    The components are ``(comparable values - center) @ encoder``, less the bridge's trend. For a sample that
    lacks the modality, ``predicted components @ decoder.T`` takes the place of the factors' term in ``theta``.
    """

    center: Array
    encoder: Array
    decoder: Array
    bridge: Bridge

    def subset(self, features: Index) -> "Passage":
        return Passage(self.center[features], self.encoder[features], self.decoder[features], self.bridge)

    def in_data_units(self, units: Units) -> "Passage":
        unit = units.unit[:, None]
        return Passage(
            units.center + units.unit * self.center, self.encoder / unit, self.decoder * unit, self.bridge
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
    #: None with one modality, the paper's method, or format 1.
    passage: Passage | None = None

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
    #: Factors x factors: the precision of the prior on a row of ``scores``.
    score_precision: Array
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
    #: Per modality: the fit's deviance is above that of offsets and size factors alone.
    worse_than_null: Mask | None = None
