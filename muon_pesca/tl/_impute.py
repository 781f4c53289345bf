"""Filling in missing entries and missing modalities."""

import logging
from copy import deepcopy

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .. import _model, _study
from .._assays import ASSAYS
from .._compat import quiet_copies
from .._limits import check_dense
from .._model import Model, prediction
from .._objects import Data

_logger = logging.getLogger("muon_pesca")


def impute(data: Data, *, key: str = "pesca") -> MuData:
    """Return a complete copy of the data: observed values as they are, and predictions for the rest.

    After ``tl.project``, ``data`` may be the query; it then gets all of the reference's modalities.

    Parameters
    ----------
    data
        A fitted or projected object. It is not changed.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A new MuData with every sample in every fitted modality, the fitted features, and the annotations and
    ``obsm`` of ``data``. It holds no model. Each modality has:

    ``X``
        The matrix or layer that was fitted, dense, with the values of ``get.predict`` where it was missing.
        Under a ``detection_limit``, a measured sample gets what to expect of a value too low to detect.
        With an ``assay`` the values are in the raw units, and an intensity of 0 is filled in too.
    ``layers["imputed"]``
        True where a value was filled in. A fit of the result takes those values as missing again.
    ``layers[n_trials]``
        For a binomial with a layer of trials: those to which ``X`` refers.
    """
    model = _model.read(data, key)
    check_dense(
        data.n_obs,
        sum(len(model[name].features) for name in model.modalities),
        what="imputing all modalities",
        way_out="Impute some samples at a time, as in tl.impute(data[:10_000]), or use get.predict.",
        itemsize=18,  # The values and the predictions, and a mask for each.
    )
    with quiet_copies():
        modalities = {name: _filled(data, model, name) for name in model.modalities}
        result = MuData(modalities)
    obs = data.obs.copy()
    present = _study.modalities_of(data)
    for name, adata in modalities.items():
        if name in present:
            adata.obs = _for_all_samples(present[name].obs, data.obs_names)
    result.obs = obs
    for name, values in data.obsm.items():
        # A MuData keeps a mask of its samples under each modality's name.
        if name not in present and name not in modalities and name not in model.slot_names:
            result.obsm[name] = values.copy()
    result.uns = {name: deepcopy(entry) for name, entry in data.uns.items() if not _model.is_fit(entry)}
    return result


def _filled(data: Data, model: Model, modality: str) -> AnnData:
    part, values = model[modality], _study.fitted_scale_values(data, model, modality)
    trials, without_trials = _study.trials_of(data, model, modality)
    missing = np.isnan(values) | without_trials
    if missing.any():
        np.copyto(values, prediction.fitted_values(model, modality, trials), where=missing)
    parameters, measured = part.parameters, part.coverage > 0
    if parameters.noise.informative_gaps:
        # That a value was missed says that it is low.
        noise = np.where(measured, model.by_sample("noise")[:, part.position], 1)
        low = parameters.noise.rescaled("scale", 1 / parameters.scale).filled(values, noise)
        np.copyto(values, low, where=missing & measured[:, None] & np.isfinite(low))
    if part.assay is not None:
        raw = _study.raw_values(data, model, modality)
        np.copyto(prediction.as_raw(model, modality, values), raw, where=~missing)
    layers = {"imputed": missing}
    if isinstance(part.n_trials, str):
        layers = {part.n_trials: np.asarray(trials), **layers}
    if n_left_out := len(part.var_names) - len(part.features):
        _logger.info("Modality %r: leaving out %d features that were not fitted.", modality, n_left_out)
    var = _study.feature_annotations(data, model, modality).iloc[part.features].copy()
    uns = {"assay": part.assay} if part.assay in ASSAYS else {}
    if parameters.noise.informative_gaps:
        uns["detection_limit"] = "estimate"
    return AnnData(values, obs=pd.DataFrame(index=data.obs_names.copy()), var=var, layers=layers, uns=uns)


def _for_all_samples(obs: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    """Add the absent samples, with types that can be saved with missing values in them."""
    if len(obs) < len(names):
        types = {name: "boolean" for name, column in obs.items() if column.dtype == bool}
        types |= {name: "Int64" for name, column in obs.items() if column.dtype.kind == "i"}
        types |= {name: "category" for name, column in obs.items() if column.dtype.kind == "O"}
        obs = obs.astype(types)
    return obs.reindex(names)
