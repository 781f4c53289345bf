"""Each modality as a Gaussian matrix with unit noise, so that one set of tests serves every likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Index
from ..blocks import Block
from .covariance import Shared
from .feature_step import limited
from .passes import State
from .posterior import Posterior
from .sample_step import Fitted, derivatives, sample_step

# Singular values below this share of the largest are rounding error.
_RANK_TOLERANCE = 1e-6
_SMALLEST_WEIGHT = 1e-8


@dataclass(frozen=True)
class Evidence:
    """The working data of one Newton step, with each weight taken as a row's times a feature's."""

    rows: Index
    #: Rows x features: what the factors explain, plus the residual.
    data: Array
    #: The roots of the rows' weights, and the features' weights themselves.
    row_scales: Array
    feature_weights: Array
    #: The design on these rows, weighted, and an orthonormal basis of it.
    design: Array
    design_basis: Array
    #: The active scores on these rows, weighted.
    scores: Array

    @classmethod
    def of(cls, block: Block, posterior: Posterior, fitted: Fitted) -> "Evidence":
        residuals, weights = derivatives(block, posterior, fitted.theta, fitted.variance)
        mean_weights = np.maximum(weights.mean(axis=0), _SMALLEST_WEIGHT)
        row_weights = np.maximum(weights @ (1 / mean_weights) / block.n_features, _SMALLEST_WEIGHT)
        row_scales = np.broadcast_to(np.sqrt(row_weights), len(block.rows))[:, None]
        feature_weights = mean_weights * posterior.precisions
        feature_scales = np.sqrt(feature_weights)
        residuals *= posterior.precisions / feature_scales
        if len(weights) > 1:
            residuals /= row_scales
        scores = row_scales * fitted.columns[:, posterior.n_effects :]
        residuals += scores.astype(np.float32) @ (posterior.loadings.T * feature_scales).astype(np.float32)
        design = row_scales * fitted.columns[:, : posterior.n_effects]
        return cls(
            block.rows, residuals, row_scales, feature_weights.astype(float), design, basis_of(design), scores
        )

    @property
    def n_features(self) -> int:
        return self.data.shape[1]

    @property
    def freedom(self) -> int:
        """The dimension of the space of scores on these rows."""
        return len(self.rows) - self.design_basis.shape[1]

    def weighted(self, scores: Array) -> Array:
        """Return the scores as they meet the data: on these rows, weighted, and without the design."""
        return without(self.row_scales * scores[self.rows], self.design_basis)

    def products(self, columns: Array) -> Array:
        """Return ``columns.T @ data``."""
        return (columns.T.astype(np.float32) @ self.data).astype(np.float64)

    def moments(self, scores: Array) -> tuple[Array, Array]:
        """Return the scores' Gram matrix, and the mean square of their products with the features."""
        weighted = self.weighted(scores)
        products = self.products(weighted)
        return weighted.T @ weighted, products @ products.T / self.n_features

    def refit(
        self, posterior: Posterior, active: Index, scores: Array, uncertainty: Array, signals: Array
    ) -> Posterior:
        """Carry a posterior over to new groups.

        They come with their scores, the scores' mean covariance, and their variances in the working data.
        """
        n_effects, scales = posterior.n_effects, posterior.feature_scales
        variances = posterior.prior_variances[:n_effects]
        variances = np.concatenate([variances, signals / np.mean(self.feature_weights * scales)])
        columns = np.hstack([self.design, self.row_scales * scores[self.rows]])
        gram = columns.T @ columns
        expected = gram + np.pad(len(self.rows) * uncertainty, (n_effects, 0))
        covariance = Shared.of_ridge(expected, self.feature_weights, variances, scales)
        means = covariance.times(self.products(columns).T * np.sqrt(self.feature_weights)[:, None])
        if not posterior.likelihood.continuous:
            carried = (
                posterior.loadings @ np.linalg.lstsq(gram, columns.T @ self.scores, _RANK_TOLERANCE)[0].T
            )
            means = carried + limited(means - carried, posterior)
        means[:, :n_effects] += posterior.means[:, :n_effects]
        return replace(
            posterior, active=active, means=means, covariance=covariance, prior_variances=variances
        )


def gather_evidence(state: State, blocks: Sequence[Block]) -> list[Evidence]:
    step = sample_step(blocks, state.posteriors, state.samples, state.score_precision, move=False)
    return list(map(Evidence.of, blocks, state.posteriors, step.fitted))


def basis_of(columns: Array) -> Array:
    """Return an orthonormal basis of the columns' span."""
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > _RANK_TOLERANCE**2 * values.max(initial=0)
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


def without(matrix: Array, basis: Array) -> Array:
    """Remove from each column its part in the span of an orthonormal basis."""
    basis = basis.astype(matrix.dtype, copy=False)
    return matrix - basis @ (basis.T @ matrix)
