"""A modality's values as one array, for the plots and analyses that set them beside a model.

Each has a row per ``data.obs_names``, and NaN for what is absent or missing.
"""

import numpy as np
from anndata import AnnData

from .._assays import Plain
from .._core.arrays import Array, Index, Mask, as_dense
from .._limits import check_dense
from .._messages import quote, unknown
from .._model import Model
from .._model.prediction import row_blocks
from .._objects import Data, modalities_of
from .checksums import PUT_BACK
from .for_model import check_values
from .matching import columns_in, holder
from .matrices import open_matrix
from .opened import Opened
from .samples import rows_of
from .scan import observed_weight


def observed_values(data: Data, modality: str, *, layer: str | None, features: Index) -> Array:
    """Return the features at these positions of a modality, which need not have been fitted."""
    modalities = modalities_of(data)
    if modality not in modalities:
        raise KeyError(unknown("modality", modality, modalities))
    return _read(data, modality, modalities[modality], layer, np.asarray(features, np.intp))


def observed_share(data: Data, modality: str) -> Array:
    """Return, per sample, the share of a modality's ``X`` that is not missing."""
    adata = modalities_of(data)[modality]
    rows = rows_of(data.obs_names, modality, adata)
    stream = Opened.of(modality, adata, data.obs_names, rows, layer=None, n_trials=None).stream
    return observed_weight(stream, np.ones(adata.n_vars)) / max(adata.n_vars, 1)


def raw_values(
    data: Data, model: Model, modality: str, features: Index | None = None, layer: str | None = None
) -> Array:
    """Return the matrix that was fitted, or this ``layer``, for the features that have a model.

    ``features`` picks others, by their positions in the model's ``var_names``.
    """
    part, adata = model[modality], holder(data, model, modality)
    features = part.features if features is None else features
    if adata is None:
        return np.full((data.n_obs, len(features)), np.nan)
    columns = columns_in(adata, part, by_name=model.projected)[features]
    return _read(data, modality, adata, layer or part.layer, columns)


def fitted_scale_values(data: Data, model: Model, modality: str, features: Index | None = None) -> Array:
    """Return :func:`raw_values` as the model saw them: prepared, if there is an assay."""
    part, values = model[modality], raw_values(data, model, modality, features)

    def refuse(wrong: Mask, needs: str) -> None:
        if wrong.any():
            raise ValueError(
                f"Modality {modality!r} has changed since the fit: it holds {quote(values[wrong][0])}, and "
                f"its {needs}. {PUT_BACK}"
            )

    if part.preparation is not None:
        assay = part.preparation.of(features=part.features if features is None else features)
        for rows in row_blocks(values):
            values[rows] = Plain.before(assay)(values[rows])
        refuse(
            (values < assay.lowest) | (values > assay.highest), f"assay, {assay.name}, needs {assay.expects}"
        )
        for rows in row_blocks(values):
            values[rows] = assay.of(rows)(values[rows])
    # A fit of counts is often followed by normalising them in place.
    likelihood, most_trials = part.likelihood, 1.0 if part.n_trials is None else np.inf
    refuse(
        likelihood.invalid(values, most_trials), f"likelihood, {likelihood.name}, needs {likelihood.expects}"
    )
    check_values(data, model, modality)
    return values


def trials_of(data: Data, model: Model, modality: str) -> tuple[Array | float, Mask | bool]:
    """Return the entries' numbers of trials, and which entries had none. Those get their feature's mean."""
    n_trials = model[modality].n_trials
    if not isinstance(n_trials, str):
        return (1.0 if n_trials is None else n_trials), False
    values = raw_values(data, model, modality, layer=n_trials)
    lacking = ~(values > 0)
    np.copyto(values, model[modality].mean_trials, where=lacking)
    return values, lacking


def _read(data: Data, name: str, adata: AnnData, layer: str | None, columns: Index) -> Array:
    """A column of -1 is one that the modality lacks."""
    matrix = open_matrix(name, adata, layer).select(
        rows_of(data.obs_names, name, adata), columns[columns >= 0]
    )
    shape = data.n_obs, len(columns)
    check_dense(*shape, what=f"the values of modality {name!r}", way_out="Use fewer samples or features.")
    values, present = np.full(shape, np.nan), np.flatnonzero(matrix.present)
    values[np.ix_(present, columns >= 0)] = as_dense(matrix.read(present))
    return values
