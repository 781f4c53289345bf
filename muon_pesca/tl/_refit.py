"""Repeating a stored fit on some of its samples."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .. import _model, _study
from .._compat import quiet_mudata
from .._core.arrays import Array, Index
from .._model import Stored
from ._fit import fit

_logger = logging.getLogger("muon_pesca")

# The arguments of tl.fit that are passed on as they were given. The others describe the data.
_SETTINGS = ("n_factors", "method", "penalty", "penalty_shape", "init", "max_iter", "tol")
_SETTINGS_BY_MODALITY = ("scale", "penalty_strength", "dispersion", "detection_limit")


def refit_rows(stored: Stored, rows: Index, seed: int) -> Stored:
    """Fit a new object that holds only these rows of the fitted matrices."""
    if (key := stored.designs.cohorts) is not None:
        # Nothing can vary in a cohort of which one sample was drawn.
        cohorts = _study.read_labels(stored.data, "cohorts", key, stored.observed).iloc[rows]
        rows = rows[cohorts.duplicated(keep=False).to_numpy()]
    with _quiet():
        modalities = {
            name: _light_copy(stored, name, rows[measured])
            for name, measured in zip(stored.modalities, (stored.coverage[rows] > 0).T, strict=True)
            if measured.any()
        }
        subsample = MuData(modalities)
        rows = stored.data.obs_names.get_indexer(subsample.obs_names)
        subsample.obs, design = _design(stored, rows)
        if (key := stored.designs.smooth) is not None:
            subsample.obsm["positions"] = _study.read_positions(stored.data, key, stored.observed)[rows]
            design["smooth"] = "positions"
        try:
            fit(
                subsample,
                **design,
                key_added=stored.key,
                random_state=seed,
                progress=False,
                **_arguments(stored, modalities),
            )
        except ValueError as error:
            raise ValueError(
                f"A subsample of {len(rows)} samples could not be fitted; try a larger fraction. {error}"
            ) from error
    return _model.read(subsample, stored.key)


def _design(stored: Stored, rows: Index) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the ``obs`` of a subsample, and the arguments that name its columns."""
    data, designs, coding = stored.data, stored.designs, stored.covariate_coding
    obs, arguments = pd.DataFrame(index=data.obs_names[rows]), dict[str, Any]()
    for argument, key in (("subjects", designs.subjects), ("cohorts", designs.cohorts)):
        if key is not None:
            labels = _study.read_labels(data, argument, key, stored.observed)
            obs[argument] = labels.array[rows]
            arguments[argument] = argument if obs[argument].nunique() > 1 else None
    columns = _study.decode_covariates(stored.covariates[rows], coding)
    numeric = [values for values in columns.values() if isinstance(values, np.ndarray)]
    for number, key in enumerate(key for key in designs.batches or () if key in columns):
        obs[f"batch{number}"] = columns[key]
    batches = [name for name in obs if name.startswith("batch") and obs[name].nunique() > 1]
    categorical = [v for k, v in columns.items() if k not in designs.labels and isinstance(v, pd.Categorical)]
    for number, column in enumerate(
        [*categorical, *_independent_columns(np.reshape(numeric, (-1, len(rows))).T).T]
    ):
        obs[f"covariate{number}"] = column
    covariates = [name for name in obs if name.startswith("covariate") and obs[name].nunique() > 1]
    return obs, {**arguments, "covariates": covariates or None, "batches": batches or None}


def _light_copy(stored: Stored, modality: str, rows: Index) -> AnnData:
    adata, features = stored.annotated(modality), stored.features(modality)
    names = stored.data.obs_names[rows]
    present = names.isin(adata.obs_names)
    rows, names = rows[present], names[present]
    # Row totals may count features that were not fitted, so those come along and are masked.
    columns = np.arange(adata.n_vars) if stored.size_source(modality) == "totals" else features

    def read(layer: str | None) -> Any:
        return _study.stored_rows(modality, adata, names, columns, layer=layer)

    var = pd.DataFrame({"selected": np.isin(columns, features)}, index=adata.var_names[columns])
    limit = stored.params.get("detection_limit")
    limit = limit.get(modality) if isinstance(limit, dict) else limit
    if limit in adata.var:
        var[limit] = adata.var[limit].to_numpy()[columns]
    copy = AnnData(read(stored.layer(modality)), obs=pd.DataFrame(index=names), var=var)
    if isinstance(trials := stored.n_trials(modality), str):
        copy.layers[trials] = read(trials)
    if (log_size := stored.log_size(modality)) is not None:
        copy.obs["size"] = np.exp(log_size[rows] + stored.size_reference(modality))
    return copy


def _arguments(stored: Stored, modalities: dict[str, AnnData]) -> dict[str, Any]:
    params = stored.params
    arguments = {name: params[name] for name in (*_SETTINGS, *_SETTINGS_BY_MODALITY) if name in params}
    for name in _SETTINGS_BY_MODALITY:
        if isinstance(given := arguments.get(name), dict):
            arguments[name] = {modality: given[modality] for modality in modalities if modality in given}
    if params.get("structure") is not None:
        structure = stored.table("structure")[list(modalities)]
        arguments["structure"] = structure[structure.any(axis=1)]
    likelihoods = {name: stored.parameters(name).likelihood for name in modalities}
    return {
        **arguments,
        "likelihoods": {name: likelihood.name for name, likelihood in likelihoods.items()},
        # An earlier release had another default.
        "loading_prior": {
            name: "normal" if stored.inclusion(name) is None else "sparse" for name in modalities
        },
        "assay": {name: stored.assay(name) for name in modalities},
        # An assay keeps the features that it kept in the whole study.
        "mask_var": {
            name: None if own.var["selected"].all() else "selected" for name, own in modalities.items()
        },
        "n_trials": {name: stored.n_trials(name) for name in modalities if stored.n_trials(name)},
        "size_factors": {
            name: {"": False, "totals": True}.get(stored.size_source(name), "size")
            for name in modalities
            if "size_factors" in likelihoods[name].arguments
        }
        | {name: stored.has_levels(name) for name in modalities if stored.assay(name) == "intensity"},
    }


def _independent_columns(covariates: Array) -> Array:
    """Drop the columns that say nothing in a subsample, such as that of a rare level which it lacks."""
    centred = covariates - covariates.mean(axis=0)
    kept: list[int] = []
    for column in range(centred.shape[1]):
        if np.linalg.matrix_rank(centred[:, [*kept, column]], tol=1e-6) > len(kept):
            kept.append(column)
    return covariates[:, kept]


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back what the first fit has said already, or what only concerns a subsample."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    _logger.addFilter(drop)
    try:
        with quiet_mudata(), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            yield
    finally:
        _logger.removeFilter(drop)
