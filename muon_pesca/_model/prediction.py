"""What a model expects of a modality. Each array is all samples x the features that have a model."""

import numpy as np

from .._assays import Composition
from .._core.arrays import Array
from .model import Model

_BLOCK_ENTRIES = 1_000_000


def linear_predictor(model: Model, modality: str, samples: slice = slice(None)) -> Array:
    """Return the mean, the log odds or the log mean (equation 1)."""
    part, covariates = model[modality], model.covariates[samples]
    parameters = part.parameters
    coefficients = np.hstack([parameters.loadings, parameters.effects]) * parameters.scale[:, None]
    theta = np.hstack([model.scores[samples], covariates]) @ coefficients.T
    lacking, components = model.imputed(modality)
    if parameters.codec is not None and (rows := lacking[samples]).any():
        theta[rows] = components[np.cumsum(lacking)[samples][rows] - 1] @ parameters.codec.decoder.T
        theta[rows] += covariates[rows] @ (parameters.effects * parameters.scale[:, None]).T
    theta += parameters.offsets
    if part.log_size is not None:
        theta += part.log_size[samples, None]
    return theta


def fitted_values(model: Model, modality: str, n_trials: Array | float) -> Array:
    """Return the means, which are prepared values if there is an assay."""
    parameters, values = model[modality].parameters, linear_predictor(model, modality)
    trials = np.broadcast_to(n_trials, values.shape)
    for rows in row_blocks(values):
        values[rows] = parameters.likelihood.mean(values[rows], parameters.noise.shape(trials[rows]))
    return values


def as_raw(model: Model, modality: str, values: Array) -> Array:
    """Undo an assay's preparation, in place."""
    part = model[modality]
    if part.preparation is not None:
        preparation = part.preparation.of(features=part.features)
        for rows in row_blocks(values):
            values[rows] = preparation.of(rows).raw(values[rows])
        if part.closure is not None:
            values *= part.closure[:, None]
    return values


def closure(model: Model, modality: str) -> Array | None:
    """Return the factor that makes each sample's predicted parts add up to its whole, if there is one.

    Undoing logs gives typical values, which lie below the means.
    """
    part = model[modality]
    if not isinstance(part.preparation, Composition) or part.preparation.whole is None:
        return None
    preparation, sums = part.preparation.of(features=part.features), np.zeros(len(model.scores))
    for rows in row_blocks(np.broadcast_to(0.0, (len(sums), len(part.features)))):
        sums[rows] = preparation.of(rows).raw(linear_predictor(model, modality, rows)).sum(axis=1)
    return part.preparation.whole / np.where(sums > 0, sums, 1)


def row_blocks(values: Array) -> list[slice]:
    """Divide the rows, so that temporary arrays do not multiply the memory needed."""
    step = max(1, _BLOCK_ENTRIES // max(1, values.shape[1]))
    return [slice(start, start + step) for start in range(0, len(values), step)]
