"""Large matrices in tiles of rows, which stay in the processor's cache and can go to different threads."""

from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np

from .arrays import Array
from .threads import Outcome, in_parallel

_ENTRIES = 2**19
# Each tile adds to sums that have a row per feature, which only pays with this many rows ...
_FEWEST_ROWS = 512
# ... unless so many rows of very wide data would take more than a few hundred megabytes.
_MOST_ENTRIES = 2**23


def tiles(n_rows: int, n_columns: int) -> list[slice]:
    """Return at least one, and all of about the same size."""
    n_columns = max(n_columns, 1)
    size = min(max(_ENTRIES // n_columns, _FEWEST_ROWS), max(_MOST_ENTRIES // n_columns, 1))
    n_tiles = max(-(-n_rows // size), 1)
    return [slice(n_rows * number // n_tiles, n_rows * (number + 1) // n_tiles) for number in range(n_tiles)]


def by_tile(work: Callable[[slice], Outcome], matrix: Array) -> list[Outcome]:
    """Call ``work`` on each tile's rows."""
    return list(in_parallel(work, tiles(*matrix.shape)))


def summed(work: Callable[[slice], Array], matrix: Array) -> Array:
    return reduce(add, in_parallel(work, tiles(*matrix.shape)))


def over_rows(columns: Array, matrix: Array) -> Array:
    """Return ``columns.T @ matrix``, in the precision of the matrix."""
    columns = columns.astype(matrix.dtype, copy=False)
    return summed(lambda rows: columns[rows].T @ matrix[rows], matrix)


def over_columns(matrix: Array, vectors: Array) -> Array:
    """Return ``matrix @ vectors.T``, likewise."""
    vectors = vectors.astype(matrix.dtype, copy=False)
    return np.vstack(by_tile(lambda rows: (vectors @ matrix[rows].T).T, matrix))
