"""The core's entry point, and the stages of the default method in their order (docs/method.md)."""

from dataclasses import replace
from functools import partial

import numpy as np

from .conclude import conclude
from .data.blocks import Block
from .data.corrections import with_corrections
from .data.pilot import Pilot, draw_pilot, with_unusual
from .data.sweep import InMemory, Streamed
from .paper.dispersion import quick_dispersion
from .paper.evidence import with_evidence
from .paper.fit import paper_result
from .paper.selection import Selected, start_fit
from .priors import LOADING_PRIORS
from .problem import Problem, Progress, Settings
from .result import Result
from .structure.rare import balanced, with_rare_types, without_faded
from .structure.search import Search, SearchRecord
from .threads import in_parallel, threads
from .tiles import tiles
from .variational.passes import Passes, Settled
from .variational.start import first_state, on_all_data, on_pilot
from .variational.state import State

# The passes stop when one lowers the objective by less than this per observed entry.
_TOL = 1e-4
# On large data a pass is dear, and what later ones gain is no longer to be seen in the scores.
_TOL_OF_LARGE = 1e-3
_MAX_ITER = 200


def holds_all_data(settings: Settings) -> bool:
    """Say whether the fit is Algorithm 1 alone, which needs all the data dense in memory."""
    return settings.method == "paper" or settings.penalty is None


def fit(problem: Problem, settings: Settings, progress: Progress) -> Result:
    """Fit the model that the settings ask for."""
    if holds_all_data(settings):
        result = with_evidence(paper_result(problem, settings, progress), problem, settings.seed, progress)
        return result.arranged()
    n_features = sum(len(modality.mean) for modality in problem.modalities)
    with threads(len(tiles(len(problem.samples), n_features)) > 1):
        return balanced(_refined(problem.for_its_size(), settings, progress).arranged(), problem)


def _refined(problem: Problem, settings: Settings, progress: Progress) -> Result:
    """Run the default method. Its pilot is all the data unless there is a lot."""
    rng = np.random.default_rng([settings.seed, 1])
    pilot = draw_pilot(problem, rng)
    problem = with_corrections(problem, pilot)
    limit = settings.n_factors if settings.structure is None else None
    search = _search_on(problem, pilot, limit, progress)
    # Rare types are sought among all the samples, as soon as these have scores.
    add_rare_types = partial(with_rare_types, pilot=pilot, problem=problem, limit=limit, rng=rng)
    if pilot.whole:
        search = replace(search, additions=add_rare_types)

    start = _algorithm_1(problem, pilot, settings, progress)
    scores = start.model.scores * len(pilot.samples) ** 0.5
    state = search.run(first_state(pilot, search.passes.design, scores, start.model.structure))

    passes = search.passes
    if not pilot.whole:
        units = [modality.units for modality in problem.modalities]
        passes = Passes(Streamed(problem.source, units), problem.design, progress)
        state = _first_full_pass(state, pilot, problem, passes)
        # If the samples that this pass fits worst have something in common, the search goes on with them.
        if len(pilot.samples) < len(problem.samples) and len(state.structure) < (limit or 0):
            unusual = with_unusual(pilot, problem, state.samples.noise, rng)
            search = _search_on(problem, unusual, limit, progress)
            if resumed := search.resume(on_pilot(state, unusual, search.passes.design)):
                state = _first_full_pass(resumed, unusual, problem, passes)
        state = add_rare_types(state)

    settled = _settle(state, pilot, problem, passes, settings)
    if limit is not None:
        settled = settled._replace(state=without_faded(settled.state, problem, passes.design))
    record = SearchRecord(limit, start.strengths, start.path)
    return conclude(problem, pilot, passes, settled, record)


def _algorithm_1(problem: Problem, pilot: Pilot, settings: Settings, progress: Progress) -> Selected:
    """Fit P-ESCA to the pilot, for the search to start from."""

    def for_start(number: int) -> Block:
        modality = pilot.modalities[number]
        return modality.likelihood.for_start(pilot.blocks[number], modality, quick_dispersion)

    blocks = list(in_parallel(for_start, range(len(pilot.blocks))))
    design = np.column_stack([np.ones(len(pilot.samples)), problem.design.coded[pilot.samples]])
    strengths = [modality.penalty_strength for modality in pilot.modalities]
    return start_fit(blocks, design, settings, strengths, progress)


def _search_on(problem: Problem, pilot: Pilot, limit: int | None, progress: Progress) -> Search:
    sweep = InMemory(pilot.blocks, len(pilot.samples))
    priors = [LOADING_PRIORS[modality.loading_prior] for modality in pilot.modalities]
    return Search(pilot.blocks, Passes(sweep, problem.design[pilot.samples], progress), limit, priors)


def _first_full_pass(state: State, pilot: Pilot, problem: Problem, passes: Passes) -> State:
    """Carry a pilot's state over to all samples and features."""
    # Samples start from zero. One Newton step solves a Gaussian one, and two come close for the others.
    gaussian = all(
        modality.likelihood.identity_link and modality.limits is None for modality in problem.modalities
    )
    return passes.adapt(on_all_data(state, pilot, problem), n_steps=1 if gaussian else 2)


def _settle(state: State, pilot: Pilot, problem: Problem, passes: Passes, settings: Settings) -> Settled:
    """With the groups fixed, pass over all the data until the objective levels off."""
    default = _TOL if pilot.whole else _TOL_OF_LARGE
    tol = problem.n_entries * (default if settings.tol is None else settings.tol)
    return passes.settle(state, tol=tol, max_iter=settings.max_iter or _MAX_ITER)
