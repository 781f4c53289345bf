"""How a pass is divided into spans: the groups of samples that are read together."""

from collections.abc import Sequence

import numpy as np

from .._core.arrays import Index
from .matrix import Matrix
from .readers import READ_BYTES

_CHUNK_ROWS = 4096
_FEWEST_CHUNK_ROWS = 16
_CHUNK_ENTRIES = 2**24
# A matrix is out of step with the spans if a pass reads each of its blocks more often than this.
_MOST_READS = 4


def chunk_rows(n_columns: int) -> int:
    """Return how many samples the core is given at a time."""
    return int(np.clip(_CHUNK_ENTRIES // max(n_columns, 1), _FEWEST_CHUNK_ROWS, _CHUNK_ROWS))


def row_bytes(matrices: Sequence[Matrix]) -> float:
    return sum(matrix.row_bytes for matrix in matrices)


def longest_span(matrices: Sequence[Matrix]) -> int:
    return max(int(READ_BYTES / max(row_bytes(matrices), 1)), 1)


def plan_spans(matrices: Sequence[Matrix], shortest: int) -> list[Index]:
    """Divide the samples in the order, and at the block edges, of the matrix that costs most to read."""
    by_cost = sorted(
        matrices, key=lambda m: (not m.reader.in_memory, m.reader.block_rows > 1, m.reader.row_bytes)
    )
    lead = by_cost[-1]
    order = np.lexsort([np.where(matrix.present, matrix.rows, np.iinfo(np.intp).max) for matrix in by_cost])
    blocks = np.where(lead.present[order], lead.reader.block_of(lead.rows[order]), -1 - np.arange(len(order)))
    edges = np.append(np.flatnonzero(np.diff(blocks)) + 1, len(order))

    longest = max(longest_span(matrices), shortest)
    shortest = min(max([shortest, *(matrix.reader.block_rows for matrix in by_cost[:-1])]), longest)
    spans: list[Index] = []
    start = 0
    while start < len(order):
        stop = edges[min(int(np.searchsorted(edges, start + shortest)), len(edges) - 1)]
        spans += np.array_split(order[start:stop], -(-(stop - start) // longest))
        start = stop
    return spans


def is_out_of_step(matrix: Matrix, spans: Sequence[Index]) -> bool:
    """Tell whether the matrix is on disk in a layout that makes a pass read its blocks many times."""
    if matrix.reader.in_memory:
        return False
    reads = [np.unique(matrix.reader.block_of(rows[rows >= 0])) for rows in (matrix.rows[s] for s in spans)]
    return sum(map(len, reads)) > _MOST_READS * len(np.unique(np.concatenate(reads)))
