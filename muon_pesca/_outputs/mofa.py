"""Export to a MOFA+ model file."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import pandas as pd

from .. import _model, _study, get
from .._files import OpenFile, check_holds_no_data, check_ours, replacing
from .._limits import check_dense
from .._messages import some, warn
from .._model import Model
from .._objects import Data
from .._study.covariates import spelt_as
from .identifiers import identifying
from .mofa_names import readable, with_originals

# Columns of these names would take the place of the readers' own, or of variables in MOFA2's code.
_OF_SAMPLES = ("sample", "group", "covariates", "g", "object")
_OF_FEATURES = ("feature", "view", "covariates", "m", "object")


class _Group(NamedTuple):
    name: str
    cohort: str | None
    rows: np.ndarray


def write_mofa(
    data: Data, path: str | os.PathLike[str], *, overwrite: bool = False, key: str = "pesca"
) -> None:
    """Write the fit as a MOFA+ model file, for mofax and R's MOFA2.

    Each modality is a view with its fitted features, and each cohort a group (without any, ``"group1"``).
    ``Z`` holds the scores and ``W`` the loadings. As in MOFA, Gaussian data are stored centred (and scaled,
    if the fit was), so that ``Z @ W.T`` approximates them, and variance explained is in percent.
    The values of an ``assay`` are stored as they were prepared. Columns of ``obs`` that identify a person
    are left out.

    Parameters
    ----------
    data
        A fitted object.
    path
        The file to write, by custom ending in ``.hdf5``. An old one is replaced only by a complete new one.
    overwrite
        Also replace a file that this function did not write. A saved MuData or AnnData is never replaced.
    key
        The ``key_added`` of the fit.
    """
    model = _model.read(data, key)
    if model.projected:
        raise ValueError("This object was projected, not fitted. Export the reference, or call tl.fit on it.")
    if model.factors.empty:
        raise ValueError(
            "The fit found no factor, and R's MOFA2 cannot load a model without one. Nothing was written."
        )
    for modality in model.modalities:
        if "/" in modality or modality in ("", "."):
            raise ValueError(f"HDF5 cannot hold a modality named {modality!r}. Rename it, and fit again.")
        check_dense(
            data.n_obs,
            len(model[modality].features),
            what=f"exporting modality {modality!r}, which a MOFA+ file holds dense,",
            way_out="Export some of the samples, as in io.write_mofa(data[:10_000], path).",
            itemsize=17 if isinstance(model[modality].n_trials, str) else 8,
        )
    check_holds_no_data(path)
    if not overwrite:
        check_ours(path, _is_export, "a MOFA+ file")
    views, groups = readable(model.modalities, "modalities"), _groups(data, model)
    with (
        replacing(path) as temporary,
        OpenFile(temporary, "w+") as raw,
        h5py.File(raw, "w", rdcc_nbytes=0) as file,  # without a cache, a failed write raises at once
    ):
        _write_model(file, data, model, views, groups)
        for modality, view in zip(model.modalities, views, strict=True):
            _write_view(file, data, model, modality, view, groups)
        _write_metadata(file, data, model, views, groups)
        if (smooth := model.designs.smooth) is not None:
            _write_positions(file, smooth, _study.read_positions(data, smooth, model.observed), groups)


def _is_export(path: Path) -> bool:
    """MOFA itself records many options of its training."""
    with h5py.File(path, "r") as file:
        return list(file["training_opts"].attrs["names"]) == [b"maxiter"]


def _groups(data: Data, model: Model) -> list[_Group]:
    """Return a group for each cohort that has samples here, or one for all samples."""
    if (column := model.designs.cohorts) is None:
        return [_Group("group1", None, np.arange(data.n_obs))]
    labels = spelt_as(_study.obs_column(data, column), model.cohorts)
    known = labels.isin(model.cohorts).to_numpy()
    if (unassigned := ~known & model.observed).any():
        raise ValueError(
            f"Column {column!r} no longer holds the fit's cohorts for {some(labels.index[unassigned])}. "
            "Restore it, or call tl.fit again."
        )
    if not known.all():
        warn(f"Left out the samples with neither data nor a cohort: {some(labels.index[~known])}.")
    names = readable(("_" if name == "." else name.replace("/", "|") for name in model.cohorts), "cohorts")
    groups = [
        _Group(name, cohort, np.flatnonzero(labels == cohort))
        for name, cohort in zip(names, model.cohorts, strict=True)
    ]
    return [group for group in groups if len(group.rows)]


def _shifts(model: Model, effects: np.ndarray, group: _Group) -> np.ndarray:
    """Return how far a cohort's offsets lie from the common ones. The fit holds that as a covariate."""
    columns = (model.covariate_coding["covariate"] == model.designs.cohorts).to_numpy()
    # A sample without data may have no coding.
    row = group.rows[np.argmax(model.observed[group.rows])]
    return effects[:, columns] @ model.covariates[row, columns]


def _write_model(file: h5py.File, data: Data, model: Model, views: list[str], groups: list[_Group]) -> None:
    _write_names(file, "groups/groups", [group.name for group in groups])
    _write_names(file, "views/views", views)
    likelihoods = [model[name].likelihood.mofa_name for name in model.modalities]
    _write_names(file, "model_options/likelihoods", likelihoods)
    samples = np.array(readable(data.obs_names, "samples"), dtype=object)
    for label, _, rows in groups:
        _write_names(file, f"samples/{label}", samples[rows])
        file[f"expectations/Z/{label}"] = model.scores[rows].T
    totals = [
        get.variance_explained(data, total=True, cohort=group.cohort, key=model.key) for group in groups
    ]
    # R multiplies totals that are all below 1 by 100, and neither reader can do without the table.
    unit = 100 if pd.concat(totals).max() >= 0.01 else 1
    if unit == 1:
        warn(
            "No modality has 1% of its variance explained, so the file has fractions, as R's MOFA2 then "
            "expects. In mofax, multiply them by 100."
        )
    for group, total in zip(groups, totals, strict=True):
        shares = get.variance_explained(data, cohort=group.cohort, key=model.key)
        file[f"variance_explained/r2_per_factor/{group.name}"] = unit * shares.to_numpy().T
        file[f"variance_explained/r2_total/{group.name}"] = unit * total.to_numpy()
    objective = model.objective
    file["training_opts"] = np.array([len(objective)], dtype=np.float64)
    file["training_opts"].attrs["names"] = np.array(["maxiter"], dtype="S")
    file["training_stats/elbo"] = -objective
    file["training_stats/number_factors"] = np.full(len(objective), float(len(model.factors)))
    file["training_stats/time"] = np.full(len(objective), np.nan)


def _write_view(
    file: h5py.File, data: Data, model: Model, modality: str, view: str, groups: list[_Group]
) -> None:
    parameters = model[modality].parameters
    values = _study.fitted_scale_values(data, model, modality)
    if parameters.likelihood.identity_link:
        values -= parameters.offsets
        values /= parameters.scale
    elif model[modality].n_trials is not None:
        trials, lacking = _study.trials_of(data, model, modality)
        values /= trials
        values[lacking] = np.nan
    _write_names(
        file, f"features/{view}", readable(model[modality].feature_names, f"features of {modality!r}")
    )
    file[f"expectations/W/{view}"] = parameters.loadings.T
    for group in groups:
        shifts = _shifts(model, parameters.effects, group)
        of_group = values if len(group.rows) == len(values) else values[group.rows]
        if parameters.likelihood.identity_link:
            of_group -= shifts
        file[f"intercepts/{view}/{group.name}"] = parameters.offsets / parameters.scale + shifts
        file.create_dataset(
            f"data/{view}/{group.name}", data=of_group, compression="gzip", compression_opts=1
        )


def _write_positions(file: h5py.File, key: str, positions: np.ndarray, groups: list[_Group]) -> None:
    """Write times or places as MEFISTO's covariates. R plots the aligned ones, which here are the same."""
    names = [f"{key}_{number + 1}" for number in range(positions.shape[1])]
    names = names if len(names) > 1 else [f"{key}_" if key in _OF_SAMPLES else key]
    _write_names(file, "covariates/covariates", readable(names, "covariates"))
    for label, _, rows in groups:
        file[f"cov_samples/{label}"] = file[f"cov_samples_transformed/{label}"] = positions[rows]


def _write_names(file: h5py.File, path: str, names: Iterable[str]) -> None:
    file.create_dataset(path, data=np.array(list(names), dtype=object), dtype=h5py.string_dtype())


def _write_metadata(
    file: h5py.File, data: Data, model: Model, views: list[str], groups: list[_Group]
) -> None:
    obs = data.obs.drop(columns=list(identifying(data, model)), errors="ignore")
    samples = _plain(with_originals(obs), _OF_SAMPLES)
    for label, _, rows in groups:
        _write_columns(file, f"samples_metadata/{label}", samples, rows)
    tables = [
        with_originals(_study.feature_annotations(data, model, name).iloc[model[name].features])
        for name in model.modalities
    ]
    # mofax needs the same columns in every view.
    features = _plain(pd.concat([table.astype(object) for table in tables]), _OF_FEATURES)
    edges = np.cumsum([0, *map(len, tables)])
    for view, start, stop in zip(views, edges, edges[1:], strict=False):
        _write_columns(file, f"features_metadata/{view}", features, np.arange(start, stop))


def _plain(table: pd.DataFrame, reserved: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Return the columns as numbers or text, under names that HDF5 can hold and mofax leaves alone."""
    columns: dict[str, np.ndarray] = {}
    for label, column in table.items():
        name = str(label).replace("/", "|")
        while name in (*reserved, *columns, "", "."):
            name += "_"
        column = column.astype(object)
        kind = column.dropna().infer_objects().dtype.kind
        if kind not in "biuf":
            columns[name] = np.array([str(value) for value in column.where(column.notna(), "NA")], object)
        elif column.isna().any():
            columns[name] = column.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            columns[name] = column.infer_objects().to_numpy()
    return columns


def _write_columns(file: h5py.File, path: str, columns: dict[str, np.ndarray], rows: np.ndarray) -> None:
    # Without columns there is no group either: R fails on an empty one.
    for name, values in columns.items():
        dtype = h5py.string_dtype() if values.dtype == object else None
        dataset = file.create_dataset(f"{path}/{name}", data=values[rows], dtype=dtype)
        if dtype is not None:
            # R then reads the text "NA" as missing.
            dataset.attrs["as.na"] = np.array([1], np.int32)
