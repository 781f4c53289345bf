"""Which labels the data do not settle."""

import numpy as np

from ..arrays import Array, Mask
from .agreement import Agreement

# A group's excess over noise must be this many times what its bar asks, or an absent group's this many
# times less.
_CLEAR = 2.0
# The agreement of an absent group, from which it might as well be there.
_SUGGESTIVE = 0.3


def doubtful(structure: Mask, margins: Array, found: Agreement) -> Mask:
    """Mark the factors with a group that barely passed its test, or that barely failed it."""
    import os

    if os.environ.get("DUMP"):
        doubtful.last = (structure, margins, found)
    shared = structure & (structure.sum(axis=1, keepdims=True) > 1)
    weak = shared & ((margins < _CLEAR) | ~(found.low > 0))
    missed = ~structure & ((margins > 1 / _CLEAR) | (found.low > _SUGGESTIVE))
    return np.any(weak | missed, axis=1)
