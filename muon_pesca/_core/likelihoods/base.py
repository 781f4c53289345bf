"""What the solvers need from a distribution.

``theta`` is the linear predictor: the mean, the log odds or the log mean. ``shape`` is the one other
parameter that a distribution may have: the binomial's trials, or the inverse of the negative binomial's
overdispersion. It broadcasts against the values. Every formula keeps the precision of its input.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..arrays import Array, Mask
from .noise import Noise

if TYPE_CHECKING:
    from ..data.blocks import Block
    from ..problem import Modality
    from ..result import Parameters

Shape: TypeAlias = Array | float
#: Estimates the noise variance of a Gaussian block.
NoiseVariance: TypeAlias = Callable[["Block"], float]

#: exp() of this, squared, still fits single precision; no count comes near it.
LARGEST_EXPONENT = 30.0
# Below this variance of theta, single precision cannot tell two residuals apart.
_LEAST_VARIANCE = 1e-4


@dataclass(frozen=True)
class Units:
    """How one modality's values become a block's. This kind leaves them as they are."""

    likelihood: Likelihood
    #: ``theta`` in the data's units is ``center + unit * theta`` in the block's.
    center: Array
    unit: Array

    def convert(self, values: Array) -> Array:
        return values


class Likelihood(ABC):
    """A distribution. The abstract methods are its mathematics, and the others have working defaults."""

    name: str
    #: Completes "this likelihood needs ...", for error messages.
    expects: str
    #: The arguments of ``tl.fit`` that apply: "scale", "dispersion", "size_factors", and so on.
    arguments: tuple[str, ...] = ()
    #: The nearest likelihood of MOFA+.
    mofa_name: str
    #: Where the paper's grid of penalty strengths ends (its section 6).
    strongest_penalty = 100.0
    #: The default's start uses this many times the strength that removes noise. Discrete data can be
    #: separated, so their loadings run away under too weak a penalty.
    start_margin = 1.2
    #: ``theta`` is the mean, so that :meth:`comparable` values can stand for it.
    identity_link = False

    @abstractmethod
    def invalid(self, values: Array, shape: Shape = 1.0) -> Mask:
        """Mark the finite values that this distribution cannot produce. NaN is never marked."""

    @abstractmethod
    def mean(self, theta: Array, shape: Shape = 1.0) -> Array:
        """Return the expected value."""

    @abstractmethod
    def offset(self, total: Array, exposure: Array) -> Array:
        """Return a finite ``theta`` for features that sum to ``total``.

        ``exposure`` is the number of observed entries, or the sum of their trials or size factors.
        """

    @abstractmethod
    def loss(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        """Return the negative log likelihood of each entry, less terms without ``theta`` (equation 2)."""

    @abstractmethod
    def least_loss(self, values: Array, shape: Shape = 1.0) -> Array:
        """Return the infimum of :meth:`loss` over ``theta``. Their difference is half the deviance."""

    @abstractmethod
    def derivatives(self, values: Array, theta: Array, shape: Shape = 1.0) -> tuple[Array, Array]:
        """Return minus the first derivative of the loss (the residual) and the second (the weight)."""

    @abstractmethod
    def curvature_bound(self, values: Array, theta: Array, shape: Shape = 1.0) -> float:
        """Return the paper's rho."""

    def residual(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        """Return minus the first derivative of the loss."""
        return self.derivatives(values, theta, shape)[0]

    def information(self, theta: Array, shape: Shape = 1.0) -> Array:
        """Return the expected weight, which is the variance of the residual."""
        return self.derivatives(self.mean(theta, shape), theta, shape)[1]

    def half_deviance(self, values: Array, theta: Array, shape: Shape = 1.0) -> Array:
        # Large counts make this the small difference of large terms.
        values, theta = values.astype(np.float64), theta.astype(np.float64)
        return self.loss(values, theta, shape) - self.least_loss(values, shape)

    def averaged(self, values: Array, theta: Array, variance: Array, shape: Shape) -> tuple[Array, ...]:
        """Return the residual, weight and loss under an uncertain ``theta``.

        The loss is the mean of those a standard deviation to either side. The residual is minus its
        derivative in ``theta``, and the weight is twice its derivative in the variance.
        """
        deviation = np.sqrt(variance + _LEAST_VARIANCE)
        sides = theta - deviation, theta + deviation
        below, above = (self.residual(values, side, shape) for side in sides)
        losses = self.half_deviance(values, sides[0], shape) + self.half_deviance(values, sides[1], shape)
        return (below + above) / 2, np.maximum(below - above, 0) / (2 * deviation), losses / 2

    def exposure(self, block: Block) -> Array:
        """Return what each entry adds to the ``exposure`` of :meth:`offset`."""
        return np.ones_like(block.values)

    def comparable(self, block: Block) -> Array:
        """Return the values free of depth and trials, on a scale for linear methods. Never write to them."""
        return block.values

    def baseline(self, null_offsets: Array, offsets: Array) -> Array:
        """Return the offsets against which variance explained is measured."""
        return null_offsets

    def filled(self, theta: Array, parameters: Parameters, noise: Array) -> Array:
        """Return what to expect of values that a measured sample lacks, given their means and its noise."""
        return theta

    def calibration(self, block: Block, theta: Array, shifts: Array, free_size: bool) -> tuple[Array, Array]:
        """Compare the predictions at ``theta + shifts`` with the data's totals, where they should match.

        Return what to add to each row's log size, and each feature's observed and predicted total after that.
        """
        return np.zeros(len(theta), theta.dtype), np.ones((2, block.n_features))

    def strata(self, values: Array) -> list[Mask]:
        """Return the classes of entries of which a holdout takes a tenth each; none for a plain draw."""
        return []

    def units(self, modality: Modality) -> Units:
        """Return the units in which the default method works."""
        return Units(self, np.zeros_like(modality.mean), np.ones_like(modality.mean))

    def priority(self, modality: Modality) -> Array:
        """Rank the features for a pilot that cannot hold them all. Ties are broken at random."""
        return modality.variance

    def noise(self, modality: Modality, block: Block) -> Noise:
        """Return the noise of the model without factors."""
        return Noise(np.ones(block.n_features))

    def restored(self, parameters: Parameters) -> tuple[Units, Noise]:
        """Return units and noise in which to use a stored model."""
        return Units(self, np.zeros_like(parameters.offsets), parameters.scale), Noise(parameters.dispersions)

    def for_start(self, block: Block, modality: Modality, noise_variance: NoiseVariance) -> Block:
        """Return what Algorithm 1 sees of a block when it starts the default method."""
        return block

    def paper_units(
        self, block_in: Callable[[Units], Block], modality: Modality, noise: NoiseVariance
    ) -> Units:
        """Return the units in which the paper's method works."""
        return self.units(modality)

    def for_paper(self, block: Block, modality: Modality) -> tuple[Block, Array]:
        """Return a block in those units with its noise fixed, and each feature's dispersion."""
        return replace(block, dispersion=1.0), np.ones(block.n_features)


def not_counts(values: Array) -> Mask:
    return (values < 0) | (values > np.floor(values))
