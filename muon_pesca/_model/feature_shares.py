"""How much of each feature a factor explains, from the model alone."""

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._objects import shuffled
from .modality import ModalityModel
from .model import Model

# Enough to tell how well each count is measured where a factor varies.
_MOST_SAMPLES = 2000
_BLOCK_FEATURES = 500


def feature_shares(model: Model, modality: str) -> Array:
    """Return all features x factors: a factor's share of a feature's variance, which has no units.

    The variance is that of the factors, the covariates and the noise, on the scale of the link. Features
    without a model get 0.
    """
    part = model[modality]
    parameters = part.parameters
    # The columns of covariates are coded to have a variance of 1.
    variances = np.append(_score_variances(model), np.ones(parameters.effects.shape[1]))
    signal = np.hstack([parameters.loadings, parameters.effects]) ** 2 * variances
    trials = part.mean_trials if isinstance(part.n_trials, str) else part.n_trials or 1.0
    overall = part.likelihood.overall_information(
        parameters.noise, trials, parameters.offsets, signal.sum(axis=1)
    )
    signal *= _information_in_samples(model, part) if overall is None else overall[:, None]
    # Constant features have no dispersion.
    signal = np.nan_to_num(signal)
    n_factors = len(model.factors)
    shares = np.zeros((len(part.var_names), n_factors))
    shares[part.features] = signal[:, :n_factors] / (1 + signal.sum(axis=1, keepdims=True))
    return shares


def standardised_loadings(model: Model, modality: str) -> pd.DataFrame:
    """Return all features x factors: each feature's correlation with each factor."""
    return np.sign(model[modality].loadings) * np.sqrt(feature_shares(model, modality))


def _score_variances(model: Model) -> Array:
    prior = model.score_model
    # The paper's precision enforces a constraint, and that about a trend leaves out the trend's variance.
    if model.settings.method == "paper" or prior.trend is not None:
        return np.sum(model.scores**2, axis=0) / max(len(model.obs_names), 1)
    return prior.variances


def _information_in_samples(model: Model, part: ModalityModel) -> Array:
    """Return features x terms: the mean information, in the samples in which each term is large.

    A marker of one cell type is well measured in just the cells that its factor sets apart.
    """
    parameters = part.parameters
    rows = np.flatnonzero(part.coverage) if part.coverage.any() else np.arange(len(model.obs_names))
    rows = rows[shuffled(model.obs_names[rows])[:_MOST_SAMPLES]]
    columns = np.hstack([model.scores[rows], model.covariates[rows]])
    weights = columns**2 + 1e-12
    weights /= weights.sum(axis=0)
    depths = 0.0 if part.log_size is None else part.log_size[rows, None]
    coefficients = np.hstack([parameters.loadings, parameters.effects])
    information = np.empty_like(coefficients)
    for start in range(0, len(information), _BLOCK_FEATURES):
        block = slice(start, start + _BLOCK_FEATURES)
        theta = columns @ coefficients[block].T + parameters.offsets[block] + depths
        noise = parameters.noise.take("feature", block)
        information[block] = (
            part.likelihood.information(theta, noise.shape(1.0)) * noise.precisions
        ).T @ weights
    return information
