"""One verdict per group, from which every label speaks."""

import numpy as np

from ..arrays import Array, Mask
from ..pvalues import adjusted
from .agreement import Agreement

# A group's excess over noise, in units of what its test asks: above the first it is clearly there, and below
# the second clearly absent.
CLEARLY_THERE = 2.5
_CLEARLY_ABSENT = 0.75
# An agreement is substantial if it is above the first for certain, or if its estimate is above the second.
_AGREES, _AGREES_WELL = 0.3, 0.7
# A group of a few features exceeds noise by little. An agreement that is above this for certain settles it.
_SETTLES = 0.5
_LEVEL = 0.05
#: A factor returns in a refit if the cosine is above this, and is reliable if the expected cosine is.
RETURNS = 0.7
#: In a query the axes are held, which gives higher cosines. This one matches a refit's (docs/method.md).
REPLICATES = 0.8


def verdicts(structure: Mask, margins: Array, agreement: Agreement) -> tuple[Array, Mask]:
    """Return factors x modalities of "present", "unclear", "related" or "absent", and the factors in doubt.

    A factor is in doubt if a group is unclear, or if a modality without loadings agrees substantially.
    """
    agrees = (agreement.pvalue < _LEVEL) & ((agreement.low > _AGREES) | (agreement.agreement > _AGREES_WELL))
    strength = np.where(structure, margins, -np.inf)
    # A factor's strongest group is there whether or not the others are.
    leads = np.arange(structure.shape[1]) == strength.argmax(axis=1)[:, None]
    present = structure & (leads | (agrees & ((margins >= CLEARLY_THERE) | (agreement.low > _SETTLES))))
    related = ~structure & (adjusted(agreement.pvalue.ravel()).reshape(structure.shape) < _LEVEL)
    unclear = ~present & ~related & (structure | (margins > _CLEARLY_ABSENT))
    labels = np.select([present, related, unclear], ["present", "related", "unclear"], "absent")
    return labels, np.asarray((unclear | (related & (agrees | (margins > _CLEARLY_ABSENT)))).any(axis=1))
