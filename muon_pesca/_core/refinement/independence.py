"""How strongly the rotation holds the factors to being uncorrelated."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask
from .scores import Scores

# Up to this many samples, a correlation beyond chance is taken as sharing. Among many more, cell types
# make all factors correlate a little, and the tolerance widens again.
_STRICT_SAMPLES = 400
_MOST_WEIGHT_PER_SAMPLE = 100
# The wall: a correlation of z standard errors costs (z / _WALL) ** _STEEPNESS more.
_WALL = 2.3
_STEEPNESS = 6
# In standard errors.
_BEYOND_CHANCE = 3.0
# These keep the orthogonalising prior a proper one.
_LEAST_SLACK = 0.02
_LEAST_PRECISION = 0.1


@dataclass(frozen=True)
class Independence:
    """A penalty on the scores' correlations.

    Up to what chance gives, it is the likelihood of independent scores. Beyond that it rises like a wall,
    or a modality would explain its share of a common factor by a correlated copy of its own.
    """

    #: The number of samples in which independent factors would correlate as much as these may.
    weight: float
    n_samples: int

    @classmethod
    def loosest(cls, n_samples: int) -> "Independence":
        return cls(min(n_samples, _STRICT_SAMPLES**2 / n_samples), n_samples)

    @classmethod
    def estimate(cls, scores: Scores, structure: Mask) -> "Independence":
        """Estimate the weight from the pairs that no rotation can mix.

        It comes out near the number of samples for independent factors, far above it for orthogonal ones,
        and below it for factors that follow the same cell types.
        """
        pairs, n_samples = np.triu(_unmixable(structure)), len(scores.means)
        scores = scores.standardised()
        known = np.mean(scores.means**2, axis=0)
        # Errors in the scores weaken their correlations, and add some of their own.
        both = np.outer(known, known)[pairs]
        excess = np.sum(n_samples * scores.second_moment[pairs] ** 2 - both * (1 - both))
        # One imagined pair of independent factors keeps a lucky few from deciding.
        weight = n_samples * (np.sum(both**2) + 1) / max(excess + 1, 1e-6)
        least, most = cls.loosest(n_samples).weight, _MOST_WEIGHT_PER_SAMPLE * n_samples
        return cls(float(np.clip(weight, least, most)), n_samples)

    def loss(self, correlation: Array, structure: Mask) -> float:
        wall = np.sum(self._standardised(correlation, structure) ** _STEEPNESS) / 2
        return float(wall - 0.5 * self.weight * np.linalg.slogdet(correlation)[1])

    def derivatives(self, correlation: Array, structure: Mask) -> tuple[Array, Array]:
        """Return the slope and curvature for adding a little of factor m (row) to factor k (column)."""
        standardised = self._standardised(correlation, structure)
        powers = _STEEPNESS * standardised ** (_STEEPNESS - 2)
        slopes = powers * standardised * self._unit
        gradient = correlation @ slopes + correlation * (self.weight - np.sum(slopes * correlation, axis=0))
        return gradient, self.weight + (_STEEPNESS - 1) * powers * self._unit**2

    def disentangling(self, correlation: Array, structure: Mask) -> Array:
        """Return the transform that takes from each factor what belongs to a more widely shared one.

        A pair that stands at the wall correlates for no reason of chance, but since its loadings resemble
        each other. Then the whole of the correlation is the shared factor's.
        """
        beyond = structure @ ~structure.T
        wider = beyond & ~beyond.T & (np.abs(correlation) * self._unit * _WALL > _BEYOND_CHANCE)
        transform = np.eye(len(structure))
        for factor in np.flatnonzero(wider.any(axis=0)):
            others = wider[:, factor]
            transform[others, factor] = -np.linalg.solve(
                correlation[others][:, others], correlation[others, factor]
            )
        return transform

    def score_precision(self, correlation: Array) -> Array:
        """Return the scores' prior precision. Correlations beyond those of chance belong to the prior."""
        real = max(1 - self.weight / self.n_samples, 0)
        return np.linalg.inv((1 - real) * np.eye(len(correlation)) + real * correlation)

    def orthogonalising_precision(self, scores: Scores) -> Array:
        """Return a prior precision under which orthogonal factors lose the correlations of their errors.

        Its off-diagonal is the Lagrange multipliers of the paper's constraint, softened by the weight.
        """
        errors, identity = np.diag(scores.uncertainty[-1]), np.eye(scores.means.shape[1])
        slack = max(self.n_samples / (self.weight - self.n_samples), _LEAST_SLACK)
        multipliers = scores.second_moment * (1 - identity) / (np.add.outer(errors, errors) + slack)
        values, vectors = np.linalg.eigh(identity + multipliers)
        return (vectors * np.maximum(values, _LEAST_PRECISION)) @ vectors.T

    @property
    def _unit(self) -> float:
        return float(np.sqrt(min(self.weight, self.n_samples)) / _WALL)

    def _standardised(self, correlation: Array, structure: Mask) -> Array:
        # A wall between factors that cannot be mixed would only push them off their data.
        return (correlation - np.eye(len(correlation))) * self._unit * ~_unmixable(structure)


def _unmixable(structure: Mask) -> Mask:
    """Mark the pairs of factors in which each has a modality that the other lacks."""
    beyond = structure @ ~structure.T
    return beyond & beyond.T
