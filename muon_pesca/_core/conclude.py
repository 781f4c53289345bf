"""From the last state of the passes to an estimate: the evidence, the scores, and what they explain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .arrays import TINY, Array, Index
from .data.design import Design, indicators
from .data.pilot import Pilot
from .evidence.gather import gather
from .finish import Estimate, ModalityEstimate
from .pesca.selection import Selected
from .prediction.projection import Known, Model, place
from .prediction.variance import Deviances, shares, term_squares
from .priors.coefficients import Fixed
from .problem import Problem
from .result import Evidence, Passage, SampleReport
from .variational.passes import Passes, Settled
from .variational.state import Posterior, Samples, State

_MOST_CALIBRATIONS = 8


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
    common = passes.design.regress(state.samples.scores, structure)
    posteriors, samples = _as_stored(state, passes.design, common)
    score_model = state.score_prior.stored(passes.design, common)
    own = samples if pilot.whole else samples[pilot.samples]
    shifts = [_calibration(pilot, number, posterior, own) for number, posterior in enumerate(posteriors)]
    evidence, passages, left_out = Evidence.none(len(structure)), list[Passage](), None
    if len(modalities) > 1:
        calibrated = list(map(_with_offsets, posteriors, shifts))
        evidence, passages, left_out = gather(
            pilot, design[pilot.samples], calibrated, own, structure, margins
        )
    names = [modality.name for modality in modalities]
    bridges = {name: passage.bridge for name, passage in zip(names, passages, strict=False)}
    model = Model(names, posteriors, score_model, shifts, passages, bridges)
    rows = pilot.samples if pilot.whole else slice(None)
    coverage = np.column_stack([modality.coverage[rows] for modality in modalities])
    known = Known(problem.covariates[rows], coverage, passes.design.cohorts, passes.design.positions)
    baselines = [
        modality.likelihood.baseline(null, posterior.offsets.means[0])
        for modality, null, posterior in zip(modalities, pilot.null_offsets, posteriors, strict=True)
    ]
    samples, report, deviances, sums = place(
        passes.sweep, model, samples, known, baselines, large=not pilot.whole
    )
    if pilot.whole:
        samples, report = samples.among(design, pilot.samples), _among(report, len(design), pilot.samples)
        unseen = np.delete(np.arange(len(design)), pilot.samples)
        samples.scores[unseen] = score_model.means(
            problem.covariates[unseen], design.cohorts[unseen], design[unseen].positions
        )
    for mismatch, own_left_out in zip(report.mismatch, [] if left_out is None else left_out.T, strict=True):
        mismatch[pilot.samples] = own_left_out
    estimates, squares = _modality_estimates(
        problem, design, posteriors, samples, sums, start.strengths, passages, shifts
    )
    return Estimate(
        scores=samples.scores.astype(np.float64),
        score_model=score_model,
        structure=structure,
        modalities=estimates,
        squares=squares,
        path=start.path,
        objective=settled.objective,
        converged=settled.converged,
        saturated=len(structure) == limit,
        evidence=evidence,
        samples=report,
        cohort_variance=_by_cohort(passes.design, samples.scores[rows], deviances, estimates)
        if design.n_cohorts > 1
        else None,
    )


def _calibration(pilot: Pilot, number: int, posterior: Posterior, samples: Samples) -> Array:
    """Return what to add to the offsets so that, in the pilot, predictions add up to the features' totals."""
    block, features = pilot.blocks[number], pilot.features[number]
    theta, shifts = (
        posterior.theta_means(block, samples, number, features),
        np.zeros(posterior.means.shape[1]),
    )
    for _ in range(_MOST_CALIBRATIONS):
        step = _log_ratios(
            block.likelihood.calibration(block, theta, shifts[features], posterior.free_size)[1]
        )
        shifts[features] += step
        if np.abs(step).max() < 0.01:
            break
    return shifts


def _log_ratios(totals: Array) -> Array:
    return np.log((totals[0] + 0.5) / (totals[1] + 0.5))


def _with_offsets(posterior: Posterior, shifts: Array) -> Posterior:
    return replace(posterior, offsets=Fixed.exactly(posterior.offsets.means + shifts))


def _by_cohort(
    design: Design, scores: Array, deviances: Array, estimates: Sequence[ModalityEstimate]
) -> Array:
    """Share out what each factor explains among the cohorts, and set it against what is left in each."""
    members, tables = indicators(design.cohorts, design.n_cohorts).T, []
    for measured, left, own in zip(design.measured.T, deviances.T, estimates, strict=True):
        squares = members @ (scores**2 * measured[:, None])
        whole = left.sum(dtype=np.float64) / max(1 - own.total_share - own.covariate_shares.sum(), TINY)
        explained = whole * own.factor_shares * squares / (squares.sum(axis=0) + TINY)
        totals = explained.sum(axis=1) + members @ left + TINY
        tables.append(explained / np.where(members @ measured > 0, totals, np.nan)[:, None])
    return np.stack(tables, axis=-1)


def _among(report: SampleReport, n_samples: int, positions: Index) -> SampleReport:
    def placed(values: Array) -> Array:
        whole = np.zeros((n_samples, *values.shape[1:]), values.dtype)
        whole[positions] = values
        return whole

    return SampleReport(**{name: list(map(placed, values)) for name, values in vars(report).items()})


def _as_stored(state: State, design: Design, common: Array) -> tuple[list[Posterior], Samples]:
    """Move what the scores have in common with the design to its effects, which are then taken as exact."""
    samples = state.samples
    posteriors = []
    for posterior in state.posteriors:
        shifted = posterior.shifted(common[:, posterior.active] @ posterior.loadings.means)
        exact = [replace(part, variances=np.zeros_like(part.means)) for part in shifted.levels]
        offsets, slopes = Fixed.exactly(shifted.offsets.means), Fixed.exactly(shifted.slopes.means)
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
    shifts: Sequence[Array],
) -> tuple[list[ModalityEstimate], Array]:
    """Return the modalities' estimates, and each factor's sum of squares in units of their noise."""
    n_factors, estimates = samples.scores.shape[1], []
    total, edges = np.zeros(n_factors), np.cumsum([len(modality.mean) for modality in problem.modalities])
    for number, (modality, posterior) in enumerate(zip(problem.modalities, posteriors, strict=True)):
        own_sums, units = np.hsplit(sums, edges)[number], modality.likelihood.units(modality)
        own, calibration = Deviances(*own_sums[:3]), shifts[number] + _log_ratios(own_sums[3:])
        inclusion = None
        if posterior.loadings.inclusion is not None:
            inclusion = np.zeros((len(modality.mean), n_factors))
            inclusion[:, posterior.active] = posterior.loadings.inclusion.T
        loadings, variances = np.zeros((2, len(modality.mean), n_factors))
        loadings[:, posterior.active] = posterior.loadings.means.T
        variances[:, posterior.active] = posterior.loadings.variances.T
        effects, weights = (design.recoding @ posterior.effects()).T, posterior.noise.importance()
        effects[:, 0] += calibration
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
                units=units,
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
                calibration=calibration,
                bursts=posterior.noise.stored_bursts(),
                limits=posterior.noise.stored_limits(units),
                inclusion=inclusion,
                sample_shape=posterior.noise.sample_shape,
                passage=passages[number] if passages else None,
            )
        )
    return estimates, total
