"""Rare types among single cells: factors for them, and a scale of the scores on which they stand apart.

A rare type has too few cells for a component of the residual to stand above the noise. The other factors set
it a little apart, but get its markers wrong. So neighbours in the scores are tested for residuals in common.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from ..arrays import TINY, Array, Index, single
from ..data.blocks import make_block
from ..data.design import Design
from ..data.pilot import Pilot
from ..data.source import ModalityRows
from ..priors import Loadings
from ..problem import Modality, Problem
from ..result import Result
from ..spectrum import basis_of
from ..threads import in_parallel
from ..variational.state import State

# Fewer samples hold no rare type that could be told.
_FEWEST_CELLS = 500
# The neighbours are sought among at most this many cells.
_MOST_CELLS = 20_000
# A fixed number, so that a type must differ as much to pass in a large study as in a small one.
_NEIGHBOURS = 64
_MOST_NEIGHBOURHOODS = 64
_MEAN_SHIFTS = 3
# Per modality, for all its neighbourhoods together.
_P_VALUE = 1e-5
# Each makes the passes dearer, and in deep data a linear model fails a little in every type.
_MOST_NEW_FACTORS = 6
# The score at which a new factor's cells start, in standard deviations of the prior.
_HEIGHT = 4.0
# A factor that explains less of one feature's noise than this is being taken away by the passes.
_LEAST_SIGNAL = 0.05


def has_single_cells(modality: Modality) -> bool:
    """Say whether these are counts of many samples, most of which lack a typical feature."""
    many = np.count_nonzero(modality.coverage) >= _FEWEST_CELLS
    return bool(modality.likelihood.has_depth and many and np.median(modality.mean) < 1)


def with_rare_types(
    state: State, pilot: Pilot, problem: Problem, limit: int | None, rng: np.random.Generator
) -> State:
    """Add a factor for each neighbourhood of cells that the state's factors misfit, within the bound."""
    room = min((limit or 0) - len(state.structure), _MOST_NEW_FACTORS)
    rows = np.arange(len(pilot.samples)) if pilot.whole else problem.samples
    misfits = [
        misfit
        for number, modality in enumerate(problem.modalities)
        if room > 0 and has_single_cells(modality) and len(state.posteriors[number].active)
        for misfit in _misfits(_neighbourhoods(state, rows, problem, number, rng), room)
    ]
    for misfit in sorted(misfits, key=lambda misfit: -misfit.statistic)[:room]:
        state = _with_factor(state, misfit)
    return state


def without_faded(state: State, problem: Problem, design: Design) -> State:
    """Drop the factors of single cells of which the passes have left next to nothing."""
    structure, of_cells = state.structure, np.array(list(map(has_single_cells, problem.modalities)))
    if not of_cells.any():
        return state
    squares = np.mean(state.samples.scores**2, axis=0, where=design.informed(structure))
    signals = squares * sum(np.diag(posterior.loading_gram(len(structure))) for posterior in state.posteriors)
    kept = (signals >= _LEAST_SIGNAL) | structure[:, ~of_cells].any(axis=1)
    return state if kept.all() else state.with_factors(np.flatnonzero(kept))


def balanced(result: Result, problem: Problem) -> Result:
    """Scale the scores of single cells, for the neighbours that will be sought in them.

    By what it explains, a rare type's factor would count for next to nothing, and a few lineages would decide
    every distance. So a factor's size is here that of its log fold changes, in rare genes as in common ones,
    and the scores' variance is only the root of that. Each modality keeps its weight.
    """
    if not any(map(has_single_cells, problem.modalities)):
        return result
    variances = np.mean(result.scores[problem.samples] ** 2, axis=0, dtype=np.float64) + TINY
    sizes = np.zeros_like(variances)
    for modality, fitted in zip(problem.modalities, result.modalities, strict=True):
        squares = fitted.squares
        if has_single_cells(modality):
            changes = variances * np.sum(fitted.parameters.loadings**2, axis=0)
            squares = changes * squares.sum() / (changes.sum() + TINY)
        sizes += squares / len(problem.samples)
    return result.rescaled("score", np.sqrt(np.sqrt(sizes + TINY) / variances))


@dataclass(frozen=True)
class _Neighbourhood:
    state: State
    number: int
    modality: Modality
    #: Per cell: its row in the state, its weight and its subject.
    rows: Index
    weights: Array
    subjects: Index
    counts: ModalityRows

    def tested(self, earlier: list[Array]) -> "_Misfit":
        """Test for log fold changes beside the loadings and the ``earlier`` ones.

        The statistic is the sum of the products of two cells' residuals, over pairs of different subjects.
        Its null is that of random signs for the cells: a chi-square with the same first three moments. So
        neither the counts' distribution, nor correlated features, nor one odd cell can make it pass.
        """
        posterior, samples = self.state.posteriors[self.number], self.state.samples.take("sample", self.rows)
        block = make_block(self.counts, self.modality.units)
        theta = posterior.theta(block, samples, self.number)
        expansion = posterior.noise.expand(
            block, theta, samples.noise[:, self.number], scored=False, adapt=False
        )
        information = expansion.over_rows(self.weights[:, None] ** 2)[0] * expansion.feature_precisions
        # A log fold change has a prior variance of 1, which keeps the rarest features from dominating.
        scales = (information + 1) ** -0.5
        residuals = expansion.residuals * (expansion.feature_precisions * scales) * self.weights[:, None]
        basis = single(basis_of((np.vstack([posterior.directions, *earlier]) * information * scales).T))
        inside = residuals @ basis
        products = (residuals @ residuals.T - inside @ inside.T).astype(np.float64)
        products[self.subjects[:, None] == self.subjects] = 0
        products /= np.linalg.norm(products) + TINY
        freedom = max(np.sum(products @ products * products), 1e-3) ** -2
        pvalue = chdtrc(freedom, max(freedom + products.sum() * freedom**0.5, 0))
        changes = (residuals.sum(axis=0) - basis @ inside.sum(axis=0)) * scales
        return _Misfit(self, products.sum(), pvalue, changes, information + 1)


@dataclass(frozen=True)
class _Misfit:
    cells: _Neighbourhood
    statistic: float
    pvalue: float
    #: Per feature: the log fold change that the factors miss, and its precision.
    changes: Array
    precisions: Array


def _neighbourhoods(
    state: State, rows: Index, problem: Problem, number: int, rng: np.random.Generator
) -> list[_Neighbourhood]:
    """``rows`` are those of the problem's samples in the state."""
    modality = problem.modalities[number]
    cells = rng.permutation(np.flatnonzero(modality.coverage[problem.samples]))[:_MOST_CELLS]
    scores = state.samples.scores[rows[cells]][:, state.posteriors[number].active]
    members, weights = _around_modes((scores - scores.mean(axis=0)) / (scores.std(axis=0) + TINY), rng)
    samples = problem.samples[cells[members]]
    read, places = np.unique(samples, return_inverse=True)
    counts = problem.source.take(read)[number].values
    return [
        _Neighbourhood(
            state,
            number,
            modality,
            rows[cells[members[at]]],
            weights[at],
            problem.design.subjects[samples[at]],
            ModalityRows(np.arange(_NEIGHBOURS), counts[places[at]]),
        )
        for at in range(len(members))
    ]


def _around_modes(scores: Array, rng: np.random.Generator) -> tuple[Index, Array]:
    """Return neighbourhoods x neighbours: the cells around the modes of the scores, and their weights."""
    squares = np.vecdot(scores, scores)

    def distances(centres: Array) -> Array:
        return np.maximum(squares - 2 * centres @ scores.T + np.vecdot(centres, centres)[:, None], 0)

    # Cells far from the earlier seeds are the likeliest to be drawn, so that small islands get one.
    nearest, seeds = squares, []
    for _ in range(min(len(scores) // _NEIGHBOURS, _MOST_NEIGHBOURHOODS)):
        seeds.append(np.argmax(nearest**2 / rng.exponential(size=len(scores))))
        nearest = np.minimum(nearest, distances(scores[seeds[-1:]])[0])
    centres = scores[seeds]
    for _ in range(_MEAN_SHIFTS + 1):
        to_all = distances(centres)
        members = np.argpartition(to_all, _NEIGHBOURS - 1, axis=1)[:, :_NEIGHBOURS]
        to_members = np.take_along_axis(to_all, members, axis=1)
        # The farthest has no weight, so it is moot which of two cells rounding lets in.
        margins = to_members.max(axis=1, keepdims=True) - to_members + TINY
        weights = np.minimum(margins / np.median(margins, axis=1, keepdims=True), 1)
        centres = np.einsum("ij,ijk->ik", weights, scores[members]) / weights.sum(axis=1, keepdims=True)
    return members, weights


def _misfits(neighbourhoods: list[_Neighbourhood], most: int) -> list[_Misfit]:
    """Return the significant ones. Each is tested beside the stronger ones, so a type counts once."""
    level, accepted = _P_VALUE / len(neighbourhoods), list[_Misfit]()
    alone = in_parallel(lambda cells: cells.tested([]), neighbourhoods)
    for misfit in sorted(alone, key=lambda misfit: -misfit.statistic):
        if misfit.pvalue < level and len(accepted) < most:
            misfit = misfit.cells.tested([earlier.changes for earlier in accepted])
            if misfit.pvalue < level:
                accepted.append(misfit)
    return accepted


def _with_factor(state: State, misfit: _Misfit) -> State:
    """Add a factor for these cells.

    It takes over all that sets them apart, or it would be too weak to last.
    """
    cells, n_factors = misfit.cells, len(state.structure)
    posterior = state.posteriors[cells.number]
    old, active = posterior.loadings, posterior.active
    assert isinstance(old, Loadings)
    centre = np.average(state.samples.scores[cells.rows][:, active], axis=0, weights=cells.weights)
    means = (misfit.changes + centre @ old.means)[None] / _HEIGHT
    precisions = misfit.precisions[None] * _HEIGHT**2
    new = old.started(means, np.mean(means**2, axis=1), old).moved(means * precisions, precisions, 1.0)
    loadings = old.widened("factor", np.arange(len(active)), len(active) + 1, **vars(new))
    posteriors = list(state.posteriors)
    posteriors[cells.number] = replace(
        posterior, active=np.append(active, n_factors), loadings=loadings, couplings=None
    )

    wider = "factor", np.arange(n_factors), n_factors + 1
    samples = state.samples.widened(
        *wider, variances=1 / (1 + (new.means**2 + new.variances) @ posterior.information)
    )
    samples.scores[np.ix_(cells.rows, active)] -= np.outer(cells.weights, centre)
    samples.scores[cells.rows, n_factors] = _HEIGHT * cells.weights
    return State(posteriors, samples, state.score_prior.widened(*wider, variances=1.0))
