"""What a model expects of a modality. Each array is all samples x the features that have a model."""

import numpy as np

from .._core.arrays import Array
from .model import Model

_BLOCK_ENTRIES = 1_000_000


def linear_predictor(model: Model, modality: str) -> Array:
    """Return the mean, the log odds or the log mean (equation 1)."""
    part = model[modality]
    parameters = part.parameters
    coefficients = np.hstack([parameters.loadings, parameters.effects]) * parameters.scale[:, None]
    theta = np.hstack([model.scores, model.covariates]) @ coefficients.T
    rows, components = model.imputed(modality)
    if parameters.codec is not None and rows.any():
        theta[rows] = components @ parameters.codec.decoder.T
        theta[rows] += model.covariates[rows] @ (parameters.effects * parameters.scale[:, None]).T
    theta += parameters.offsets
    if part.log_size is not None:
        theta += part.log_size[:, None]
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
    return values


def row_blocks(values: Array) -> list[slice]:
    """Divide the rows, so that temporary arrays do not multiply the memory needed."""
    step = max(1, _BLOCK_ENTRIES // max(1, values.shape[1]))
    return [slice(start, start + step) for start in range(0, len(values), step)]
