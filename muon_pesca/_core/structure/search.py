"""The search: rounds of moves on the working data, with passes between them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..arrays import Array, single
from ..data.blocks import Block
from ..priors import Loadings, NormalLoadings, score_prior
from ..variational.passes import Passes
from ..variational.state import State
from .chance import Residual
from .marginal import diagonals
from .moves import complete, confirm, grow, keep_strongest, link, orient, prune, rotate
from .table import Table
from .working_data import working_data

Round: TypeAlias = Sequence[Callable[[Table], Table]]

_GROWING: Round = (rotate, prune, grow, keep_strongest)
#: A round is not repeated once it has left the groups as they were.
ROUNDS: Sequence[Round] = (
    (complete, *_GROWING),
    (rotate, prune, confirm, *_GROWING),
    *3 * [_GROWING],
    (rotate, prune, link, orient),
)
#: For groups that the user has fixed.
FIXED_ROUNDS: Sequence[Round] = [*4 * [(rotate,)], (rotate, orient)]
_PASSES_PER_ROUND = 2


def search(
    state: State, blocks: Sequence[Block], passes: Passes, limit: int | None, priors: Sequence[type[Loadings]]
) -> tuple[State, Array]:
    """Find the groups, from a state that has scores alone. Without a ``limit`` the groups are fixed.

    The tests take loadings as normal, so their own ``priors`` come in with the last round.
    Return also each group's margin: its ratio's excess over noise, in units of the excess that it needed.
    """
    # The noise is as yet that of the model without factors, which takes longer to mend.
    state, settled = _refitted(state, passes, 2 * _PASSES_PER_ROUND), None
    rounds = FIXED_ROUNDS if limit is None else ROUNDS
    for number, moves in enumerate(rounds, 1):
        if moves is settled and limit is not None:
            continue
        table = before = _table(state, blocks, passes, limit or 0, priors)
        for move in moves:
            table = move(table)
        settled = moves if sorted(table.structure.tolist()) == sorted(before.structure.tolist()) else None
        chosen = priors if number == len(rounds) else len(priors) * [NormalLoadings]
        state = _refitted(_carried_over(state, table, chosen), passes, _PASSES_PER_ROUND)
    return state, table.margins


def _refitted(state: State, passes: Passes, n_passes: int) -> State:
    state = passes.fit_features(state)
    for _ in range(n_passes):
        state = passes.adapt(state)
        passes.progress("search")
    return state


def _table(
    state: State, blocks: Sequence[Block], passes: Passes, limit: int, priors: Sequence[type[Loadings]]
) -> Table:
    design, structure, samples = passes.design, state.structure, state.samples
    informed = design.informed(structure)
    scores = (samples.scores - design.predict(design.regress(samples.scores, structure))) * informed
    working = working_data(state, blocks, design)
    residuals = [
        Residual.of(own, scores[:, active]) for own, active in zip(working, structure.T, strict=True)
    ]
    table = Table(
        scores, samples.variances, structure, working, residuals, design, limit, state.score_prior, priors
    )
    return table.with_factors(scores.astype(np.float64), samples.variances.astype(np.float64), structure)


def _carried_over(state: State, table: Table, priors: Sequence[type[Loadings]]) -> State:
    """Return a state with the table's factors, and as nearly as they allow the same ``theta``."""
    posteriors, marginal = [], table.marginal
    # A group that the user fixed stays alive where the data do not support it.
    widths = np.maximum(marginal.variances, 1e-3 / np.maximum(diagonals(marginal.grams), 1))
    for number, (own, posterior) in enumerate(zip(table.working, state.posteriors, strict=True)):
        active, loadings = np.flatnonzero(table.structure[:, number]), posterior.loadings
        old, new = state.samples.scores[:, posterior.active], table.weighted[number][:, active]
        # A slight ridge, since a modality's rows may not tell two factors apart.
        mixing = np.linalg.solve(new.T @ new + 0.01 * np.eye(len(active)), new.T @ own.weighted(old))
        left = own.regression.coefficients(own.scaled(old - table.scores[:, active] @ mixing))
        assert isinstance(loadings, Loadings)
        scaled = widths[number, active] / np.mean(own.feature_scales**2)
        started = priors[number].started(single(mixing) @ loadings.means, scaled, loadings)
        posteriors.append(replace(posterior.shifted(left @ loadings.means), active=active, loadings=started))
    samples = replace(state.samples, scores=single(table.scores), variances=single(table.variances))
    return State(posteriors, samples, score_prior(table.design, len(table.structure)))
