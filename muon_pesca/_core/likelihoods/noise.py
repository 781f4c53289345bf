"""A modality's noise in the default method, and the quadratic model of its loss that the passes step on."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from ..arrays import Array, Index, single, total

if TYPE_CHECKING:
    from ..data.blocks import Block
    from ..problem import Modality
    from .base import Shape, Units

# A logistic or exponential loss keeps most of its curvature until its most extreme theta moves this far.
_REACH = 6.0


@dataclass(frozen=True)
class Theta:
    """The posterior of a block's linear predictor. Its variance is ``by_row @ by_feature + unfactored``."""

    means: Array
    by_row: Array
    by_feature: Array
    #: Rows x features: the part that is no such product, as from categorical covariates.
    unfactored: Array | None = None

    def variances(self) -> Array:
        variances = self.by_row @ self.by_feature
        return variances if self.unfactored is None else np.add(variances, self.unfactored, out=variances)


@dataclass
class Expansion:
    """A block's loss to second order in ``theta``.

    Its slope is ``-residuals`` and its curvature ``weights``, each times the row's and feature's precision.
    """

    residuals: Array
    #: None stands for ones.
    weights: Array | None
    row_precisions: Array
    feature_precisions: Array
    #: This block's term of the objective.
    loss: float = 0.0
    #: What :meth:`Noise.updated` needs; those of tiles add up.
    noise_sums: Array = field(default_factory=lambda: np.zeros(0))
    #: What :meth:`Noise.expand` keeps for :meth:`Noise.refit_rows`.
    kept: tuple[Array, ...] = ()

    def over_features(self, terms: Array) -> Array:
        """Return rows x terms: the sums of per-feature ``terms`` under the weights and feature precisions."""
        if self.weights is None:
            return np.broadcast_to(terms @ self.feature_precisions, (len(self.residuals), len(terms)))
        return self.weights @ (terms * self.feature_precisions).T

    def over_rows(self, terms: Array) -> Array:
        """Return terms x features: the sums of per-row ``terms`` under the weights and row precisions."""
        if self.weights is None:
            sums = self.row_precisions @ terms
            return np.broadcast_to(sums[:, None], (len(sums), self.residuals.shape[1]))
        return (terms * self.row_precisions[:, None]).T @ self.weights

    def weighted(self, entries: Array) -> Array:
        return entries if self.weights is None else entries * self.weights


@dataclass(frozen=True)
class Noise:
    """The noise of a likelihood that has none to estimate, and the interface of those that have."""

    #: Per feature, in the block's units, as they are stored.
    dispersions: Array

    #: The weights are 1 wherever a value is observed, so features can share a Hessian.
    even_weights = False

    @cached_property
    def precisions(self) -> Array:
        """Per feature, what multiplies its loss."""
        return np.ones(len(self.dispersions), np.float32)

    @property
    def sample_shape(self) -> float:
        """The shape of the gamma prior on the samples' precisions; infinite where all are 1."""
        return np.inf

    def importance(self) -> Array:
        """Return each feature's weight in the variance explained."""
        return np.ones(len(self.dispersions))

    def shape(self, block: Block) -> Shape:
        return block.shape

    def expand(self, block: Block, theta: Theta, levels: Array) -> Expansion:
        """Expand the expected loss. ``levels`` are the rows' noise variances, relative to the usual."""
        terms = block.likelihood.averaged(block.values, theta.means, theta.variances(), self.shape(block))
        residuals, weights, losses = map(block.masked, terms)
        return Expansion(residuals, weights, np.ones_like(levels), self.precisions, total(losses))

    def refit_rows(self, block: Block, theta: Theta, expansion: Expansion, levels: Array) -> Array:
        """Return new ``levels`` after a step of the samples, and bring the expansion up to date with them."""
        return levels

    def updated(self, sums: Array, *, pace: float, adapt: bool) -> Self:
        """Lower the objective in the features' noise. With ``adapt``, estimate its prior too."""
        return self

    def divergence(self) -> float:
        """Return this noise's own term of the objective."""
        return 0.0

    def trusted_share(self, changes: Array, lengths: Array | float) -> Array | float:
        """Return how much to take of steps that move ``theta`` by ``lengths`` times rows of ``changes``.

        This is the damping for losses whose third derivative is bounded by their second (Bach 2010).
        """
        largest = np.maximum(changes.max(axis=-1, initial=0), -changes.min(axis=-1, initial=0))
        largest = np.maximum(largest * lengths / _REACH, 1e-6)
        return single(np.log1p(largest) / largest)

    def sample_noise(self, expansion: Expansion, levels: Array) -> Array:
        """Return what users are told of each row's noise: here, its squared residuals over those expected."""
        expected = expansion.over_features(np.ones((1, len(self.dispersions)), np.float32))[:, 0]
        return (np.vecdot(expansion.residuals, expansion.residuals) + 1) / (expected + 1)

    def completed(self, block: Block, theta: Array, levels: Array) -> Block:
        """Return the block with its missing values filled in, if their absence says anything of them."""
        return block

    def plain(self, block: Block, coverage: Array) -> tuple[Block, Array]:
        """Do the same without the fit, and return each sample's share of the features too."""
        return block, coverage

    def stored_limits(self, units: Units) -> Array | None:
        """Return features x (detection limit, its width) in the data's units, if there are any."""
        return None

    def narrowed(self, features: Index) -> Self:
        return replace(self, dispersions=self.dispersions[features])

    def widened(self, modality: Modality, features: Index) -> Self:
        """Extend this noise of some ``features`` to all those of a modality."""
        dispersions = np.full(len(modality.mean), np.median(self.dispersions))
        dispersions[features] = self.dispersions
        return replace(self, dispersions=dispersions)
