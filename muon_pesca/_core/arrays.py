"""Names for the kinds of array that the package passes around, and sums of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise, starmap
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Values: TypeAlias = Array | sparse.csr_array

#: Keeps a denominator positive, in single precision too.
TINY = 1e-12
# Temporary arrays of this size stay in the cache, and need no fresh memory from the system.
_STRIP_ENTRIES = 2**17


@dataclass(frozen=True)
class Additive:
    """Sums over samples: those of two tiles add up field by field."""

    def __add__(self, other: Self) -> Self:
        return type(self)(**_added(vars(self), vars(other)))


def _added(left: Any, right: Any) -> Any:
    if isinstance(left, dict):
        return {name: _added(value, right[name]) for name, value in left.items()}
    return list(map(_added, left, right)) if isinstance(left, list) else left + right


def single(array: Array) -> Array:
    return np.asarray(array, dtype=np.float32)


def strips(matrix: Array) -> Iterator[slice]:
    """Cut the rows into pieces on which a chain of elementwise steps runs faster than on the whole."""
    size = -(-_STRIP_ENTRIES // max(matrix.shape[1], 1))
    return (slice(start, start + size) for start in range(0, len(matrix), size))


def consecutive(lengths: Iterable[int]) -> list[slice]:
    """Return where pieces of these lengths lie once they are joined."""
    return list(starmap(slice, pairwise(accumulate(lengths, initial=0))))


def patterns(marks: Mask) -> Iterator[tuple[Mask, Mask]]:
    """Yield each distinct row, and mark the rows that equal it."""
    for pattern in np.unique(marks, axis=0):
        yield pattern, (marks == pattern).all(axis=1)


def indicators(codes: Index, n_levels: int) -> sparse.csr_array:
    """Return rows x levels, with a 1 at each row's level."""
    ones = np.ones(len(codes), np.float32)
    return sparse.csr_array((ones, codes, np.arange(len(codes) + 1)), shape=(len(codes), n_levels))


def as_dense(matrix: Values) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
