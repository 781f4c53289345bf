"""The parameters of the paper's model, in the solver's units."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask


@dataclass(frozen=True)
class PaperModel:
    """``theta = design @ effects.T + scores @ loadings.T`` per modality (equation 1, with covariates).

    The design is samples x columns: ones, then the covariates. So ``effects[l][:, 0]`` are the offsets.
    """

    #: Samples x factors: orthonormal, and orthogonal to the design.
    scores: Array
    #: Per modality, features x factors.
    loadings: list[Array]
    #: Per modality, features x columns of the design.
    effects: list[Array]

    @property
    def group_norms(self) -> Array:
        """Factors x modalities: the paper's sigma."""
        return np.column_stack([np.linalg.norm(loadings, axis=0) for loadings in self.loadings])

    @property
    def structure(self) -> Mask:
        return self.group_norms > 0
