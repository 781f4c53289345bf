"""The schedule of the refinement."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..blocks import Block
from ..problem import Progress
from .groups import Mode, revise
from .independence import Independence
from .passes import State, Sweep, advance

_PASSES_PER_ROUND = 3
# Groups settle in a round or two. Only at the limit of factors do the weakest keep changing places.
_MOST_COMPLETING_ROUNDS = 4
_FIXED_ROUNDS = 5
# Factors that correlate this many times less than chance would have it are taken as orthogonal.
_ORTHOGONAL = 5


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
    progress: Progress,
) -> tuple[State, int]:
    """Alternate revisions of the groups with passes over the data, and count the passes.

    Without a ``limit`` on the number of factors, the groups are fixed.
    """
    if limit is None:
        modes = [Mode.ROTATE] * _FIXED_ROUNDS
    else:
        modes = [
            Mode.START,
            Mode.EXPLORE,
            Mode.CONFIRM,
            *[Mode.COMPLETE] * _MOST_COMPLETING_ROUNDS,
            Mode.PRUNE,
        ]
    # Sketches and random signs only stand in for exact computations, so the user's seed has no say in them.
    rng = np.random.default_rng(0)
    n_passes, complete = 0, False
    for mode in modes:
        if mode is Mode.COMPLETE and complete:
            continue
        before = sorted(state.structure.tolist())
        state = revise(state, blocks, mode, limit or 0, rng)
        complete = mode is Mode.COMPLETE and sorted(state.structure.tolist()) == before
        for _ in range(_PASSES_PER_ROUND):
            state = advance(state, sweep, measured, adapt=True)[0]
            progress("refinement")
        n_passes += _PASSES_PER_ROUND
    independence = Independence.estimate(state.scores, state.structure)
    if independence.weight > _ORTHOGONAL * len(state.samples):
        state = replace(state, score_precision=independence.orthogonalising_precision(state.scores))
    return state, n_passes


def settle(
    state: State, sweep: Sweep, measured: Mask, *, tol: float, max_iter: int, progress: Progress
) -> Settled:
    """With groups and dispersions fixed, make passes until the objective falls by less than ``tol``.

    The updates rest on approximate expectations unless the data are Gaussian, so near the optimum a pass can
    raise the objective. Such a pass is undone.
    """
    objective: list[float] = []
    previous = state
    for _ in range(max_iter):
        # A pass reports the objective of the coefficients that it started from.
        advanced, value = advance(state, sweep, measured, adapt=False)
        progress("fit")
        gain = objective[-1] - value if objective else np.inf
        if gain < 0:
            return Settled(previous, np.array(objective), True)
        objective.append(value)
        previous, state = state, advanced
        if gain <= tol:
            return Settled(state, np.array(objective), True)
    return Settled(state, np.array(objective), False)
