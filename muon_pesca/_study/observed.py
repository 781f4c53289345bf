"""A modality's values, for the plots and analyses that set them beside a model."""

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._core.arrays import Array, Index, as_dense
from .._limits import check_dense
from .._messages import unknown
from .._storage import Values
from .containers import modalities_of
from .opened import Opened
from .samples import rows_of
from .scan import observed_weight
from .values import open_matrix


def observed_values(
    data: MuData | AnnData, modality: str, *, layer: str | None, features: Index | None = None
) -> Array:
    """Return ``data.obs_names`` x the features at these positions, with NaN where absent or missing."""
    modalities = modalities_of(data)
    if modality not in modalities:
        raise KeyError(unknown("modality", modality, modalities))
    adata = modalities[modality]
    matrix = open_matrix(modality, adata, layer).select(
        rows_of(data.obs_names, modality, adata), None if features is None else np.asarray(features, np.intp)
    )
    shape = data.n_obs, len(matrix.columns)
    check_dense(*shape, what=f"the values of modality {modality!r}", way_out="Use fewer samples or features.")
    values = np.full(shape, np.nan)
    present = np.flatnonzero(matrix.present)
    values[present] = as_dense(matrix.read(present))
    return values


def observed_share(data: MuData | AnnData, modality: str) -> Array:
    """Return, for each of ``data.obs_names``, the share of a modality's ``X`` that is not missing."""
    adata = modalities_of(data)[modality]
    rows = rows_of(data.obs_names, modality, adata)
    stream = Opened.of(modality, adata, data.obs_names, rows, layer=None, n_trials=None).stream
    return observed_weight(stream, np.ones(adata.n_vars)) / max(adata.n_vars, 1)


def stored_rows(
    name: str, adata: AnnData, samples: pd.Index, features: Index, *, layer: str | None
) -> Values:
    """Return some of a modality's own samples in memory, sparse if they are stored so."""
    return open_matrix(name, adata, layer).select(columns=features).read(rows_of(samples, name, adata))
