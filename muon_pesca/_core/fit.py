"""The core's entry point, and the stages of the default method in their order (docs/method.md)."""

from typing import NamedTuple

import numpy as np

from .conclude import conclude
from .data.pilot import Pilot, draw_pilot, with_unusual
from .data.sweep import InMemory, Streamed
from .paper.dispersion import quick_dispersion
from .paper.evidence import with_evidence
from .paper.fit import paper_result
from .paper.selection import Selected, start_fit
from .priors import LOADING_PRIORS
from .problem import Problem, Progress, Settings
from .result import Result
from .structure.search import Search, SearchRecord
from .variational.passes import Passes
from .variational.start import first_state, on_all_data, on_pilot
from .variational.state import State

# The passes stop when one lowers the objective by less than this per observed entry.
_TOL = 1e-4
# On large data a pass is dear, and what later ones gain is no longer to be seen in the scores.
_TOL_OF_LARGE = 1e-3
_MAX_ITER = 200


class Fit(NamedTuple):
    result: Result
    #: The default method's last state, over all samples and features. Its factors are not yet arranged.
    state: State | None = None


def holds_all_data(settings: Settings) -> bool:
    """Say whether the fit is Algorithm 1 alone, which needs all the data dense in memory."""
    return settings.method == "paper" or settings.penalty is None


def fit(problem: Problem, settings: Settings, progress: Progress, start: State | None = None) -> Fit:
    """Fit the model that the settings ask for.

    ``start`` is the state of an earlier fit, to this problem or to another restriction of the same one.
    Its groups are kept, which spares the first two stages.
    """
    if holds_all_data(settings):
        result = paper_result(problem, settings, progress)
        return Fit(with_evidence(result, problem, settings.seed, progress).arranged())
    problem = problem.for_its_size()
    modalities, design, rng = problem.modalities, problem.design, np.random.default_rng([settings.seed, 1])
    pilot = draw_pilot(problem, rng)
    limit = settings.n_factors if settings.structure is None else None
    search = _search_on(problem, pilot, limit, progress)
    passes = search.passes

    if start is None:
        # 1. P-ESCA on a pilot, which is all the data unless there is a lot.
        first = _pesca(problem, pilot, settings, progress)
        scores = first.model.scores * len(pilot.samples) ** 0.5
        # 2. The search for the groups.
        state, margins = search.run(first_state(pilot, passes.design, scores, first.model.structure))
        found = SearchRecord(margins, limit, first.strengths, first.path)
    else:
        state, margins = search.keep(on_pilot(start, pilot, passes.design))
        found = SearchRecord(margins, limit, np.zeros(len(modalities)), [])

    # 3. With the groups fixed, passes over all the data until the objective levels off. If the samples
    # that the first pass fits worst have something in common, the search goes on with them first.
    if not pilot.whole:
        passes = Passes(Streamed(problem.source, [own.units for own in modalities]), design, progress)
        # Samples start from zero. One Newton step solves a Gaussian one, and two come close for the others.
        n_steps = 1 if all(own.likelihood.identity_link and own.limits is None for own in modalities) else 2
        state = passes.adapt(start or on_all_data(state, pilot, problem), n_steps=n_steps)
        if not start and len(pilot.samples) < len(problem.samples) and len(state.structure) < (limit or 0):
            second = with_unusual(pilot, problem, state.samples.noise, rng)
            search = _search_on(problem, second, limit, progress)
            if resumed := search.resume(on_pilot(state, second, search.passes.design)):
                state = passes.adapt(on_all_data(resumed[0], second, problem), n_steps=n_steps)
                found = found._replace(margins=resumed[1])
    default = _TOL if pilot.whole else _TOL_OF_LARGE
    tol = problem.n_entries * (default if settings.tol is None else settings.tol)
    settled = passes.settle(state, tol=tol, max_iter=settings.max_iter or _MAX_ITER)

    # 4. The evidence, and the scores as a projection would give them.
    result = conclude(problem, pilot, passes, settled, found).arranged()
    return Fit(result, on_all_data(settled.state, pilot, problem) if pilot.whole else settled.state)


def _search_on(problem: Problem, pilot: Pilot, limit: int | None, progress: Progress) -> Search:
    sweep = InMemory(pilot.blocks, len(pilot.samples), problem.source.for_each)
    priors = [LOADING_PRIORS[own.loading_prior] for own in pilot.modalities]
    return Search(pilot.blocks, Passes(sweep, problem.design[pilot.samples], progress), limit, priors)


def _pesca(problem: Problem, pilot: Pilot, settings: Settings, progress: Progress) -> Selected:
    blocks = [
        modality.likelihood.for_start(block, modality, quick_dispersion)
        for block, modality in zip(pilot.blocks, pilot.modalities, strict=True)
    ]
    design = np.column_stack([np.ones(len(pilot.samples)), problem.design.coded[pilot.samples]])
    return start_fit(blocks, design, settings, [m.penalty_strength for m in pilot.modalities], progress)
