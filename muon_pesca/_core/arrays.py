"""Names for the kinds of array that the package passes around, and sums of them."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

#: Keeps a denominator positive, in single precision too.
TINY = 1e-12
# Temporary arrays of this size stay in the cache, and need no fresh memory from the system.
_STRIP_ENTRIES = 2**17


@dataclass(frozen=True)
class Additive:
    """Sums over samples: those of two tiles add up field by field."""

    def __add__(self, other: Self) -> Self:
        def add(left: Any, right: Any) -> Any:
            return list(map(add, left, right)) if isinstance(left, list) else left + right

        return type(self)(*(add(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)))


def single(array: Array) -> Array:
    return np.asarray(array, dtype=np.float32)


def strips(matrix: Array) -> Iterator[slice]:
    """Cut the rows into pieces on which a chain of elementwise steps runs faster than on the whole."""
    size = -(-_STRIP_ENTRIES // max(matrix.shape[1], 1))
    return (slice(start, start + size) for start in range(0, len(matrix), size))


def total(entries: Array) -> float:
    """Sum a matrix by rows in its own precision, which is fast, and the rows in double precision."""
    return float((entries @ np.ones(entries.shape[1], entries.dtype)).sum(dtype=np.float64))
