"""From the last state of the passes to a result: the evidence, the scores, and what they explain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .arrays import TINY, Array, indicators
from .batches import splitting, with_composition, with_offsets
from .data.design import Design
from .data.pilot import Pilot
from .evidence.gather import Gathered, agreements, gather
from .evidence.reliability import reliability
from .evidence.verdict import verdicts
from .likelihoods import LIKELIHOODS
from .likelihoods.count_noise import log_ratios
from .parts import spread
from .prediction.across import CrossPredictor, completed_scores, weighed_mismatches
from .prediction.projection import Placement, SampleDesign, place
from .prediction.variance import shares, term_squares
from .priors.coefficients import Fixed
from .priors.score_model import ScoreModel
from .problem import Problem
from .result import Evidence, ModalityResult, Parameters, Result
from .structure.search import SearchRecord
from .structure.sharing import with_common_axes
from .threads import side_by_side
from .variational.passes import Passes, Settled
from .variational.state import Posterior, SampleState, State

# From this many entries on, the passes leave many samples so near their optimum that one more step will do.
_LARGE = 2_000_000


def conclude(
    problem: Problem, pilot: Pilot, passes: Passes, settled: Settled, record: SearchRecord
) -> Result:
    """The ``passes`` cover the pilot's samples, if that is whole, or else all."""
    searched = slice(None) if pilot.whole else pilot.samples
    state, axes = with_common_axes(settled.state, passes.design, searched, record.limit)
    structure, design = state.structure, problem.design
    names = [modality.name for modality in problem.modalities]
    rows = pilot.samples if pilot.whole else slice(None)
    common = passes.design.regress(state.samples.scores, structure)
    posteriors, samples = _as_stored(state, passes.design, common)
    score_model = state.score_prior.stored(passes.design, common)
    in_pilot = samples.take("sample", searched)
    posteriors = [
        _calibrated(pilot, number, posterior, in_pilot) for number, posterior in enumerate(posteriors)
    ]
    baselines = [
        posterior.noise.baseline(null, posterior.offsets.means[0])
        for posterior, null in zip(posteriors, pilot.null_offsets, strict=True)
    ]

    pilot_design = design[pilot.samples]
    shifted = [with_offsets(posterior, posterior.calibration) for posterior in posteriors]
    gathered, reliabilities = side_by_side(
        lambda: gather(pilot, pilot_design, shifted, baselines, in_pilot, structure),
        lambda: reliability(
            pilot, pilot_design, posteriors, in_pilot, structure, axes.slopes, len(problem.samples)
        ),
    )
    fitted_scores = in_pilot.scores * pilot_design.informed(structure)
    active = np.vstack([structure, (axes.slopes != 0) @ structure])
    linear = np.array([modality.likelihood.identity_link for modality in problem.modalities])
    agreement = agreements(
        gathered.components, fitted_scores @ axes.to_reported, active, pilot_design, linear
    )
    tested = np.vstack([np.full(structure.shape, np.nan), axes.pvalues])
    agreement = agreement._replace(pvalue=np.fmin(agreement.pvalue, tested))
    compared = np.arange(len(samples)) if pilot.whole else pilot.samples
    split = splitting(posteriors, passes.design, samples.scores, compared)

    predictors = gathered.predictors
    if design.batches:
        variances = samples.scores.var(axis=0, dtype=np.float64)
        posteriors, composition = with_composition(posteriors, passes.design, variances)
        samples, score_model, predictors = _moved_by(
            composition, passes.design, samples, score_model, gathered
        )
    by_name = {
        name: replace(posterior, codec=gathered.codecs.get(name))
        for name, posterior in zip(names, posteriors, strict=True)
    }

    coverage = np.column_stack([modality.coverage[rows] for modality in problem.modalities])
    swept = SampleDesign(passes.design.coded, coverage, passes.design.cohorts, passes.design.positions)
    large = not pilot.whole or (problem.n_entries >= _LARGE and passes.many_samples)
    placed = place(passes.sweep, by_name, score_model, predictors, samples, swept, baselines, large=large)
    report = {name: spread(values, rows, len(design)) for name, values in placed.report.items()}
    for name, left_out in gathered.mismatch.items():
        report["mismatch", name][pilot.samples] = left_out
    predictors = {
        name: replace(predictor, information=float(np.nanmedian(placed.report["information", name])))
        for name, predictor in predictors.items()
    }
    report |= weighed_mismatches(report, predictors)
    # A sample without data lies where the prior expects it.
    expected = score_model.means(design.coded, design.cohorts, design.positions)
    samples = placed.samples.widened("sample", rows, len(design), scores=expected)
    codecs = {name: posterior.codec for name, posterior in by_name.items()}
    coverages = {modality.name: modality.coverage for modality in problem.modalities}
    scores = completed_scores(samples.scores, score_model, codecs, coverages, report) @ axes.to_reported
    placed = placed._replace(samples=replace(samples, scores=scores), report=report)
    if len(axes.slopes):
        score_model = score_model.with_shared(axes.to_reported)

    modalities = [
        _modality_result(problem, number, posterior, placed, axes.slopes, record.strengths[number])
        for number, posterior in enumerate(by_name.values())
    ]
    independent = record.limit is not None and design.independent
    # What the search found for a version holds for the shared factor, and no longer for the remainder.
    searched_groups = independent & np.vstack(
        [structure & ~axes.versions.T.any(axis=1, keepdims=True), axes.versions @ structure]
    )
    explained = np.column_stack([modality.factor_shares for modality in modalities])
    labels = verdicts(active, explained, agreement, ~np.isnan(tested), searched_groups)
    return Result(
        modalities,
        score_model,
        record.path,
        settled.objective,
        settled.converged,
        saturated=len(active) == record.limit,
        scores=scores,
        structure=active,
        present=None if record.limit is None else labels == "present",
        evidence=Evidence(np.array(agreement), labels, gathered.predictability),
        reliability=reliabilities,
        predictors=predictors,
        samples=report,
        cohort_variance=_by_cohort(design, placed, names, modalities) if design.n_cohorts > 1 else None,
        splitting=split,
    )


def _moved_by(
    composition: Array, design: Design, samples: SampleState, score_model: ScoreModel, gathered: Gathered
) -> tuple[SampleState, ScoreModel, dict[str, CrossPredictor]]:
    """Add the batches' composition to the scores, to their prior and to the modalities' components."""
    means = design.predict(composition)
    # All batches have one prior, or like cells would shrink towards different means.
    variances = 1 / np.diag(score_model.precision) + means[design.having()].var(axis=0)
    score_model = replace(score_model, precision=np.diag(1 / variances))
    coded = design.recoding @ composition
    predictors = {
        name: replace(predictor, trend=predictor.trend - coded @ gathered.responses[name])
        for name, predictor in gathered.predictors.items()
    }
    return replace(samples, scores=samples.scores + means), score_model, predictors


def _calibrated(pilot: Pilot, number: int, posterior: Posterior, samples: SampleState) -> Posterior:
    """Find what to add to the offsets so that, in the pilot, predictions add up to the features' totals."""
    block, features, shifts = pilot.blocks[number], pilot.features[number], np.zeros(posterior.means.shape[1])
    narrow = posterior.take("feature", features)
    shifts[features] = narrow.noise.calibrated(
        block, lambda rows: narrow.theta(block[rows], samples, number).means(), posterior.free_size
    )
    return replace(posterior, calibration=shifts)


def _by_cohort(
    design: Design, placed: Placement, names: Sequence[str], modalities: Sequence[ModalityResult]
) -> Array:
    """Share out what each factor explains among the cohorts, and set it against what is left in each."""
    members, tables = indicators(design.cohorts, design.n_cohorts).T, []
    for measured, name, result in zip(design.measured.T, names, modalities, strict=True):
        squares = members @ (placed.samples.scores**2 * measured[:, None])
        left = placed.report["deviance", name]
        whole = left.sum(dtype=np.float64) / max(1 - result.total_share - result.covariate_shares.sum(), TINY)
        explained = whole * result.factor_shares * squares / (squares.sum(axis=0) + TINY)
        totals = explained.sum(axis=1) + members @ left + TINY
        tables.append(explained / np.where(members @ measured > 0, totals, np.nan)[:, None])
    return np.stack(tables, axis=-1)


def _as_stored(state: State, design: Design, common: Array) -> tuple[list[Posterior], SampleState]:
    """Move what the scores have in common with the design to its effects, which are then taken as exact."""
    samples = state.samples
    posteriors = []
    for posterior in state.posteriors:
        shifted = posterior.shifted(common[:, posterior.active] @ posterior.loadings.means)
        exact = [replace(part, variances=np.zeros_like(part.means)) for part in shifted.levels]
        offsets, slopes = Fixed.exactly(shifted.offsets.means), Fixed.exactly(shifted.slopes.means)
        posteriors.append(replace(shifted, offsets=offsets, slopes=slopes, levels=exact, couplings=None))
    return posteriors, replace(samples, scores=samples.scores - design.predict(common))


def _modality_result(
    problem: Problem, number: int, posterior: Posterior, placed: Placement, slopes: Array, strength: float
) -> ModalityResult:
    modality, design, samples = problem.modalities[number], problem.design, placed.samples
    sums, weights = placed.measures.deviances[number], posterior.noise.importance()
    n_factors = samples.scores.shape[1]
    calibration = posterior.calibration + log_ratios(*placed.measures.totals[number])
    loadings = posterior.loadings.widened("factor", posterior.active, n_factors - len(slopes))
    effects = design.recoding @ np.where(design.within(number).kept[:, None], posterior.effects(), 0)
    parameters = Parameters(
        LIKELIHOODS[modality.likelihood.name],
        posterior.noise,
        offsets=effects[0] + calibration,
        scale=modality.scale,
        loadings=loadings.means.T,
        loading_variances=loadings.variances.T,
        effects=effects[1:].T,
        calibration=calibration,
        prior=loadings.report(),
        codec=posterior.codec,
    ).with_shared(slopes)
    columns = np.hstack([samples.scores, design.coded])[modality.coverage > 0]
    columns -= columns.mean(axis=0)
    squares = term_squares(
        columns, parameters.loadings, parameters.effects, weights * sums.information, design.groups
    )
    factor_shares, covariate_shares = np.split(shares(sums, weights, squares), [n_factors])
    return ModalityResult(
        parameters.in_data_units(modality.units),
        samples.log_sizes[:, number] if modality.free_size else modality.log_size,
        factor_shares,
        covariate_shares,
        float(factor_shares.sum()),
        squares[:n_factors],
        strength,
        sums.worse_than_null(weights),
    )
