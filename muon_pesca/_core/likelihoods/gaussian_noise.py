"""The noise of measurements, whose variance is a feature's times a sample's."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..arrays import Array, single
from ..data.blocks import Block
from ..data.description import Description
from ..gamma import Gamma, log_moments, shape_from
from ..parts import part_field
from .noise import Expansion, Noise, Theta

# Of a feature's variance, and of the usual sample's noise. Without floors, two copies of a feature or of a
# sample would outweigh all the others.
_LEAST_FEATURE_NOISE = 1e-4
_LEAST_SAMPLE_NOISE = 0.1
# A feature is rare if it is seen in fewer samples than this, and in less than this share of them.
_RARE, _RARE_SHARE = 15, 0.1


@dataclass(frozen=True)
class GaussianNoise(Noise):
    """The samples' precisions have a gamma prior with mean 1, and the features' one in the user's units."""

    #: What turns a variance in the block's units into one in the user's.
    to_user: Array = part_field("feature", rest=1.0, unit=-2, scale=2)
    _: KW_ONLY
    #: A feature's weight in the samples' noise: 1, or less if a few values hold all its variance.
    weights: Array | None = part_field("feature", saved="noise_weight", rest=1.0, optional=True, default=None)
    #: The features' noise variances are to be estimated, and the observations behind each.
    free: bool = False
    counts: Array | None = part_field("feature", default=None)
    prior: Gamma | None = None

    even_weights = True

    @classmethod
    def started(cls, modality: Description) -> Self:
        return cls(**cls._first_values(modality), free=modality.dispersion is None)

    @classmethod
    def _first_values(cls, modality: Description) -> dict[str, Any]:
        to_user = modality.variance / modality.scale**2
        dispersions = np.ones_like(to_user) if modality.dispersion is None else modality.dispersion / to_user
        rare = min(_RARE, _RARE_SHARE * np.count_nonzero(modality.coverage))
        weights = np.ones_like(to_user)
        if modality.seen_in is not None:
            weights = np.minimum(modality.seen_in / rare, 1) ** 2
        return {"dispersions": dispersions, "to_user": to_user, "weights": weights}

    def guesses(self, modality: Description) -> dict[str, Array | float]:
        return self._first_values(modality)

    @cached_property
    def precisions(self) -> Array:
        return single(1 / self.dispersions)

    def importance(self) -> Array:
        return self.to_user / np.mean(self.to_user * self.dispersions)

    def trusted_share(self, reach: Array) -> Array | float:
        return 1.0

    def expand(self, block: Block, theta: Theta, levels: Array, *, scored: bool, adapt: bool) -> Expansion:
        residuals = theta.means()
        block.masked(np.subtract(block.values, residuals, out=residuals))
        expansion = Expansion(residuals, block.observed, 1 / levels, self.precisions)
        expansion.loss = self._loss(block, theta, expansion, levels) if scored else 0.0
        return expansion

    def _loss(self, block: Block, theta: Theta, expansion: Expansion, levels: Array) -> float:
        squares = self._row_squares(theta, expansion, self._squares(theta, expansion))
        loss = 0.5 * float(np.sum(squares / levels, dtype=np.float64))
        if np.isfinite(self.sample_shape):
            loss += Gamma(self.sample_shape, 1.0).cost(block.counts(axis=1), levels.astype(np.float64))
        return loss

    def refit_rows(self, block: Block, theta: Theta, expansion: Expansion, levels: Array) -> Array:
        squares, counts = self._squares(theta, expansion), block.counts(axis=1)
        by_row, row_weights = self._row_squares(theta, expansion, squares), counts
        free = np.isfinite(self.sample_shape)
        if self.weights is not None and self.weights.min() < 1:
            weights, observed = single(self.weights), block.observed
            uncertainty = np.vecdot(theta.by_row, expansion.over_features(theta.by_feature * weights))
            by_row = squares @ (self.precisions * weights) + uncertainty
            row_weights = np.full(len(counts), self.weights.sum()) if observed is None else observed @ weights
            # This estimate is not the objective's minimum, so it stays while the objective is being lowered.
            free &= not expansion.loss
        if free:
            levels = Gamma(self.sample_shape, 1.0).variances(row_weights, by_row)
            levels = single(np.maximum(levels, _LEAST_SAMPLE_NOISE))
        expansion.row_precisions = 1 / levels
        by_feature = expansion.row_precisions @ squares
        by_feature += np.einsum("kj,kj->j", expansion.by_feature(theta), theta.by_feature)
        expansion.noise_sums |= {
            "counts": block.counts(axis=0),
            "squares": by_feature.astype(np.float64),
            "row_moments": log_moments(row_weights, by_row),
            "row_precisions": counts @ expansion.row_precisions,
        }
        return levels

    def _squares(self, theta: Theta, expansion: Expansion) -> Array:
        """Return the expected squared residuals, but for the part that is a product of two thin matrices."""
        squares = np.square(expansion.residuals)
        for variances in (theta.unfactored, expansion.value_variances):
            if variances is not None:
                squares += expansion.weighted(variances)
        return squares

    def _row_squares(self, theta: Theta, expansion: Expansion, squares: Array) -> Array:
        return squares @ self.precisions + np.vecdot(theta.by_row, expansion.by_row(theta))

    def updated(self, sums: dict[str, Array], *, pace: float, adapt: bool) -> Self:
        if not self.free:
            return self
        counts, squares, prior, shape = sums["counts"], sums["squares"], self.prior, self.sample_shape
        if adapt or prior is None:
            # What all samples' precisions have in common belongs to the features.
            squares = np.maximum(
                squares * counts.sum() / sums["row_precisions"], _LEAST_FEATURE_NOISE * counts
            )
            prior, shape = Gamma.fitted(counts, squares * self.to_user), shape_from(sums["row_moments"])
        variances = prior.variances(counts, squares * self.to_user) / self.to_user
        dispersions = np.maximum(variances, _LEAST_FEATURE_NOISE)
        return replace(self, dispersions=dispersions, sample_shape=shape, prior=prior, counts=counts)

    def divergence(self) -> float:
        if self.prior is None or self.counts is None:
            return 0.0
        cost = self.prior.cost(self.counts, self.dispersions * self.to_user)
        return cost - 0.5 * float(self.counts @ np.log(self.to_user))
