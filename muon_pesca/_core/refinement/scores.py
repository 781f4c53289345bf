"""Scores together with how uncertain they are."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Scores:
    #: Samples x factors.
    means: Array
    #: A sample's posterior covariance, averaged over each modality's samples and, last, over all.
    uncertainty: Array

    @classmethod
    def certain(cls, means: Array, n_modalities: int) -> "Scores":
        return cls(means, np.zeros((n_modalities + 1, means.shape[1], means.shape[1])))

    @property
    def second_moment(self) -> Array:
        return self.means.T @ self.means / len(self.means) + self.uncertainty[-1]

    def transformed(self, transform: Array) -> "Scores":
        return Scores(self.means @ transform, transform.T @ self.uncertainty @ transform)

    def standardised(self) -> "Scores":
        return self.transformed(np.diag(np.diag(self.second_moment) ** -0.5))

    def extended(self, means: Array) -> "Scores":
        """Append factors. What their means lack of unit variance is their uncertainty."""
        n_old, n_new = self.means.shape[1], means.shape[1]
        uncertainty = np.pad(self.uncertainty, [(0, 0), (0, n_new), (0, n_new)])
        known = np.sum(means**2, axis=0) / np.maximum(np.count_nonzero(means, axis=0), 1)
        uncertainty[:, n_old:, n_old:] = np.diag(np.maximum(1 - known, 0))
        uncertainty[-1, n_old:, n_old:] = np.diag(np.maximum(1 - np.mean(means**2, axis=0), 0))
        return Scores(np.hstack([self.means, means]), uncertainty)
