"""One Newton step for every feature, from sums over the samples."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..blocks import Block
from . import noise
from .covariance import Covariance, Separate, Shared, invert, outer_products, pack, unpack
from .posterior import Posterior
from .sample_step import Fitted, derivatives

# Scores have unit variance, so this bounds the typical change of a log odds or log mean in one step.
_LARGEST_STEP = 1.0
# It takes at least this many loadings to move a feature's prior scale half way from 1.
_LEAST_SCALE_STRENGTH = 2.0
_SMALLEST_VARIANCE = 1e-10
_SMALLEST_OFFSET_VARIANCE = 0.1


@dataclass(frozen=True)
class Additive:
    """Sums over samples: those of two tiles add up field by field."""

    def __add__(self, other: Self) -> Self:
        def add(left: Any, right: Any) -> Any:
            return list(map(add, left, right)) if isinstance(left, list) else left + right

        return type(self)(*(add(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)))


@dataclass(frozen=True)
class Sums(Additive):
    """One modality's sums, not yet multiplied by the precisions."""

    gradient: Array
    #: Packed, per feature; one for all features if the modality is separable.
    hessian: Array
    #: Per feature: observed entries, squared residuals, and weights times the variance due to the scores.
    counts: Array
    squares: Array
    score_leverage: Array
    #: Per feature, for the overdispersion: the expected ``squares``, and the squared information.
    expected_squares: Array
    squared_information: Array
    #: Half the expected deviance, with the precisions.
    loss: float


def summarise(block: Block, posterior: Posterior, fitted: Fitted, *, with_loss: bool) -> Sums:
    """Sum over the rows of a tile."""
    likelihood, size = block.likelihood, posterior.means.shape[1]
    residuals, weights = derivatives(block, posterior, fitted.theta, fitted.variance)
    columns, counts = fitted.columns, block.counts(axis=0)
    if posterior.separable:
        coverage = block.counts(axis=1) / block.n_features
        covariances = np.broadcast_to(fitted.covariances, (len(columns), size, size))
        uncertainty = np.einsum("n,nij->ij", coverage, covariances)
        hessian = pack(((columns.T * coverage) @ columns + uncertainty)[None])
        shares = counts / max(coverage.sum(), 1e-300)
        pull = shares[:, None] * (posterior.means @ uncertainty)
    else:
        weights = np.broadcast_to(weights, residuals.shape)
        packed = pack(fitted.covariances)
        moments = outer_products(columns) + packed
        hessian = weights.T @ moments
        pooled = weights.T @ np.broadcast_to(packed, moments.shape)
        pull = np.einsum("jkl,jl->jk", unpack(pooled, size), posterior.means)
    squares = np.einsum("ij,ij->j", residuals, residuals).astype(np.float64)
    score_leverage = np.einsum("jk,jk->j", pull, posterior.means)

    expected_squares = squared_information = np.zeros(1)
    if likelihood.overdispersed and posterior.noise_units is not None:
        assert fitted.variance is not None
        expected_squares, squared_information = noise.count_sums(
            block, posterior, fitted.theta, fitted.variance
        )
    loss = 0.0
    if with_loss and fitted.variance is not None:
        shape = posterior.shape(block)
        losses = likelihood.expected_loss(block.values, fitted.theta, shape, fitted.variance)
        loss = float(block.masked(losses).sum(axis=0, dtype=np.float64) @ posterior.precisions)
    elif with_loss:
        if posterior.separable:
            spread = shares * posterior.covariance.spread(hessian)[0]
        else:
            spread = np.einsum("ij,ij->j", weights, posterior.covariance.spread(moments))
        loss = float(0.5 * (squares + score_leverage + spread) @ posterior.precisions)
    gradient = residuals.T @ columns.astype(np.float32) - pull
    return Sums(
        gradient, hessian, counts, squares, score_leverage, expected_squares, squared_information, loss
    )


def feature_step(posterior: Posterior, sums: Sums, *, adapt: bool) -> Posterior:
    """Update the coefficients and their priors; with ``adapt``, the dispersions and feature scales too."""
    precisions, prior = posterior.precisions.astype(np.float64), posterior.prior_precisions()
    size = posterior.means.shape[1]
    hessians = unpack(sums.hessian, size)
    covariance: Covariance
    if posterior.separable:
        weights = precisions * sums.counts / sums.counts.mean()
        covariance = Shared.of_ridge(
            hessians[0], weights, posterior.prior_variances, posterior.feature_scales
        )
    else:
        hessians *= precisions[:, None, None]
        hessians[:, np.arange(size), np.arange(size)] += prior
        covariance = Separate(invert(hessians))
    step = covariance.times(precisions[:, None] * sums.gradient - prior * posterior.deviations())
    updated = replace(posterior, means=posterior.means + limited(step, posterior), covariance=covariance)
    variances = covariance.diagonal()
    if adapt and posterior.noise_units is not None:
        if posterior.likelihood.continuous:
            n_parameters = size - np.einsum("jk,jk->j", variances, prior)
            dispersions = noise.variances(
                posterior, sums.counts, sums.squares, sums.score_leverage, n_parameters
            )
        else:
            excess = sums.squares - sums.expected_squares
            dispersions = noise.overdispersions(posterior, excess, sums.squared_information)
        updated = replace(updated, dispersions=dispersions)
    return _with_new_priors(updated, variances, adapt=adapt)


def limited(step: Array, posterior: Posterior) -> Array:
    """Shorten the steps that a loss that is not quadratic could not be trusted with."""
    if posterior.likelihood.continuous:
        return step
    return step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _LARGEST_STEP, 1)


def _feature_scales(scales: Array, squares: Array, variances: Array) -> Array:
    """Let features differ in the size of their loadings as far as they are seen to, beyond chance.

    ``squares`` and ``variances`` are the loadings', over their groups' prior variances.
    """
    totals, n_active = squares.sum(axis=1), squares.shape[1]
    information = 0.5 * np.sum((1 - variances / scales[:, None]) ** 2, axis=1) + 1e-12
    estimates = scales + 0.5 * (totals - n_active * scales) / information
    centre = np.average(estimates, weights=information)
    spread = np.average((estimates / centre - 1) ** 2 - 1 / information, weights=information**2)
    strength = max(2 / max(spread, 1e-6), _LEAST_SCALE_STRENGTH)
    return (totals + strength) / (n_active + strength)


def _with_new_priors(posterior: Posterior, variances: Array, *, adapt: bool) -> Posterior:
    """Empirical Bayes: each prior variance becomes the mean square of what it governs."""
    n_effects, scales = posterior.n_effects, posterior.feature_scales
    prior_variances, prior_offset = posterior.prior_variances.copy(), posterior.prior_offset
    squares = posterior.loadings**2 + variances[:, n_effects:]
    if adapt and len(posterior.active):
        scales = _feature_scales(
            scales, *(each / prior_variances[n_effects:] for each in (squares, variances[:, n_effects:]))
        )
    prior_variances[n_effects:] = np.maximum((1 / scales) @ squares / len(scales), _SMALLEST_VARIANCE)
    if not posterior.likelihood.continuous:
        prior_offset = float(np.average(posterior.means[:, 0], weights=1 / scales))
        spread = np.mean(((posterior.means[:, 0] - prior_offset) ** 2 + variances[:, 0]) / scales)
        prior_variances[0] = max(spread, _SMALLEST_OFFSET_VARIANCE)
    return replace(
        posterior, prior_variances=prior_variances, feature_scales=scales, prior_offset=prior_offset
    )
