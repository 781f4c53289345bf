"""A modality's noise in the default method, and the quadratic model of its loss that the passes step on."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from ..arrays import Array, Index, single, strips, total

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
    _by_row: Array | None = None
    _by_feature: Array | None = None

    def over_features(self, terms: Array) -> Array:
        """Return rows x terms: the sums of per-feature ``terms`` under the weights and feature precisions."""
        if self.weights is None:
            return np.broadcast_to(terms @ self.feature_precisions, (len(self.residuals), len(terms)))
        return self.weights @ (terms * self.feature_precisions).T

    def by_row(self, theta: Theta) -> Array:
        """Return :meth:`over_features` of the features' moments, which a step needs several times."""
        if self._by_row is None:
            self._by_row = self.over_features(theta.by_feature)
        return self._by_row

    def by_feature(self, theta: Theta) -> Array:
        """Return :meth:`over_rows` of the rows' moments. The samples must have taken their step."""
        if self._by_feature is None:
            self._by_feature = self.over_rows(theta.by_row)
        return self._by_feature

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

    def expand(self, block: Block, theta: Theta, levels: Array, *, scored: bool, adapt: bool) -> Expansion:
        """Expand the expected loss. ``levels`` are the rows' noise variances, relative to the usual.

        The loss itself is needed only if ``scored``, and the noise's sums only then or to ``adapt``.
        """
        terms = block.likelihood.averaged(block.values, theta.means, theta.variances(), self.shape(block))
        residuals, weights, losses = map(block.masked, terms)
        return Expansion(residuals, weights, np.ones_like(levels), self.precisions, total(losses))

    def refit_rows(self, block: Block, theta: Theta, expansion: Expansion, levels: Array) -> Array:
        """Return new ``levels`` after a step of the samples, and bring the expansion up to date with them.

        Here they only describe: they are the squared residuals over those expected.
        """
        expected = expansion.over_features(np.ones((1, block.n_features), np.float32))[:, 0]
        squares, by = np.zeros_like(expected), self.precisions**2
        for rows in strips(expansion.residuals):
            squares[rows] = np.square(expansion.residuals[rows]) @ by
        return (squares + 1) / (expected + 1)

    def updated(self, sums: Array, *, pace: float, adapt: bool) -> Self:
        """Lower the objective in the features' noise. With ``adapt``, estimate its prior too."""
        return self

    def divergence(self) -> float:
        """Return this noise's own term of the objective."""
        return 0.0

    def trusted_share(self, reach: Array) -> Array | float:
        """Return how much to take of steps that move ``theta`` by at most ``reach``.

        This is the damping for losses whose third derivative is bounded by their second (Bach 2010).
        """
        largest = np.maximum(np.abs(reach) / _REACH, 1e-6)
        return single(np.log1p(largest) / largest)

    def completed(self, block: Block, theta: Array, levels: Array) -> Block:
        """Return the block with its missing values filled in, if their absence says anything of them."""
        return block

    def plain(self, block: Block, coverage: Array) -> tuple[Block, Array]:
        """Do the same without the fit, and return each sample's share of the features too."""
        return block, coverage

    def stored_bursts(self) -> Array | None:
        """Return each feature's burst size, if these are counts."""
        return None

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
