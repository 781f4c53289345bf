"""Names for the kinds of array that the package passes around, and sums of them."""

from dataclasses import dataclass, fields
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

#: Keeps a denominator positive, in single precision too.
TINY = 1e-12


@dataclass(frozen=True)
class Additive:
    """Sums over samples: those of two tiles add up field by field."""

    def __add__(self, other: Self) -> Self:
        def add(left: Any, right: Any) -> Any:
            return list(map(add, left, right)) if isinstance(left, list) else left + right

        return type(self)(*(add(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)))


def single(array: Array) -> Array:
    return np.asarray(array, dtype=np.float32)


def total(entries: Array) -> float:
    """Sum a matrix by rows in its own precision, which is fast, and the rows in double precision."""
    return float((entries @ np.ones(entries.shape[1], entries.dtype)).sum(dtype=np.float64))
