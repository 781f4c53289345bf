"""A modality's noise in the default method, and the quadratic model of its loss that the passes step on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array, Index, single, strips
from ..data.blocks import Block
from ..data.description import Description
from ..distribution import Shape
from ..parts import ModelPart, part_field

# A logistic or exponential loss keeps most of its curvature until its most extreme theta moves this far.
_REACH = 6.0


@dataclass(frozen=True)
class Theta:
    """The posterior of a block's linear predictor. Each method returns a new array of rows x features."""

    #: The mean is their product, plus each categorical covariate's effects at the rows' levels.
    columns: Array
    coefficients: Array
    level_means: Sequence[tuple[Array, Index]]
    #: The variance is ``by_row @ by_feature + unfactored``, where the last is that of those effects.
    by_row: Array
    by_feature: Array
    unfactored: Array | None = None

    def means(self) -> Array:
        means = self.columns @ self.coefficients
        for effects, codes in self.level_means:
            means += effects[codes]
        return means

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
    #: This block's term of the objective, or 0 if it was not asked for.
    loss: float = 0.0
    #: What :meth:`Noise.updated` needs; those of tiles add up.
    noise_sums: dict[str, Array] = field(default_factory=dict)
    #: Rows x features: the variances of values that are themselves unknown.
    value_variances: Array | None = None
    _by_row: Array | None = None
    _by_feature: Array | None = None

    def over_features(self, terms: Array) -> Array:
        """Return rows x terms: the sums of per-feature ``terms`` under the weights and feature precisions."""
        if self.weights is None:
            return np.broadcast_to(terms @ self.feature_precisions, (len(self.residuals), len(terms)))
        return (terms * self.feature_precisions @ self.weights.T).T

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
class Noise(ModelPart, ABC):
    """A modality's noise. Only :meth:`expand` is required; the rest describes noise that is fixed."""

    dispersions: Array = part_field("feature", saved="dispersion", rest=np.nan, unit=2, scale=-2)
    _: KW_ONLY
    #: The shape of the gamma prior on the samples' precisions; infinite where all are 1.
    sample_shape: float = part_field(saved="noise_shape", default=np.inf)

    #: The weights are 1 wherever a value is observed, so features can share a Hessian.
    even_weights = False
    #: That a value is missing says something of it.
    informative_gaps = False

    @cached_property
    def precisions(self) -> Array:
        """Per feature, what multiplies its loss."""
        return np.ones(len(self.dispersions), np.float32)

    def shape(self, trials: Shape) -> Shape:
        """Return the distribution's ``shape``, for entries with these trials."""
        return trials

    # What the passes need.

    @abstractmethod
    def expand(self, block: Block, theta: Theta, levels: Array, *, scored: bool, adapt: bool) -> Expansion:
        """Expand the expected loss. ``levels`` are the rows' noise variances, relative to the usual.

        The loss itself is needed only if ``scored``, and the noise's sums only then or to ``adapt``.
        """

    def refit_rows(self, block: Block, theta: Theta, expansion: Expansion, levels: Array) -> Array:
        """Return new ``levels`` after a step of the samples, and bring the expansion up to date with them.

        Here they only describe: ``(1 + squared residuals) / (1 + those expected)``.
        """
        expected = expansion.over_features(np.ones((1, block.n_features), np.float32))[:, 0]
        squares, by = np.zeros_like(expected), self.precisions**2
        for rows in strips(expansion.residuals):
            squares[rows] = np.square(expansion.residuals[rows]) @ by
        return (squares + 1) / (expected + 1)

    def updated(self, sums: dict[str, Array], *, pace: float, adapt: bool) -> Self:
        """Lower the objective in the features' noise. With ``adapt``, estimate its prior too."""
        return self

    def divergence(self) -> float:
        """Return this noise's own term of the objective."""
        return 0.0

    def trusted_share(self, reach: Array) -> Array | float:
        """Return how much to take of steps that move ``theta`` by ``6 x`` at most: ``log(1 + x) / x``.

        This is the damping for losses whose third derivative is bounded by their second (Bach 2010).
        """
        largest = np.maximum(np.abs(reach) / _REACH, 1e-6)
        return single(np.log1p(largest) / largest)

    def guesses(self, modality: Description) -> dict[str, Array | float]:
        """Return first values of the fields, for the features of a modality that a pilot left out."""
        return {"dispersions": np.median(self.dispersions)}

    # What the results need.

    def importance(self) -> Array:
        """Return each feature's weight in the variance explained."""
        return np.ones(len(self.dispersions))

    def baseline(self, null_offsets: Array, offsets: Array) -> Array:
        """Return the offsets against which variance explained is measured."""
        return null_offsets

    def calibrated(self, block: Block, theta_of: Callable[[slice], Array], free_size: bool) -> Array:
        """Return the shifts under which predictions add up to the features' totals, where they should."""
        return np.zeros(block.n_features)

    def calibration(self, block: Block, theta: Array, shifts: Array, free_size: bool) -> tuple[Array, Array]:
        """Compare the predictions at ``theta + shifts`` with the data's totals, where they should match.

        Return what to add to each row's log size, and each feature's observed and predicted total after that.
        """
        return np.zeros(len(theta), theta.dtype), np.ones((2, block.n_features))

    def filled(self, theta: Array, levels: Array) -> Array:
        """Return what to expect of values that rows with this noise lack, under informative gaps."""
        return theta

    def plain(self, block: Block, coverage: Array) -> tuple[Block, Array]:
        """Fill those gaps without the fit's help. Return each sample's share of the features too."""
        return block, coverage
