"""From the penalised fit on a short path to the first state of the refinement, and on to all features."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, Index
from ..blocks import Block
from ..counts import null_overdispersions, pearson_residuals
from ..dispersion import quick_dispersion
from ..model import Model
from ..problem import Modality
from .covariance import Shared
from .posterior import Posterior
from .sample_step import SEPARABLE_COVERAGE

# Effects are as good as unpenalised; this only keeps them finite where a group of samples is all zeros.
_EFFECT_VARIANCE = 100.0
# Up to this many features, a Hessian each costs next to nothing.
_FEW_FEATURES = 100
# With this many samples per feature, a regression on all other features is sound.
_TALL = 4
_RIDGE = 0.01


def path_block(block: Block, modality: Modality, features: Index) -> tuple[Block, Array]:
    """Return a block for the penalised fit, with unit noise, and what its values were divided by."""
    noise = np.ones(block.n_features)
    if block.likelihood.has_size:
        block = pearson_residuals(block)
    elif not block.likelihood.continuous:
        return replace(block, dispersion=modality.dispersion or 1.0), noise
    elif modality.dispersion is not None or modality.penalty_strength is not None:
        # Both refer to the user's units, not to features of unit variance.
        noise = 1 / np.sqrt(noise_units(modality)[features])
        if modality.dispersion is not None:
            noise *= np.sqrt(modality.dispersion)
            return _divided(block, noise), noise
        noise *= np.sqrt(np.mean(noise**-2))
    if modality.penalty_strength is None and len(block.rows) >= _TALL * block.n_features:
        noise *= _unique_deviations(block)
    noise *= np.sqrt(quick_dispersion(_divided(block, noise)))
    return _divided(block, noise), noise


def _unique_deviations(block: Block) -> Array:
    """Return what the other features leave unexplained of each, the classical first guess at its noise.

    Among few features, a start that takes them as equally noisy gives the noisiest a factor each.
    """
    centred = block.values - block.values.mean(axis=0)
    covariance = (centred.T @ centred).astype(np.float64) / len(centred)
    ridge = _RIDGE * max(np.mean(np.diag(covariance)), 1e-12)
    return np.diag(np.linalg.inv(covariance + ridge * np.eye(block.n_features))) ** -0.5


def noise_units(modality: Modality) -> Array:
    """Return what turns the variance of a standardised feature into one in the user's units."""
    return modality.variance / modality.scale**2


def first_posterior(
    block: Block, modality: Modality, features: Index, noise: Array, model: Model, number: int, active: Index
) -> Posterior:
    """Return a modality's posterior for scores of unit variance. The first revision fills in its spread."""
    likelihood, n_effects = block.likelihood, model.effects[number].shape[1]
    loadings = model.loadings[number][:, active] / np.sqrt(len(model.scores))
    means = np.hstack([model.effects[number], loadings]) * noise[:, None]
    dispersions = noise**2 if likelihood.continuous else np.full(len(noise), modality.dispersion or 1.0)
    if likelihood.has_size:
        # The path saw residuals, whose loadings are on no log scale.
        means = np.zeros_like(means)
        means[:, 0] = block.null_offsets()
    if likelihood.overdispersed and modality.dispersion is None:
        dispersions = null_overdispersions(block)
    return Posterior(
        likelihood,
        active,
        means,
        Shared(np.eye(means.shape[1]), np.zeros_like(means)),
        prior_variances=np.concatenate([np.full(n_effects, _EFFECT_VARIANCE), np.ones(len(active))]),
        feature_scales=np.ones(len(means)),
        dispersions=dispersions,
        free_size=modality.free_size,
        noise_units=_adaptable(modality, features),
        separable=_separable(modality, block.counts(axis=0) / len(block.rows)),
    )


def widened(
    posterior: Posterior, modality: Modality, features: Index, null_offsets: Array, coverage: Array
) -> Posterior:
    """Extend a posterior from the pilot's features to all. The new ones start without loadings."""
    n_features, size = len(null_offsets), posterior.means.shape[1]

    def fill(known: Array, default: Array | float) -> Array:
        whole = np.empty((n_features, *known.shape[1:]))
        whole[:] = default
        whole[features] = known
        return whole

    dispersions: Array | float = float(np.median(posterior.dispersions))
    if modality.likelihood.continuous:
        dispersions = 1.0 if modality.dispersion is None else modality.dispersion / noise_units(modality)
    covariance = posterior.covariance
    if len(features) < n_features:
        covariance = Shared(np.eye(size), fill(covariance.diagonal(), 0.0))
    return replace(
        posterior,
        means=fill(posterior.means, np.outer(null_offsets, np.arange(size) == 0)),
        covariance=covariance,
        feature_scales=fill(posterior.feature_scales, 1.0),
        dispersions=fill(posterior.dispersions, dispersions),
        noise_units=_adaptable(modality, np.arange(n_features)),
        separable=_separable(modality, coverage),
    )


def _divided(block: Block, by: Array) -> Block:
    return replace(block, values=block.values / by.astype(np.float32))


def _adaptable(modality: Modality, features: Index) -> Array | None:
    estimated = modality.likelihood.continuous or modality.likelihood.overdispersed
    return noise_units(modality)[features] if estimated and modality.dispersion is None else None


def _separable(modality: Modality, feature_coverage: Array) -> bool:
    if not modality.likelihood.continuous:
        return False
    complete = np.isin(modality.coverage, (0, 1)).all()
    return bool(
        complete or (len(feature_coverage) > _FEW_FEATURES and feature_coverage.min() >= SEPARABLE_COVERAGE)
    )
