"""Which labels the data do not settle."""

import numpy as np

from ..arrays import Array, Mask
from .agreement import Agreement

# A group's excess over noise, in units of what its test asks: above the first it is clearly there, and below
# the second clearly absent.
_CLEARLY_THERE = 2.5
_CLEARLY_ABSENT = 0.75
# A shared group's agreement should be above this for certain, and an absent one's should not.
_AGREES = 0.3


def doubtful(structure: Mask, margins: Array, found: Agreement) -> Mask:
    """Mark the factors with a group that barely passed its test, or that barely failed it."""
    shared, agrees = structure & (structure.sum(axis=1, keepdims=True) > 1), found.low > _AGREES
    weak = shared & ((margins < _CLEARLY_THERE) | ~agrees)
    missed = ~structure & ((margins > _CLEARLY_ABSENT) | agrees)
    return np.asarray((weak | missed).any(axis=1))
