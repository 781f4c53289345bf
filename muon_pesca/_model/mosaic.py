"""An embedding in which cells that lack a modality mix with those that have it.

The best guess at an unmeasured score is a mean, and cells that sit at means are each other's neighbours. So
for scanpy each such cell moves towards a complete cell that it resembles, as far as it is unknown.
"""

import numpy as np

from .._core.arrays import TINY, Array, Index, patterns
from .._objects import shuffled
from .model import Model

# Fewer samples are no cells, and no graph of neighbours is built on them.
_FEWEST_CELLS = 500
# Cells meet in random blocks of at most so many of either kind, which keeps the cost linear.
_BLOCK = 4000
_CANDIDATES = 10


def borrowed_scores(model: Model) -> Array | None:
    """Return what to add to the scores for the embedding; None if that is nothing."""
    if len(model.obs_names) < _FEWEST_CELLS or model.by_paper:
        return None
    modalities, order = np.flatnonzero(model.coverage.any(axis=0)), shuffled(model.obs_names)
    measured, scores = model.coverage[:, modalities] > 0, model.scores
    complete = order[measured[order].all(axis=1)]
    if len(complete) in (0, model.observed.sum()):
        return None
    widths = [len(model[name].features) for name in model.modalities]
    information = (model.table("variance_explained").to_numpy() * widths)[:, modalities]
    borrowed = np.zeros_like(scores)
    for pattern, alike in patterns(measured[order]):
        if pattern.all() or not pattern.any():
            continue
        unknown = information @ ~pattern / (information.sum(axis=1) + TINY)
        n_blocks = -(-max(alike.sum(), len(complete)) // _BLOCK)
        for number, rows in enumerate(np.array_split(order[alike], n_blocks)):
            donors = complete[number::n_blocks] if len(complete) >= _BLOCK else complete
            chosen = donors[_matches(scores[rows] * (1 - unknown), scores[donors] * (1 - unknown))]
            borrowed[rows] = np.sqrt(unknown) * (scores[chosen] - scores[rows])
    return borrowed


def _matches(cells: Array, donors: Array) -> Index:
    """Give each cell that of its nearest donors to which few other cells are nearer.

    Cells that sit at means would otherwise all choose the same few central donors.
    """
    distances = np.vecdot(cells, cells)[:, None] + np.vecdot(donors, donors) - 2 * cells @ donors.T
    n_near = min(_CANDIDATES, len(donors))
    near = np.argpartition(distances, n_near - 1, axis=1)[:, :n_near]
    # With a little of the distance itself, so that the nearest wins among donors that no other cell wants.
    excess = np.take_along_axis(distances, near, axis=1) - 0.99 * distances.min(axis=0, initial=np.inf)[near]
    return near[np.arange(len(cells)), excess.argmin(axis=1)]
