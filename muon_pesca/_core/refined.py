"""The default method: a short path and the refinement on a pilot, then passes over whatever it left out."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .estimate import Estimate
from .pilot import Pilot, draw_pilot
from .problem import Modality, Problem, Progress, Settings, Summary
from .refinement.calibration import doubted, trust
from .refinement.evidence import gather_evidence
from .refinement.passes import State, Task, advance, visit
from .refinement.posterior import Samples
from .refinement.report import last_visit, modality_estimate
from .refinement.rounds import choose_groups, settle
from .refinement.scores import Scores
from .refinement.start import first_posterior, path_block, widened
from .selection import Selected, fast_fit
from .streaming import Visitor, over_source
from .tiles import Units, block_tiles
from .variance import Deviances

# The last stage stops when a pass gains less log likelihood than this per entry.
_TOL = 1e-4
_MAX_ITER = 200
# Newton steps for samples that start from zero, and for the scores that are stored.
_FIRST_STEPS = 4
_LAST_STEPS = 20
# Features that the pilot left out start without loadings, and need this many passes more to reach them,
# unless their loss is quadratic.
_WIDENING_PASSES = 3


def refined_estimate(problem: Problem, settings: Settings, progress: Progress) -> Estimate:
    """Fit by the default method."""
    modalities = problem.modalities
    units = [_standard_units(modality) for modality in modalities]
    known = Samples.unscored(problem.covariates, [modality.log_size for modality in modalities])
    measured = np.column_stack([modality.coverage > 0 for modality in modalities])
    limit = settings.n_factors if settings.structure is None else None

    pilot = draw_pilot(problem, units, np.random.default_rng([settings.seed, 1]))
    tiles = block_tiles(pilot.blocks, len(pilot.samples))
    selected, state = _start(pilot, modalities, known[pilot.samples], settings, progress)
    state, n_passes = choose_groups(
        state,
        pilot.blocks,
        partial(visit, tiles),
        measured[pilot.samples],
        limit=limit,
        progress=progress,
    )
    trusted = trust(state, gather_evidence(state, pilot.blocks))

    def run(visitor: Visitor[Summary], samples: Samples, task: Task) -> tuple[Samples, Summary]:
        if pilot.whole:
            return visitor(tiles, samples, task)
        return over_source(problem.source, units, visitor, samples, task)

    sweep = partial(run, visit)
    if pilot.whole:
        measured = measured[pilot.samples]
    else:
        state = _to_all_data(state, pilot, modalities, known)
        for number in range(_adapting_passes(pilot, modalities)):
            state = advance(state, sweep, measured, adapt=True, n_steps=1 if number else _FIRST_STEPS)[0]
            progress("all data")
            n_passes += 1
    n_entries = sum(modality.coverage.sum() * len(modality.mean) for modality in modalities)
    tol = n_entries * (_TOL if settings.tol is None else settings.tol)
    max_iter = max((settings.max_iter or _MAX_ITER) - n_passes, 1)
    state, objective, converged = settle(
        state, sweep, measured, tol=tol, max_iter=max_iter, progress=progress
    )

    state = replace(state, posteriors=list(map(doubted, state.posteriors, trusted.T)))
    task = Task(state.posteriors, state.score_precision, _LAST_STEPS)
    samples, sums = run(partial(last_visit, pilot.null_offsets), state.samples, task)
    if pilot.whole:
        samples = _placed(samples, pilot, known)
    by_modality = np.hsplit(sums, np.cumsum([len(modality.mean) for modality in modalities])[:-1])
    parts = [
        modality_estimate(
            problem, n, units[n], posterior, samples, Deviances(*by_modality[n]), selected.strengths[n]
        )
        for n, posterior in enumerate(state.posteriors)
    ]
    return Estimate(
        scores=samples.scores,
        score_precision=state.score_precision,
        structure=state.structure,
        modalities=[own for own, _ in parts],
        squares=np.sum([squares for _, squares in parts], axis=0),
        path=selected.path,
        objective=objective,
        converged=converged,
        saturated=len(state.structure) == limit,
    )


def _adapting_passes(pilot: Pilot, modalities: Sequence[Modality]) -> int:
    """Return how many passes over all the data re-estimate the dispersions too."""
    cut = [m.likelihood for own, m in zip(pilot.features, modalities, strict=True) if len(own) < len(m.mean)]
    return 1 + max((1 if likelihood.continuous else _WIDENING_PASSES for likelihood in cut), default=0)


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
    structure = model.structure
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
