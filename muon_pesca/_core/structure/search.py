"""The search: rounds of moves on the working data, with passes between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array, Mask, single
from ..data.blocks import Block
from ..priors import Loadings, NormalLoadings, score_prior
from ..result import PathStep
from ..threads import in_parallel
from ..variational.passes import Passes
from ..variational.state import State
from .between import with_best_shifts
from .candidates import Candidates
from .chance import Residual
from .marginal import diagonals
from .moves import complete, confirm, grow, keep_strongest, nest, orient, prune, rotate
from .working_data import working_data

Round: TypeAlias = Sequence[Callable[[Candidates], Candidates]]

_GROWING: Round = (rotate, prune, grow, keep_strongest)
#: A round is not repeated once it has left the groups as they were.
ROUNDS: Sequence[Round] = (
    (complete, *_GROWING),
    (rotate, prune, confirm, *_GROWING),
    *2 * [_GROWING],
    (rotate, prune, nest, orient),
)
#: For groups that the user has fixed.
FIXED_ROUNDS: Sequence[Round] = [*4 * [(rotate,)], (rotate, orient)]
_PASSES_PER_ROUND = 2


class SearchRecord(NamedTuple):
    """What the start and the search leave for the result, beside the state."""

    #: The most factors allowed; None if the groups were given.
    limit: int | None
    strengths: Array
    path: Sequence[PathStep]


@dataclass(frozen=True)
class Search:
    """The search on one pilot."""

    blocks: Sequence[Block]
    passes: Passes
    #: The most factors allowed. None keeps the groups as they are.
    limit: int | None
    #: The tests take loadings as normal, so these come in with the last round.
    priors: Sequence[type[Loadings]]

    @property
    def _n_passes(self) -> int:
        """Many samples fix the loadings in one step, so that one pass is enough between two rounds."""
        return 1 if self.passes.many_samples else _PASSES_PER_ROUND

    def run(self, state: State) -> State:
        """Find the groups, from a state that has scores alone."""
        # The noise is as yet that of the model without factors, which takes longer to mend.
        state = _refitted(state, self.passes, self._n_passes + 1)
        return self._rounds(state, FIXED_ROUNDS if self.limit is None else ROUNDS)

    def resume(self, state: State) -> State | None:
        """Go on from a finished search of other samples, if these call for new factors."""
        table = keep_strongest(grow(self._table(state)))
        if len(table.structure) <= len(state.structure):
            return None
        state = _carried_over(state, table, len(self.priors) * [NormalLoadings])
        return self._rounds(_refitted(state, self.passes, _PASSES_PER_ROUND), ROUNDS[-2:])

    def _rounds(self, state: State, rounds: Sequence[Round]) -> State:
        *earlier, last = rounds
        settled = None
        for moves in earlier:
            if moves is settled and self.limit is not None:
                continue
            before, table = state.structure, _after(moves, self._table(state))
            after = table.structure
            # Among many samples the passes would change little, and another round would find nothing either.
            if (
                self.passes.many_samples
                and grow in moves
                and complete not in moves
                and _no_more(after, before)
            ):
                return self._finished(state, _after(last, table))
            settled = moves if sorted(after.tolist()) == sorted(before.tolist()) else None
            state = _carried_over(state, table, len(self.priors) * [NormalLoadings])
            del table
            state = _refitted(state, self.passes, self._n_passes)
        return self._finished(state, _after(last, self._table(state)))

    def _finished(self, state: State, table: Candidates) -> State:
        return _refitted(_carried_over(state, table, self.priors), self.passes, _PASSES_PER_ROUND)

    def _table(self, state: State) -> Candidates:
        design, structure, samples = self.passes.design, state.structure, state.samples
        working = working_data(state, self.blocks, design)
        scores = with_best_shifts(samples.scores, structure, working, design)
        scores = scores - design.predict(design.regress(scores, structure))
        scores *= design.informed(structure)
        residuals = list(
            in_parallel(lambda n: Residual.of(working[n], scores[:, structure[:, n]]), range(len(working)))
        )
        context = design, self.limit or 0, state.score_prior, self.priors
        table = Candidates(scores, samples.variances, structure, working, residuals, *context)
        return table.with_factors(scores.astype(np.float64), samples.variances.astype(np.float64), structure)


def _after(moves: Round, table: Candidates) -> Candidates:
    for move in moves:
        table = move(table)
    return table


def _no_more(after: Mask, before: Mask) -> bool:
    """Say that no modality has gained in groups."""
    return bool(np.all(after.sum(axis=0) <= before.sum(axis=0)))


def _refitted(state: State, passes: Passes, n_passes: int) -> State:
    state = passes.fit_features(state)
    for _ in range(n_passes):
        state = passes.adapt(state)
        passes.progress("search")
    return state


def _carried_over(state: State, table: Candidates, priors: Sequence[type[Loadings]]) -> State:
    """Return a state with the table's factors, and as nearly as they allow the same ``theta``."""
    posteriors, marginal = [], table.marginal
    # A group that the user fixed stays alive where the data do not support it.
    widths = np.maximum(marginal.variances, 1e-3 / np.maximum(diagonals(marginal.grams), 1))
    for number, (working, posterior) in enumerate(zip(table.working, state.posteriors, strict=True)):
        active, loadings = np.flatnonzero(table.structure[:, number]), posterior.loadings
        old, new = state.samples.scores[:, posterior.active], table.weighted[number][:, active]
        # A slight ridge, since a modality's rows may not tell two factors apart.
        mixing = np.linalg.solve(new.T @ new + 0.01 * np.eye(len(active)), new.T @ working.weighted(old))
        left = working.regression.coefficients(working.scaled(old - table.scores[:, active] @ mixing))
        assert isinstance(loadings, Loadings)
        scaled = widths[number, active] / np.mean(working.feature_scales**2)
        started = priors[number].started(single(mixing) @ loadings.means, scaled, loadings)
        posteriors.append(replace(posterior.shifted(left @ loadings.means), active=active, loadings=started))
    samples = replace(state.samples, scores=single(table.scores), variances=single(table.variances))
    return State(posteriors, samples, score_prior(table.design, len(table.structure)))
