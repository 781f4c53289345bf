"""The default method: a short path and the refinement on a pilot, then passes over whatever it left out."""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from .arrays import Array, Mask
from .estimate import Estimate, ModalityEstimate
from .pilot import Pilot, draw_pilot
from .problem import Modality, Problem, Progress, Settings
from .refinement.passes import State, Task, advance, solve_samples, visit
from .refinement.posterior import Posterior, Samples
from .refinement.rounds import choose_groups, settle
from .refinement.scores import Scores
from .refinement.start import first_posterior, noise_units, path_block, widened
from .selection import Selected, fast_fit
from .streaming import over_source
from .tiles import Tile, Units, block_tiles
from .variance import Deviances, deviances, shares, term_squares

# The last stage stops when a pass gains less log likelihood than this per entry.
_TOL = 2e-5
_MAX_ITER = 100
# Newton steps for samples that start from zero, and for the scores that are stored.
_SAMPLE_STEPS = 20
# Passes that re-estimate the dispersions on all the data. New features of a likelihood that is not
# quadratic take several steps to reach their loadings.
_ADAPTING_PASSES = 2
_WIDENING_PASSES = 4


def refined_estimate(problem: Problem, settings: Settings, progress: Progress) -> Estimate:
    """Fit by the default method."""
    modalities = problem.modalities
    rng = np.random.default_rng([settings.seed, 1])
    units = [_standard_units(modality) for modality in modalities]
    n_samples = problem.source.n_samples
    measured = np.column_stack([modality.coverage > 0 for modality in modalities])
    known = Samples(
        np.column_stack([np.ones(n_samples), problem.covariates]),
        np.column_stack([np.zeros(n_samples) if m.log_size is None else m.log_size for m in modalities]),
        np.zeros((n_samples, 0)),
    )
    pilot = draw_pilot(problem, units, rng)
    selected, state = _start(pilot, modalities, known[pilot.samples], settings, progress)
    tiles = block_tiles(pilot.blocks, len(pilot.samples))

    def run(visitor, samples, task):  # type: ignore[no-untyped-def]
        if pilot.whole:
            return visitor(tiles, samples, task)
        return over_source(problem.source, units, visitor, samples, task)

    limit = settings.n_factors if settings.structure is None else None
    state = choose_groups(
        state,
        pilot.blocks,
        partial(visit, tiles),
        measured[pilot.samples],
        limit=limit,
        rng=rng,
        progress=progress,
    )
    sweep = partial(run, visit)
    if pilot.whole:
        measured = measured[pilot.samples]
    else:
        state = _to_all_data(state, pilot, modalities, known)
        narrow = any(len(own) < len(m.mean) for own, m in zip(pilot.features, modalities, strict=True))
        for number in range(_WIDENING_PASSES if narrow else _ADAPTING_PASSES):
            state = advance(state, sweep, measured, adapt=True, n_steps=1 if number else _SAMPLE_STEPS)[0]
            progress("all data")
    n_entries = sum(modality.coverage.sum() * len(modality.mean) for modality in modalities)
    tol = n_entries * (_TOL if settings.tol is None else settings.tol)
    settled = settle(
        state, sweep, measured, tol=tol, max_iter=settings.max_iter or _MAX_ITER, progress=progress
    )

    state = settled.state
    task = Task(state.posteriors, state.score_precision, _SAMPLE_STEPS)
    samples, sums = run(partial(_last_visit, pilot.null_offsets), state.samples, task)
    if pilot.whole:
        samples = _placed(samples, pilot, known)
    edges = np.cumsum([len(modality.mean) for modality in modalities])[:-1]
    parts = [
        _modality_estimate(problem, number, units[number], posterior, samples, Deviances(*own), selected)
        for number, (posterior, own) in enumerate(zip(state.posteriors, np.hsplit(sums, edges), strict=True))
    ]
    return Estimate(
        scores=samples.scores,
        score_precision=state.score_precision,
        structure=state.structure,
        modalities=[own for own, _ in parts],
        squares=np.sum([squares for _, squares in parts], axis=0),
        path=selected.path,
        objective=settled.objective,
        converged=settled.converged,
        saturated=len(state.structure) == limit,
    )


def _standard_units(modality: Modality) -> Units:
    if modality.likelihood.continuous:
        return Units(modality.likelihood, modality.mean, np.sqrt(modality.variance))
    return Units(modality.likelihood, np.zeros_like(modality.mean), np.ones_like(modality.mean))


def _start(
    pilot: Pilot, modalities: Sequence[Modality], known: Samples, settings: Settings, progress: Progress
) -> tuple[Selected, State]:
    blocks, noise = zip(*map(path_block, pilot.blocks, modalities, pilot.features), strict=True)
    strengths = [modality.penalty_strength for modality in modalities]
    # The user's limits on iterations are for the last stage; this one is only a start.
    selected = fast_fit(blocks, known.design, replace(settings, tol=None, max_iter=None), strengths, progress)
    model = selected.model
    structure: Mask = model.structure
    posteriors = [
        first_posterior(
            block, modalities[n], pilot.features[n], noise[n], model, n, np.flatnonzero(structure[:, n])
        )
        for n, block in enumerate(pilot.blocks)
    ]
    samples = replace(known, scores=model.scores * np.sqrt(len(known)))
    return selected, State(
        posteriors, samples, Scores.certain(samples.scores, len(blocks)).uncertainty, np.eye(len(structure))
    )


def _placed(samples: Samples, pilot: Pilot, known: Samples) -> Samples:
    """Put the pilot's samples among all."""
    scores, log_sizes = np.zeros((len(known), samples.scores.shape[1])), known.log_sizes.copy()
    scores[pilot.samples], log_sizes[pilot.samples] = samples.scores, samples.log_sizes
    return Samples(known.design, log_sizes, scores)


def _to_all_data(state: State, pilot: Pilot, modalities: Sequence[Modality], known: Samples) -> State:
    posteriors = list(
        map(widened, state.posteriors, modalities, pilot.features, pilot.null_offsets, pilot.coverage)
    )
    return replace(state, posteriors=posteriors, samples=_placed(state.samples, pilot, known))


def _last_visit(
    null_offsets: Sequence[Array], tiles: Iterable[Tile], samples: Samples, task: Task
) -> tuple[Samples, Array]:
    """Solve for the scores, and sum the deviances of all modalities' features, side by side."""
    joined = samples.joined()

    def sums(tile: Tile) -> Array:
        step = solve_samples(tile, samples, task)
        joined[tile[0]] = step.samples.joined()
        columns = []
        for number, (block, posterior) in enumerate(zip(tile[1], task.posteriors, strict=True)):
            if block.likelihood.has_size:
                block = block.with_sizes(step.samples.log_sizes[:, number])
            columns.append(
                deviances(block, posterior.shape(block), step.fitted[number].theta, null_offsets[number])
            )
        return np.hstack(columns)

    total = reduce(operator.add, map(sums, tiles))
    return Samples.split(joined, task.posteriors), total


def _modality_estimate(
    problem: Problem,
    number: int,
    units: Units,
    posterior: Posterior,
    samples: Samples,
    sums: Deviances,
    selected: Selected,
) -> tuple[ModalityEstimate, Array]:
    """Return a modality's estimate, and each factor's sum of squares in units of its noise."""
    modality, n_effects, n_factors = problem.modalities[number], posterior.n_effects, samples.scores.shape[1]
    loadings, variances = np.zeros((2, len(posterior.means), n_factors))
    loadings[:, posterior.active] = posterior.loadings
    variances[:, posterior.active] = posterior.covariance.diagonal()[:, n_effects:]
    weights = np.ones(len(loadings))
    if modality.likelihood.continuous:
        weights = noise_units(modality) / np.mean(noise_units(modality) * posterior.dispersions)
    rows = modality.coverage > 0
    columns = np.hstack([samples.scores[rows], problem.covariates[rows]])
    squares = term_squares(
        columns - columns.mean(axis=0),
        np.hstack([loadings, posterior.means[:, 1:n_effects]]),
        weights * sums.information,
        np.concatenate([np.arange(n_factors), n_factors + problem.covariate_groups]),
    )
    factor_shares, covariate_shares = np.split(shares(sums, weights, squares), [n_factors])
    estimate = ModalityEstimate(
        units=units,
        effects=posterior.means[:, :n_effects],
        loadings=loadings,
        loading_variances=variances,
        dispersions=posterior.dispersions,
        log_size=samples.log_sizes[:, number],
        factor_shares=factor_shares,
        covariate_shares=covariate_shares,
        total_share=float(factor_shares.sum()),
        penalty_strength=float(selected.strengths[number]),
    )
    return estimate, squares[:n_factors]
