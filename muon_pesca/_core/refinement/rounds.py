"""The schedule of the refinement."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..blocks import Block
from ..problem import Progress
from .groups import Mode, revise
from .passes import State, Sweep, advance

_EXPLORING_ROUNDS = 2
_MOST_COMPLETING_ROUNDS = 6
_PASSES_PER_ROUND = 3


class Settled(NamedTuple):
    state: State
    objective: Array
    converged: bool


def choose_groups(
    state: State,
    blocks: Sequence[Block],
    sweep: Sweep,
    measured: Mask,
    *,
    limit: int | None,
    rng: np.random.Generator,
    progress: Progress,
) -> State:
    """Alternate revisions of the groups with passes over the data. Without a ``limit`` the groups are fixed."""

    def one_round(mode: Mode) -> bool:
        nonlocal state
        before = sorted(state.structure.tolist())
        state = revise(state, blocks, mode, limit or 0, rng)
        for _ in range(_PASSES_PER_ROUND):
            state = advance(state, sweep, measured, adapt=True)[0]
            progress("refinement")
        return sorted(state.structure.tolist()) != before

    if limit is None:
        modes = [Mode.ROTATE] * _MOST_COMPLETING_ROUNDS
    else:
        modes = [Mode.EXPLORE] * _EXPLORING_ROUNDS + [Mode.CONFIRM]
    for mode in modes:
        one_round(mode)
    if limit is not None:
        for _ in range(_MOST_COMPLETING_ROUNDS):
            if not one_round(Mode.COMPLETE):
                break
    one_round(Mode.ROTATE if limit is None else Mode.PRUNE)
    return state


def settle(
    state: State, sweep: Sweep, measured: Mask, *, tol: float, max_iter: int, progress: Progress
) -> Settled:
    """With groups and dispersions fixed, make passes until the objective falls by less than ``tol`` per entry."""
    objective: list[float] = []
    for _ in range(max_iter):
        advanced, value = advance(state, sweep, measured, adapt=False)
        progress("fit")
        gain = objective[-1] - value if objective else np.inf
        if gain > 0:
            state = advanced
            objective.append(value)
        if gain < tol:
            return Settled(state, np.array(objective), True)
    return Settled(state, np.array(objective), False)
