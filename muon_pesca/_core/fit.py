"""The core's entry point, and the stages of the default method in their order (docs/method.md)."""

import numpy as np

from .conclude import conclude
from .data.design import Design
from .data.pilot import Pilot, draw_pilot, with_unusual
from .data.sweep import InMemory, Streamed
from .data.tiles import block_tiles
from .finish import Estimate, finish
from .pesca.dispersion import quick_dispersion
from .pesca.paper import paper_estimate
from .pesca.selection import Selected, start_fit
from .priors import LOADING_PRIORS
from .problem import Problem, Progress, Settings
from .result import Result
from .structure.search import Search
from .variational.passes import Passes
from .variational.start import first_state, on_all_data, on_pilot

# The passes stop when one lowers the objective by less than this per observed entry.
_TOL = 1e-4
# On large data a pass is dear, and what later ones gain is no longer to be seen in the scores.
_TOL_OF_LARGE = 1e-3
_MAX_ITER = 200
# Newton steps for samples that start from zero.
_FIRST_STEPS = 2


def holds_all_data(settings: Settings) -> bool:
    """Say whether the fit is Algorithm 1 alone, which needs all the data dense in memory."""
    return settings.method == "paper" or settings.penalty is None


def fit(problem: Problem, settings: Settings, progress: Progress) -> Result:
    """Fit the model that the settings ask for."""
    estimate = paper_estimate if holds_all_data(settings) else default_estimate
    return finish(estimate(problem, settings, progress), problem.modalities)


def default_estimate(problem: Problem, settings: Settings, progress: Progress) -> Estimate:
    modalities = problem.modalities
    units = [modality.likelihood.units(modality) for modality in modalities]
    measured = np.column_stack([modality.coverage > 0 for modality in modalities])
    design = Design.of(
        problem.covariates,
        problem.covariate_groups,
        measured,
        problem.subjects,
        problem.cohorts,
        problem.positions,
    )

    # 1. P-ESCA on a pilot, which is all the data unless there is a lot.
    rng = np.random.default_rng([settings.seed, 1])
    pilot = draw_pilot(problem, units, rng)
    start = _start(problem, pilot, settings, progress)
    limit = settings.n_factors if settings.structure is None else None
    search = _search_on(problem, pilot, design, limit, progress)
    scores, passes = start.model.scores * len(pilot.samples) ** 0.5, search.passes

    # 2. The search for the groups.
    state, margins = search.run(first_state(pilot, passes.design, scores, start.model.structure))

    # 3. With the groups fixed, passes over all the data until the objective levels off. If the samples
    # that the first pass fits worst have something in common, the search goes on with them first.
    if not pilot.whole:
        passes = Passes(Streamed(problem.source, units), design, progress)
        state = passes.adapt(on_all_data(state, pilot, modalities, design), n_steps=_FIRST_STEPS)
        if len(pilot.samples) < len(problem.samples) and limit is not None and len(state.structure) < limit:
            second = with_unusual(pilot, problem, units, state.samples.noise, rng)
            search = _search_on(problem, second, design, limit, progress)
            if found := search.resume(on_pilot(state, second, search.passes.design)):
                state = passes.adapt(on_all_data(found[0], second, modalities, design), n_steps=_FIRST_STEPS)
                margins = found[1]
    n_entries = sum(modality.coverage.sum() * len(modality.mean) for modality in modalities)
    default = _TOL if pilot.whole else _TOL_OF_LARGE
    tol = n_entries * (default if settings.tol is None else settings.tol)
    settled = passes.settle(state, tol=tol, max_iter=settings.max_iter or _MAX_ITER)

    # 4. The evidence, and the scores as a projection would give them.
    return conclude(problem, pilot, design, passes, settled, start, margins, limit)


def _search_on(
    problem: Problem, pilot: Pilot, design: Design, limit: int | None, progress: Progress
) -> Search:
    passes = Passes(
        InMemory(block_tiles(pilot.blocks, len(pilot.samples)), problem.source.for_each),
        design[pilot.samples],
        progress,
    )
    return Search(
        pilot.blocks, passes, limit, [LOADING_PRIORS[own.loading_prior] for own in pilot.modalities]
    )


def _start(problem: Problem, pilot: Pilot, settings: Settings, progress: Progress) -> Selected:
    blocks = [
        modality.likelihood.for_start(block, modality, quick_dispersion)
        for block, modality in zip(pilot.blocks, pilot.modalities, strict=True)
    ]
    design = np.column_stack([np.ones(len(pilot.samples)), problem.covariates[pilot.samples]])
    return start_fit(blocks, design, settings, [m.penalty_strength for m in pilot.modalities], progress)
