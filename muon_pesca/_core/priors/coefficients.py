"""What the feature step needs from a prior."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array, single
from ..parts import ModelPart, part_field


@dataclass(frozen=True)
class Inclusion(ModelPart):
    """The probability that each loading is not zero."""

    probabilities: Array = part_field("feature", "factor", saved="inclusion")

    def with_shared(self, loadings: Array, slopes: Array) -> Self:
        """A sum of loadings gets the mean of their probabilities, each weighted by its square."""
        squares = loadings**2
        means = (squares * self.probabilities) @ slopes.T**2 / (squares @ slopes.T**2 + 1e-300)
        return type(self)(np.hstack([self.probabilities, means]))


@dataclass(frozen=True)
class Coefficients(ModelPart, ABC):
    """A prior on some coefficients of every feature, together with their posterior.

    The data speak of a coefficient b through ``pull * b - precision * b**2 / 2``, whatever the likelihood.
    """

    #: In single precision. Of loadings, the rows are the active factors.
    means: Array = part_field("factor", "feature")
    variances: Array = part_field("factor", "feature")

    def report(self) -> Inclusion | None:
        """Return what a result is to store of this prior, beside the means and variances."""
        return None

    @abstractmethod
    def mean(self, row: int, pulls: Array, precisions: Array) -> Array:
        """Return the posterior means of one row."""

    @abstractmethod
    def moved(self, pulls: Array, precisions: Array, shares: Array | float) -> Self:
        """Move each feature's posterior by its share of the way, then fit the prior to the result.

        This must not raise the objective.
        """

    @abstractmethod
    def divergence(self) -> float:
        """Return the Kullback-Leibler divergence of the posterior from the prior."""


@dataclass(frozen=True)
class Loadings(Coefficients):
    """The loadings of a modality's active factors."""

    #: The prior is not the same along every rotation of the factors.
    chooses_axes = False

    @classmethod
    def orientation(cls, loadings: Array) -> Array:
        """Return the rotation of these factors x features that suits the prior best."""
        return np.eye(len(loadings))

    @classmethod
    @abstractmethod
    def started(cls, means: Array, widths: Array, previous: "Loadings | None") -> Self:
        """Begin at ``means``, with each group's mean square expected to be its width.

        What ``previous`` has learnt about the features may be carried over.
        """


@dataclass(frozen=True)
class Fixed(Coefficients):
    """The coefficients of a stored model, which no data move."""

    @classmethod
    def exactly(cls, means: Array) -> Self:
        return cls(single(means), np.zeros(means.shape, np.float32))

    def mean(self, row: int, pulls: Array, precisions: Array) -> Array:
        return self.means[row]

    def moved(self, pulls: Array, precisions: Array, shares: Array | float) -> Self:
        return self

    def divergence(self) -> float:
        return 0.0


def towards(old: Array, new: Array, shares: Array | float) -> Array:
    return (old + shares * (new - old)).astype(np.float32, copy=False)
