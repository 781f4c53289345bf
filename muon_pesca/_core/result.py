"""What the core returns, in the convention in which it is stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from .arrays import Array, Mask
from .data.blocks import Units
from .likelihoods import Likelihood, Noise
from .parts import ModelPart, part_field
from .prediction.across import ComponentCodec, CrossPredictor
from .priors.coefficients import Inclusion
from .priors.score_model import ScoreModel

#: By slot and modality, a row per sample: "noise", "contribution" and "mismatch", as in ``get.samples``, and
#: "imputed", the predicted components of a modality that some sample lacks.
SampleReport: TypeAlias = dict[tuple[str, str], Array]


@dataclass(frozen=True)
class Evidence(ModelPart):
    #: The agreement, its interval's ends and the p-value, each factors x modalities.
    sharing: Array = part_field(None, "factor")
    #: Factors x modalities.
    verdicts: Array = part_field("factor")
    #: Target x source x (share, low, high). The diagonal is for all other modalities together.
    predictability: Array = part_field()


@dataclass(frozen=True)
class Parameters(ModelPart):
    """One modality's model: all that prediction and projection need.

    ``theta = offsets + scale * (scores @ loadings.T + covariates @ effects.T) + log_size``.
    """

    likelihood: Likelihood
    noise: Noise
    offsets: Array = part_field("feature", saved="offset", rest=np.nan, unit=1, located=True)
    scale: Array = part_field("feature", saved="scale", rest=1.0)
    loadings: Array = part_field("feature", "factor", saved="loadings", unit=1, scale=-1, score=-1)
    #: The posterior variance of each loading; zeros where the method gives none.
    loading_variances: Array = part_field(
        "feature", "factor", saved="loading_variances", unit=2, scale=-2, score=-2
    )
    effects: Array = part_field("feature", None, saved="covariate_effects", unit=1, scale=-1)
    #: What was added to the fitted offsets so that predicted totals match. Projection takes it off again.
    calibration: Array = part_field("feature", saved="calibration", optional=True, unit=1)
    #: What the prior on the loadings has to report.
    prior: Inclusion | None = None
    #: None where the model has no predictions across modalities, as with one modality.
    codec: ComponentCodec | None = None

    @classmethod
    def of_state(cls, likelihood: Likelihood, state: Mapping[str, Any]) -> Self:
        n_features = len(state["offset"])
        codec = ComponentCodec.restored(state, n_features) if "encoder" in state else None
        return cls.restored(
            state, n_features, likelihood=likelihood, noise=likelihood.restored_noise(state), codec=codec
        )

    def with_shared(self, slopes: Array) -> Self:
        """Add factors that each stand for so much of the present ones."""
        n_factors = self.loadings.shape[1]
        wide = self.widened("factor", np.arange(n_factors), n_factors + len(slopes))
        return replace(
            wide,
            loadings=np.hstack([self.loadings, self.loadings @ slopes.T + 0.0]),
            loading_variances=np.hstack([self.loading_variances, self.loading_variances @ slopes.T**2]),
            prior=self.prior and self.prior.with_shared(self.loadings, slopes),
        )

    def in_data_units(self, units: Units) -> Self:
        return self.rescaled("unit", units.unit).rescaled("scale", self.scale).recentred(units.center)

    def in_block_units(self) -> tuple[Self, Units]:
        """Return the model in units in which Gaussian noise is 1, and those units."""
        units = self.likelihood.units(self.offsets, self.scale**2 * self.noise.dispersions)
        centred = self.recentred(-units.center)
        return centred.rescaled("scale", 1 / self.scale).rescaled("unit", 1 / units.unit), units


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
class ModalityResult(ModelPart):
    parameters: Parameters
    #: Per sample; None without size factors.
    log_size: Array | None
    #: Shares of the variation: per factor, per covariate, and of all factors together.
    factor_shares: Array = part_field("factor")
    covariate_shares: Array = part_field()
    total_share: float = part_field()
    #: Each factor's sum of squares, in units of the noise.
    squares: Array = part_field("factor")
    penalty_strength: float = part_field()
    #: The fit's deviance is above that of offsets and size factors alone.
    worse_than_null: bool = False


@dataclass(frozen=True)
class Result(ModelPart):
    """A fit. The modalities follow ``Problem.modalities``."""

    modalities: list[ModalityResult]
    score_model: ScoreModel
    #: Empty where nothing was selected.
    path: Sequence[PathStep]
    #: Per iteration of the last stage.
    objective: Array
    converged: bool
    #: The number of factors was selected, and it reached the most that were allowed.
    saturated: bool
    #: Of all samples, with 0 where one has no evidence for a factor.
    scores: Array = part_field("sample", "factor", score=1)
    #: Factors x modalities: the groups that have loadings.
    structure: Mask = part_field("factor")
    #: Algorithm 1 alone gives none of the rest. The groups whose verdict is "present", unless they were
    #: given.
    present: Mask | None = part_field("factor", default=None)
    evidence: Evidence | None = None
    reliability: Array | None = part_field("factor", default=None)
    predictors: Mapping[str, CrossPredictor] = field(default_factory=dict)
    samples: SampleReport = field(default_factory=dict)
    #: Cohorts x factors x modalities: the variance explained within each cohort.
    cohort_variance: Array | None = part_field(None, "factor", default=None)
    #: The numbers of the covariates whose removal has moved like samples apart.
    splitting: Sequence[int] = ()

    @property
    def variance_explained(self) -> Array:
        return np.column_stack([modality.factor_shares for modality in self.modalities])

    @property
    def listed(self) -> Mask:
        """Factors x modalities: where each factor is said to be."""
        return self.structure if self.present is None else self.present

    def arranged(self) -> Self:
        """Sort, scale and sign the factors."""
        squares = np.sum([modality.squares for modality in self.modalities], axis=0)
        # As in a PCA, a column's sum of squares is that of what it explains.
        by = np.sqrt(np.maximum(squares, 1e-12) / np.maximum(np.sum(self.scores**2, axis=0), 1e-12))
        # The longer tail points up. Unlike a rule on the loadings, this is the same in any units.
        by *= np.where(np.sum(self.scores**3, axis=0) < 0, -1, 1)
        order = np.argsort(-self.variance_explained.sum(axis=1), kind="stable")
        return self.rescaled("score", by).take("factor", order)
