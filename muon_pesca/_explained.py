"""How much of each feature a factor explains, from the stored model alone."""

import numpy as np

from ._core.arrays import Array, Index
from ._core.result import Parameters
from ._model import Stored
from ._model.choice import shuffled

# Enough to tell how well each count is measured where a factor varies.
_MOST_SAMPLES = 2000
_BLOCK_FEATURES = 500


def explained(stored: Stored, modality: str) -> Array:
    """Return all features x factors: a factor's share of a feature's variance, which has no units.

    The variance is that of the factors, the covariates and the noise, on the scale of the link. Features
    without a model get 0.
    """
    parameters = stored.parameters(modality)
    # The columns of covariates are coded to have a variance of 1.
    variances = np.append(_score_variances(stored), np.ones(parameters.effects.shape[1]))
    signal = np.hstack([parameters.loadings, parameters.effects]) ** 2 * variances
    given = stored.n_trials(modality)
    trials = stored.mean_trials(modality) if isinstance(given, str) else given or 1.0
    overall = parameters.likelihood.overall_information(
        parameters.noise, trials, parameters.offsets, signal.sum(axis=1)
    )
    signal *= _information_in_samples(stored, modality, parameters) if overall is None else overall[:, None]
    # Constant features have no dispersion.
    signal = np.nan_to_num(signal)
    n_factors = len(stored.factors)
    shares = np.zeros((stored.annotated(modality).n_vars, n_factors))
    shares[stored.features(modality)] = signal[:, :n_factors] / (1 + signal.sum(axis=1, keepdims=True))
    return shares


def _score_variances(stored: Stored) -> Array:
    prior = stored.score_model
    # The paper's precision enforces a constraint, and that about a trend leaves out the trend's variance.
    if stored.params.get("method") == "paper" or prior.trend is not None:
        return np.sum(stored.scores**2, axis=0) / max(stored.data.n_obs, 1)
    return np.diag(np.linalg.inv(prior.precision))


def _information_in_samples(stored: Stored, modality: str, parameters: Parameters) -> Array:
    """Return features x terms: the mean information, in the samples in which each term is large.

    A marker of one cell type is well measured in just the cells that its factor sets apart.
    """
    rows = _some_samples(stored, modality)
    columns = np.hstack([stored.scores[rows], stored.covariates[rows]])
    weights = columns**2 + 1e-12
    weights /= weights.sum(axis=0)
    log_size = stored.log_size(modality)
    depths = 0.0 if log_size is None else log_size[rows, None]
    coefficients = np.hstack([parameters.loadings, parameters.effects])
    information = np.empty_like(coefficients)
    for start in range(0, len(information), _BLOCK_FEATURES):
        block = slice(start, start + _BLOCK_FEATURES)
        theta = columns @ coefficients[block].T + parameters.offsets[block] + depths
        noise = parameters.noise.take("feature", block)
        information[block] = (
            parameters.likelihood.information(theta, noise.shape(1.0)) * noise.precisions
        ).T @ weights
    return information


def _some_samples(stored: Stored, modality: str) -> Index:
    """Pick by a hash of the name, so that the order of the rows has no say."""
    measured = stored.coverage[:, stored.position(modality)] > 0
    rows = np.flatnonzero(measured) if measured.any() else np.arange(len(measured))
    return rows[shuffled(stored.data.obs_names[rows])[:_MOST_SAMPLES]]
