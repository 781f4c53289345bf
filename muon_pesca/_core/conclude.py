"""From the last state of the passes to an estimate: the evidence, the scores, and what they explain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .arrays import Array, Index
from .data.design import Design
from .data.pilot import Pilot
from .evidence.gather import gather
from .finish import Estimate, ModalityEstimate
from .pesca.selection import Selected
from .prediction.projection import Model, place
from .prediction.variance import Deviances, shares, term_squares
from .priors.coefficients import Known
from .problem import Problem
from .result import Evidence, Passage, SampleReport
from .variational.passes import Passes, Settled
from .variational.state import Posterior, Samples, State


def conclude(
    problem: Problem,
    pilot: Pilot,
    design: Design,
    passes: Passes,
    settled: Settled,
    start: Selected,
    margins: Array,
    limit: int | None,
) -> Estimate:
    """``design`` is that of all samples. The ``passes`` cover the pilot's, if that is whole, or else all."""
    state, structure, modalities = settled.state, settled.state.structure, problem.modalities
    posteriors, samples = _as_stored(state, passes.design)
    evidence, passages, left_out = Evidence.none(len(structure)), list[Passage](), None
    if len(modalities) > 1:
        own = samples if pilot.whole else samples[pilot.samples]
        evidence, passages, left_out = gather(
            pilot, design[pilot.samples], posteriors, own, structure, margins
        )
    names = [modality.name for modality in modalities]
    bridges = {name: passage.bridge for name, passage in zip(names, passages, strict=False)}
    model = Model(names, posteriors, state.score_prior.precision, passages, bridges)
    rows = pilot.samples if pilot.whole else slice(None)
    coverage = np.column_stack([modality.coverage[rows] for modality in modalities])
    samples, report, sums = place(
        passes.sweep, model, samples, problem.covariates[rows], coverage, pilot.null_offsets
    )
    if pilot.whole:
        samples, report = samples.among(design, pilot.samples), _among(report, len(design), pilot.samples)
    for mismatch, own_left_out in zip(report.mismatch, [] if left_out is None else left_out.T, strict=True):
        mismatch[pilot.samples] = own_left_out
    estimates, squares = _modality_estimates(
        problem, design, posteriors, samples, sums, start.strengths, passages
    )
    return Estimate(
        scores=samples.scores.astype(np.float64),
        score_precision=state.score_prior.precision,
        structure=structure,
        modalities=estimates,
        squares=squares,
        path=start.path,
        objective=settled.objective,
        converged=settled.converged,
        saturated=len(structure) == limit,
        evidence=evidence,
        samples=report,
    )


def _among(report: SampleReport, n_samples: int, positions: Index) -> SampleReport:
    def placed(values: Array) -> Array:
        whole = np.zeros((n_samples, *values.shape[1:]), values.dtype)
        whole[positions] = values
        return whole

    return SampleReport(**{name: list(map(placed, values)) for name, values in vars(report).items()})


def _as_stored(state: State, design: Design) -> tuple[list[Posterior], Samples]:
    """Move what the scores have in common with the design to its effects, which are then taken as exact."""
    structure, samples = state.structure, state.samples
    common = design.regress(samples.scores, structure)
    posteriors = []
    for posterior in state.posteriors:
        shifted = posterior.shifted(common[:, posterior.active] @ posterior.loadings.means)
        exact = [replace(part, variances=np.zeros_like(part.means)) for part in shifted.levels]
        offsets, slopes = Known.exactly(shifted.offsets.means), Known.exactly(shifted.slopes.means)
        posteriors.append(replace(shifted, offsets=offsets, slopes=slopes, levels=exact))
    return posteriors, replace(samples, scores=samples.scores - design.predict(common))


def _modality_estimates(
    problem: Problem,
    design: Design,
    posteriors: Sequence[Posterior],
    samples: Samples,
    sums: Array,
    strengths: Array,
    passages: Sequence[Passage],
) -> tuple[list[ModalityEstimate], Array]:
    """Return the modalities' estimates, and each factor's sum of squares in units of their noise."""
    n_factors, estimates = samples.scores.shape[1], []
    total, edges = np.zeros(n_factors), np.cumsum([len(modality.mean) for modality in problem.modalities])
    for number, (modality, posterior) in enumerate(zip(problem.modalities, posteriors, strict=True)):
        own = Deviances(*np.hsplit(sums, edges)[number])
        loadings, variances = np.zeros((2, len(modality.mean), n_factors))
        loadings[:, posterior.active] = posterior.loadings.means.T
        variances[:, posterior.active] = posterior.loadings.variances.T
        effects, weights = (design.recoding @ posterior.effects()).T, posterior.noise.importance()
        rows = modality.coverage > 0
        columns = np.hstack([samples.scores[rows], problem.covariates[rows]])
        columns -= columns.mean(axis=0)
        squares = term_squares(
            columns,
            np.hstack([loadings, effects[:, 1:]]),
            weights * own.information,
            np.concatenate([np.arange(n_factors), n_factors + problem.covariate_groups]),
        )
        total += squares[:n_factors]
        factor_shares, covariate_shares = np.split(shares(own, weights, squares), [n_factors])
        given = modality.log_size
        estimates.append(
            ModalityEstimate(
                units=modality.likelihood.units(modality),
                effects=effects,
                loadings=loadings,
                loading_variances=variances,
                dispersions=posterior.noise.dispersions,
                log_size=samples.log_sizes[:, number] if modality.free_size or given is None else given,
                factor_shares=factor_shares,
                covariate_shares=covariate_shares,
                total_share=float(factor_shares.sum()),
                penalty_strength=strengths[number],
                worse_than_null=own.worse_than_null(weights),
                sample_shape=posterior.noise.sample_shape,
                passage=passages[number] if passages else None,
            )
        )
    return estimates, total
