"""One verdict per group, from which every label speaks."""

import numpy as np

from ..arrays import Array, Mask
from ..pvalues import adjusted
from .agreement import Agreement

_LEVEL = 0.05
# An agreement is substantial from this on. Among many samples a far lower one is significant.
_AGREES = 0.25
# A group counts if it explains this much of what is unexplained in its modality, or of what is explained,
# or if its agreement is surely above this.
_PART_OF_NOISE, _PART_OF_SIGNAL, _CLOSE = 0.002, 0.05, 0.5
#: A factor returns in a refit if the cosine is above this, and is reliable if the expected cosine is.
RETURNS = 0.7
#: In a query the axes are held, which gives higher cosines. This one matches a refit's (docs/method.md).
REPLICATES = 0.8


def verdicts(active: Mask, shares: Array, agreement: Agreement, versions: Mask, searched: Mask) -> Array:
    """Return factors x modalities of "present", "unclear", "related" or "absent".

    ``active`` marks the groups that have loadings, and ``shares`` are those of their modalities' variance.
    ``versions`` marks those that were found as versions of one programme, by a test of their own, and
    ``searched`` those that passed the search's test among independent samples.
    """
    # A weak group can pass the search's test, and yet be too weak to show its factor alone.
    agrees = versions | searched | ((agreement.pvalue < _LEVEL) & (agreement.agreement > _AGREES))
    signal = shares.sum(axis=0)
    matters = shares >= np.minimum(_PART_OF_NOISE * (1 - signal), _PART_OF_SIGNAL * signal)
    # A rare type explains little in every modality.
    matters |= (agreement.low > _CLOSE) | (shares >= shares.max(axis=1, keepdims=True) / 4)
    # A factor's strongest group is there whether or not the others are.
    leads = np.arange(active.shape[1]) == np.where(active, shares, -1).argmax(axis=1)[:, None]
    related = adjusted(agreement.pvalue.ravel()).reshape(active.shape) < _LEVEL
    return np.select(
        [active & (leads | (agrees & matters)), active, related], ["present", "unclear", "related"], "absent"
    )
