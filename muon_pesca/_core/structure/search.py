"""The search: rounds of moves on the working data, with passes between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array, single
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
    #: Adds factors that the moves would not keep, in time for the last passes.
    additions: Callable[[State], State] = lambda state: state

    def run(self, state: State) -> State:
        """Find the groups, from a state that has scores alone."""
        # The noise is as yet that of the model without factors, which takes a pass more to mend.
        state = self._refitted(self.passes.adapt(self.passes.fit_features(state)))
        return self._rounds(state, FIXED_ROUNDS if self.limit is None else ROUNDS)

    def resume(self, state: State) -> State | None:
        """Go on from a finished search of other samples, if these call for new factors."""
        table = keep_strongest(grow(self._table(state)))
        if len(table.structure) <= len(state.structure):
            return None
        state = self._with_groups(state, table)
        del table
        return self._rounds(self._refitted(state), ROUNDS[-2:])

    def _rounds(self, state: State, rounds: Sequence[Round]) -> State:
        *earlier, last = rounds
        settled = None
        for moves in earlier:
            if moves is settled and self.limit is not None:
                continue
            table, exhausted = self._table(state), False
            for move in moves:
                before, table = table, move(table)
                exhausted |= move is grow and table.structure.sum() == before.structure.sum()
            # Among many samples the passes would change little, and another round would find nothing either.
            if exhausted and self.passes.many_samples and complete not in moves:
                break
            settled = moves if sorted(table.structure.tolist()) == sorted(state.structure.tolist()) else None
            state = self._with_groups(state, table)
            del before, table
            state = self._refitted(state)
        else:
            table = self._table(state)
        for move in last:
            table = move(table)
        state = self.additions(_carried_over(state, table, self.priors))
        # The groups are final, so the weights stay much as they are.
        return self._adapted(self.passes.fit_features(state, lasting=self.passes.many_samples))

    def _with_groups(self, state: State, table: Candidates) -> State:
        return self.passes.fit_features(_carried_over(state, table, len(self.priors) * [NormalLoadings]))

    def _refitted(self, state: State) -> State:
        """Many samples fix the loadings in one step, and the working data allow for what is left to do."""
        if not self.passes.many_samples:
            return self._adapted(state)
        self.passes.progress("search")
        return self.passes.fit_samples(state)

    def _adapted(self, state: State) -> State:
        for _ in range(_PASSES_PER_ROUND):
            state = self.passes.adapt(state)
            self.passes.progress("search")
        return state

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
        shifted = posterior.shifted(left @ loadings.means)
        posteriors.append(replace(shifted, active=active, loadings=started, couplings=None))
    samples = replace(state.samples, scores=single(table.scores), variances=single(table.variances))
    return State(posteriors, samples, score_prior(table.design, len(table.structure)))
