"""What either method estimates, in the blocks' units, and how that becomes a result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Mask
from .likelihoods import Units
from .problem import Modality
from .result import Evidence, Parameters, Passage, PathStep, Result, SampleReport, ScoreModel


@dataclass(frozen=True)
class ModalityEstimate:
    units: Units
    #: Features x columns of the design, offsets first.
    effects: Array
    #: Features x all factors.
    loadings: Array
    loading_variances: Array
    dispersions: Array
    log_size: Array
    #: Shares of the variation: per factor, per covariate, and of all factors together.
    factor_shares: Array
    covariate_shares: Array
    total_share: float
    penalty_strength: float
    worse_than_null: bool
    sample_shape: float = np.inf
    passage: Passage | None = None
    calibration: Array | None = None
    bursts: Array | None = None
    limits: Array | None = None
    inclusion: Array | None = None


@dataclass(frozen=True)
class Estimate:
    #: All samples x factors.
    scores: Array
    score_model: ScoreModel
    structure: Mask
    modalities: Sequence[ModalityEstimate]
    #: Per factor: its sum of squares in all modalities, in units of their noise.
    squares: Array
    path: Sequence[PathStep]
    objective: Array
    converged: bool
    saturated: bool
    evidence: Evidence | None = None
    samples: SampleReport | None = None
    cohort_variance: Array | None = None


def finish(estimate: Estimate, modalities: Sequence[Modality]) -> Result:
    """Sort, scale and sign the factors, and return to the data's units."""
    scores = estimate.scores
    order = np.argsort(-np.sum([own.factor_shares for own in estimate.modalities], axis=0), kind="stable")
    # As in a PCA, a column's sum of squares is that of what it explains.
    by = np.sqrt(np.maximum(estimate.squares, 1e-12) / np.maximum(np.sum(scores**2, axis=0), 1e-12))
    # The longer tail points up. Unlike a rule on the loadings, this is the same in any units.
    by *= np.where(np.sum(scores**3, axis=0) < 0, -1, 1)
    parameters = [
        _parameters(own, modality, by, order)
        for own, modality in zip(estimate.modalities, modalities, strict=True)
    ]

    def collect(name: str) -> Array:
        return np.array([getattr(own, name) for own in estimate.modalities])

    return Result(
        scores=(scores * by)[:, order] + 0.0,
        parameters=parameters,
        log_sizes=[
            None if modality.log_size is None else own.log_size
            for own, modality in zip(estimate.modalities, modalities, strict=True)
        ],
        score_model=estimate.score_model.transformed(by, order),
        structure=estimate.structure[order],
        variance_explained=collect("factor_shares").T[order],
        covariate_variance=collect("covariate_shares").T,
        total_variance_explained=collect("total_share"),
        dispersion=np.array([np.mean(own.dispersions) for own in parameters]),
        penalty_strength=collect("penalty_strength"),
        path=estimate.path,
        objective=estimate.objective,
        converged=estimate.converged,
        saturated=estimate.saturated,
        evidence=estimate.evidence and estimate.evidence.ordered(order),
        samples=estimate.samples,
        cohort_variance=None if estimate.cohort_variance is None else estimate.cohort_variance[:, order],
        worse_than_null=collect("worse_than_null"),
    )


def _parameters(own: ModalityEstimate, modality: Modality, by: Array, order: Array) -> Parameters:
    unit = (own.units.unit / modality.scale)[:, None]
    return Parameters(
        likelihood=modality.likelihood,
        offsets=own.units.center + own.units.unit * own.effects[:, 0],
        scale=modality.scale,
        loadings=(own.loadings * unit / by)[:, order] + 0.0,
        effects=own.effects[:, 1:] * unit,
        loading_variances=(own.loading_variances * (unit / by) ** 2)[:, order],
        dispersions=own.dispersions * unit[:, 0] ** 2,
        sample_shape=own.sample_shape,
        calibration=own.calibration,
        bursts=own.bursts,
        limits=own.limits,
        inclusion=None if own.inclusion is None else own.inclusion[:, order],
        passage=own.passage and own.passage.in_data_units(own.units),
    )
