"""What a stored model expects of a modality, and the data to set beside it."""

import numpy as np

from . import _study
from ._core.arrays import Array, Index, Mask
from ._messages import quote
from ._model import Stored

_BLOCK_ENTRIES = 1_000_000
_PUT_BACK = "Put the fitted values back, or keep them in a layer and fit that."


def linear_predictor(stored: Stored, modality: str) -> Array:
    """Return all samples x modelled features: the mean, the log odds or the log mean (equation 1)."""
    parameters = stored.parameters(modality)
    columns = np.hstack([stored.scores, stored.covariates])
    coefficients = np.hstack([parameters.loadings, parameters.effects]) * parameters.scale[:, None]
    theta = columns @ coefficients.T
    rows, components = stored.imputed(modality)
    if parameters.codec is not None and rows.any():
        theta[rows] = components @ parameters.codec.decoder.T
        theta[rows] += stored.covariates[rows] @ (parameters.effects * parameters.scale[:, None]).T
    theta += parameters.offsets
    log_size = stored.log_size(modality)
    if log_size is not None:
        theta += log_size[:, None]
    return theta


def expected_values(stored: Stored, modality: str, n_trials: Array | float) -> Array:
    """Return all samples x modelled features in the data's units, which are the raw ones of an assay."""
    return as_raw(stored, modality, fitted_values(stored, modality, n_trials))


def as_raw(stored: Stored, modality: str, values: Array) -> Array:
    """Undo an assay's preparation, in place."""
    if (preparation := stored.preparation(modality)) is not None:
        for rows in _blocks(values):
            values[rows] = preparation.of(rows).raw(values[rows])
    return values


def fitted_values(stored: Stored, modality: str, n_trials: Array | float) -> Array:
    """Return all samples x modelled features on the scale of :func:`observed`."""
    parameters = stored.parameters(modality)
    values = linear_predictor(stored, modality)
    trials = np.broadcast_to(n_trials, values.shape)
    for rows in _blocks(values):
        values[rows] = parameters.likelihood.mean(values[rows], parameters.noise.shape(trials[rows]))
    return values


def _blocks(values: Array) -> list[slice]:
    """Divide the rows, so that temporary arrays do not multiply the memory needed."""
    step = max(1, _BLOCK_ENTRIES // max(1, values.shape[1]))
    return [slice(start, start + step) for start in range(0, len(values), step)]


def observed(stored: Stored, modality: str, features: Index | None = None) -> Array:
    """Return the values that were fitted or projected, in the same shape, with NaN where there are none.

    An assay's come prepared. ``features`` picks some, by their positions in ``stored.annotated(modality)``.
    """
    values = aligned(stored, modality, stored.layer(modality), features)
    if (preparation := stored.preparation(modality, features)) is not None:
        if (wrong := (values < 0) | (values > preparation.highest)).any():
            raise ValueError(
                f"Modality {modality!r} has changed since the fit: it holds {quote(values[wrong][0])}, and "
                f"its assay, {preparation.name}, needs {preparation.expects}. {_PUT_BACK}"
            )
        for rows in _blocks(values):
            values[rows] = preparation.of(rows)(values[rows])
    likelihood = stored.parameters(modality).likelihood
    # A fit of counts is often followed by normalising them in place.
    wrong = likelihood.invalid(values, 1.0 if stored.n_trials(modality) is None else np.inf)
    if wrong.any():
        raise ValueError(
            f"Modality {modality!r} has changed since the fit: it holds {quote(values[wrong][0])}, and its "
            f"likelihood, {likelihood.name}, needs {likelihood.expects}. {_PUT_BACK}"
        )
    return values


def check_units(stored: Stored, modality: str, values: Array) -> None:
    """Warn if the :func:`observed` values of a Gaussian modality seem to have changed since the fit."""
    # Rows spread over the whole matrix tell as much as all of them, without a second copy of it.
    spread = values[:: max(values.size // _BLOCK_ENTRIES, 1)]
    squares = np.ma.masked_invalid((spread - stored.parameters(modality).offsets) ** 2)
    mean_squares = np.ma.filled(squares.mean(axis=0), np.nan)
    _study.warn_of_other_units(modality, mean_squares, stored.variances(modality), way_out=_PUT_BACK)


def trials(stored: Stored, modality: str) -> tuple[Array | float, Mask | bool]:
    """Return the entries' numbers of trials, and which entries had none. Those get their feature's mean."""
    n_trials = stored.n_trials(modality)
    if not isinstance(n_trials, str):
        return (1.0 if n_trials is None else n_trials), False
    values = aligned(stored, modality, n_trials)
    lacking = ~(values > 0)
    np.copyto(values, stored.mean_trials(modality), where=lacking)
    return values, lacking


def aligned(stored: Stored, modality: str, layer: str | None, features: Index | None = None) -> Array:
    """Return ``X`` or a layer as all samples x features of the model. A query's are matched by name."""
    features = stored.features(modality) if features is None else features
    if not stored.projected:
        return _study.observed_values(stored.data, modality, layer=layer, features=features)
    values = np.full((stored.data.n_obs, len(features)), np.nan)
    if (source := stored.source(modality)) is not None:
        own = _study.modalities_of(stored.data)[source].var_names
        unique = np.flatnonzero(~own.duplicated(keep=False))
        found = own[unique].get_indexer(stored.annotated(modality).var_names[features])
        values[:, found >= 0] = _study.observed_values(
            stored.data, source, layer=layer, features=unique[found[found >= 0]]
        )
    return values
