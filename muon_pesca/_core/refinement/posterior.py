"""The state of the refinement: what is believed about each modality's features and about the samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Index, Mask
from ..blocks import Block
from ..likelihoods import Likelihood, Shape
from .covariance import Covariance, outer_products


@dataclass(frozen=True)
class Posterior:
    """One modality's coefficients: per feature, its effects and then its loadings on the active factors."""

    likelihood: Likelihood
    active: Index
    means: Array
    covariance: Covariance
    #: A coefficient's prior variance is its column's ``prior_variances`` times its ``feature_scales``.
    prior_variances: Array
    feature_scales: Array
    #: Per feature: the noise variance, the overdispersion, or the paper's alpha.
    dispersions: Array
    #: The offsets' prior mean; that of every other coefficient is zero.
    prior_offset: float = 0.0
    free_size: bool = False
    #: Per feature, what makes noise variances comparable. None keeps the dispersions as they are.
    noise_units: Array | None = None
    #: All features share one Hessian, up to a factor: Gaussian data with few entries missing.
    separable: bool = False

    @property
    def n_effects(self) -> int:
        return self.means.shape[1] - len(self.active)

    @property
    def loadings(self) -> Array:
        return self.means[:, self.n_effects :]

    @cached_property
    def precisions(self) -> Array:
        """Per feature, what multiplies its loss."""
        if self.likelihood.overdispersed:
            return np.ones(len(self.means), dtype=np.float32)
        return (1 / self.dispersions).astype(np.float32)

    @cached_property
    def directions(self) -> Array:
        """How ``theta`` moves with a sample's unknowns: its scores, then its log size if that is free."""
        return np.column_stack([self.loadings, np.ones((len(self.means), int(self.free_size)))]).astype(
            np.float32
        )

    @cached_property
    def direction_products(self) -> Array:
        return outer_products(self.directions)

    def shape(self, block: Block) -> Shape:
        return (1 / self.dispersions).astype(np.float32) if self.likelihood.overdispersed else block.shape

    def deviations(self) -> Array:
        """Return the coefficients less their prior means."""
        deviations = self.means.copy()
        deviations[:, 0] -= self.prior_offset
        return deviations

    def prior_precisions(self) -> Array:
        return 1 / np.outer(self.feature_scales, self.prior_variances)

    def divergence(self) -> float:
        """Return the Kullback-Leibler divergence from the prior."""
        precisions = self.prior_precisions()
        moments = self.deviations() ** 2 + self.covariance.diagonal()
        return 0.5 * (
            np.sum(precisions * moments - np.log(precisions) - 1) - self.covariance.log_determinant()
        )


@dataclass(frozen=True)
class Samples:
    """What is known or estimated per sample."""

    #: Ones, then the covariates.
    design: Array
    #: Samples x modalities; zeros without size factors.
    log_sizes: Array
    #: Posterior means. The prior has unit variances.
    scores: Array

    @classmethod
    def unscored(cls, covariates: Array, log_sizes: Sequence[Array | None], n_factors: int = 0) -> "Samples":
        """Return samples whose scores are all zero as yet."""
        zeros = np.zeros(len(covariates))
        sizes = np.column_stack([zeros if own is None else own for own in log_sizes])
        return cls(np.column_stack([zeros + 1, covariates]), sizes, np.zeros((len(zeros), n_factors)))

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: slice | Index) -> "Samples":
        return Samples(self.design[rows], self.log_sizes[rows], self.scores[rows])

    def joined(self) -> Array:
        return np.hstack([self.design, self.log_sizes, self.scores])

    @classmethod
    def split(cls, joined: Array, posteriors: Sequence[Posterior]) -> "Samples":
        n_effects = posteriors[0].n_effects
        return cls(*np.hsplit(joined, [n_effects, n_effects + len(posteriors)]))

    def columns(self, block: Block, posterior: Posterior) -> Array:
        """Return what the modality's coefficients multiply."""
        return np.hstack([self.design[block.rows], self.scores[np.ix_(block.rows, posterior.active)]])

    def theta(self, block: Block, posterior: Posterior, modality: int) -> Array:
        return self.sized(block, modality).theta(self.columns(block, posterior), posterior.means)

    def sized(self, block: Block, modality: int) -> Block:
        """Return the block with these samples' size factors."""
        return block.with_sizes(self.log_sizes[:, modality]) if block.likelihood.has_size else block


def structure_of(posteriors: Sequence[Posterior], n_factors: int) -> Mask:
    """Return factors x modalities: which groups are active."""
    return np.column_stack([np.isin(np.arange(n_factors), posterior.active) for posterior in posteriors])
