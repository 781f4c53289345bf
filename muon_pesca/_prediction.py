"""What a stored model expects of a modality, and the data to set beside it."""

import numpy as np
from anndata import AnnData

from . import _extract
from ._core.arrays import Array, Mask
from ._messages import quote
from ._results import Stored

_BLOCK_ENTRIES = 1_000_000


def linear_predictor(stored: Stored, modality: str) -> Array:
    """Return all samples x modelled features: the mean, the log odds or the log mean (equation 1)."""
    parameters = stored.parameters(modality)
    columns = np.hstack([stored.scores, stored.covariates])
    coefficients = np.hstack([parameters.loadings, parameters.effects]) * parameters.scale[:, None]
    theta = columns @ coefficients.T
    theta += parameters.offsets
    log_size = stored.log_size(modality)
    if log_size is not None:
        theta += log_size[:, None]
    return theta


def expected_values(stored: Stored, modality: str, n_trials: Array | float) -> Array:
    """Return all samples x modelled features in the data's units."""
    likelihood = stored.parameters(modality).likelihood
    values = linear_predictor(stored, modality)
    trials = np.broadcast_to(n_trials, values.shape)
    # In place and by blocks, so that the link's temporary arrays do not multiply the memory needed.
    step = max(1, _BLOCK_ENTRIES // max(1, values.shape[1]))
    for start in range(0, len(values), step):
        rows = slice(start, start + step)
        values[rows] = likelihood.mean(values[rows], trials[rows])
    return values


def observed(stored: Stored, modality: str) -> Array:
    """Return the values that were fitted or projected, in the same shape, with NaN where there are none."""
    values = _aligned(stored, modality, stored.layer(modality))
    likelihood = stored.parameters(modality).likelihood
    # A fit of counts is often followed by normalising them in place.
    wrong = likelihood.invalid(values, np.inf if likelihood.has_trials else 1.0)
    if wrong.any():
        raise ValueError(
            f"Modality {modality!r} has changed since the fit: it holds {quote(values[wrong][0])}, and its "
            f"likelihood, {likelihood.name}, needs {likelihood.expects}. Put the fitted values back, or keep "
            "them in a layer and fit that."
        )
    return values


def trials(stored: Stored, modality: str) -> tuple[Array | float, Mask | bool]:
    """Return the entries' numbers of trials, and which entries had none. Those get their feature's mean."""
    n_trials = stored.n_trials(modality)
    if not isinstance(n_trials, str):
        return (1.0 if n_trials is None else n_trials), False
    values = _aligned(stored, modality, n_trials)
    lacking = ~(values > 0)
    np.copyto(values, stored.mean_trials(modality), where=lacking)
    return values, lacking


def _aligned(stored: Stored, modality: str, layer: str | None) -> Array:
    if not stored.projected:
        return _extract.observed_values(
            stored.data, modality, layer=layer, features=stored.features(modality)
        )
    names = stored.feature_names(modality)
    values = np.full((stored.data.n_obs, len(names)), np.nan)
    # A query that is an AnnData stands for the one modality in which it was measured.
    source = "X" if isinstance(stored.data, AnnData) else modality
    adata = _extract.modalities_of(stored.data).get(source)
    if adata is not None and stored.coverage[:, stored.position(modality)].any():
        unique = np.flatnonzero(~adata.var_names.duplicated(keep=False))
        found = adata.var_names[unique].get_indexer(names)
        values[:, found >= 0] = _extract.observed_values(
            stored.data, source, layer=layer, features=unique[found[found >= 0]]
        )
    return values
