"""The best grouping for each number of subtypes. A subtype is one piece, or several that no gap parts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Index, Mask
from .gaps import gaps
from .partition import FEWEST_MEMBERS, Partition, partition, typical

# The z score from which a gap is clear: one-sided 5% if all gaps must pass, and more if any may be the one.
_CLEAR, _CLEAR_IF_PICKED = 1.645, 2.7
# More pieces are tried until this many in a row have brought no further subtype.
_PATIENCE = 5
_MOST_PIECES = 16


class Grouping(NamedTuple):
    pieces: Partition
    #: The subtype of each piece.
    owners: Index
    #: The z score of the least clear gap between two subtypes.
    separation: float
    clear: bool


def groupings(points: Array, subjects: Index, n: int | None) -> dict[int, Grouping]:
    """Return a grouping for each number that is tried, or for ``n`` alone."""
    best: dict[int, Grouping] = {}
    most = n if n is not None and n > _MOST_PIECES else min(len(points) // FEWEST_MEMBERS, _MOST_PIECES)
    if most < 2:
        return best
    used, most_clear, last_gain = typical(points), 1, (n or 2) - 1
    for n_pieces in range(n or 2, most + 1):
        if n_pieces > last_gain + _PATIENCE or (n in best and best[n].clear):
            break
        for number, grouping in _joined(points, used, subjects, n_pieces):
            if n in (None, number) and (number not in best or not best[number].clear):
                best[number] = grouping
                if grouping.clear and number > most_clear:
                    most_clear, last_gain = number, n_pieces
    return best


def _joined(points: Array, used: Mask, subjects: Index, n_pieces: int) -> Iterator[tuple[int, Grouping]]:
    """Yield the pieces as they are and, if that is not clear, joined wherever they have no clear gap."""
    from scipy.sparse.csgraph import connected_components

    pieces = partition(points, used, subjects, n_pieces)
    between = gaps(pieces.left_out, pieces.labels, subjects)
    least = float(between.min())
    yield n_pieces, Grouping(pieces, np.arange(n_pieces), least, least >= _CLEAR)
    if least < _CLEAR:
        number, owners = connected_components(between < _CLEAR_IF_PICKED)
        if number > 1:
            yield number, Grouping(pieces, owners, float(between[owners[:, None] != owners].min()), True)
