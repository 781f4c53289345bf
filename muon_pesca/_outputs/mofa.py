"""Export to a MOFA+ model file."""

import os
from collections.abc import Iterable
from typing import NamedTuple

import h5py
import numpy as np
import pandas as pd

from .. import _model, _prediction, get
from .._core.arrays import Array, Index
from .._files import OpenFile, check_holds_no_data, replacing
from .._limits import check_dense
from .._messages import some, warn
from .._model import Data, Stored
from .._study import obs_column, read_positions
from .._study.covariates import as_labels
from .mofa_names import readable, with_originals

# Columns of these names would take the place of the readers' own, or of variables in MOFA2's code.
_OF_SAMPLES = ("sample", "group", "covariates", "g", "object")
_OF_FEATURES = ("feature", "view", "covariates", "m", "object")


class _Group(NamedTuple):
    name: str
    cohort: str | None
    rows: Index


def write_mofa(data: Data, path: str | os.PathLike[str], *, key: str = "pesca") -> None:
    """Write the fit as a MOFA+ model file, for mofax and R's MOFA2.

    Each modality is a view with its fitted features, and each cohort a group (without any, ``"group1"``).
    ``Z`` holds the scores and ``W`` the loadings. As in MOFA, Gaussian data are stored centred (and scaled,
    if the fit was), so that ``Z @ W.T`` approximates them, and variance explained is in percent.
    The values of an ``assay`` are stored as they were prepared.

    Parameters
    ----------
    data
        A fitted object.
    path
        The file to write, by custom ending in ``.hdf5``. An old one is replaced only by a complete new one,
        and a saved MuData or AnnData never.
    key
        The ``key_added`` of the fit.
    """
    stored = _model.read(data, key)
    if stored.projected:
        raise ValueError("This object was projected, not fitted. Export the reference, or call tl.fit on it.")
    if stored.factors.empty:
        raise ValueError(
            "The fit found no factor, and R's MOFA2 cannot load a model without one. Nothing was written."
        )
    for modality in stored.modalities:
        if "/" in modality or modality in ("", "."):
            raise ValueError(f"HDF5 cannot hold a modality named {modality!r}. Rename it, and fit again.")
        check_dense(
            data.n_obs,
            len(stored.features(modality)),
            what=f"exporting modality {modality!r}, which a MOFA+ file holds dense,",
            way_out="Export some of the samples, as in io.write_mofa(data[:10_000], path).",
            itemsize=17 if isinstance(stored.n_trials(modality), str) else 8,
        )
    check_holds_no_data(path)
    views, groups = readable(stored.modalities, "modalities"), _groups(stored)
    with (
        replacing(path) as temporary,
        OpenFile(temporary, "w+") as raw,
        h5py.File(raw, "w", rdcc_nbytes=0) as file,  # without a cache, a failed write raises at once
    ):
        _write_model(file, stored, views, groups)
        for modality, view in zip(stored.modalities, views, strict=True):
            _write_view(file, stored, modality, view, groups)
        _write_metadata(file, stored, views, groups)
        if (smooth := stored.designs.smooth) is not None:
            _write_positions(file, smooth, read_positions(data, smooth, stored.observed), groups)


def _groups(stored: Stored) -> list[_Group]:
    """Return a group for each cohort that has samples here, or one for all samples."""
    if not stored.cohorts:
        return [_Group("group1", None, np.arange(stored.data.n_obs))]
    column = stored.params["cohorts"]
    labels = as_labels(obs_column(stored.data, column))
    known = labels.isin(stored.cohorts).to_numpy()
    if (strays := ~known & stored.coverage.any(axis=1)).any():
        raise ValueError(
            f"Column {column!r} no longer holds the fit's cohorts for {some(labels.index[strays])}. Restore "
            "it, or call tl.fit again."
        )
    if not known.all():
        warn(f"Left out the samples with neither data nor a cohort: {some(labels.index[~known])}.")
    names = readable(("_" if name == "." else name.replace("/", "|") for name in stored.cohorts), "cohorts")
    groups = [
        _Group(name, own, np.flatnonzero(labels == own))
        for name, own in zip(names, stored.cohorts, strict=True)
    ]
    return [group for group in groups if len(group.rows)]


def _shifts(stored: Stored, effects: Array, group: _Group) -> Array:
    """Return how far a cohort's offsets lie from the common ones. The fit holds that as a covariate."""
    columns = (stored.covariate_coding["covariate"] == stored.params.get("cohorts")).to_numpy()
    # A sample without data may have no coding.
    row = group.rows[np.argmax(stored.coverage[group.rows].any(axis=1))]
    return effects[:, columns] @ stored.covariates[row, columns]


def _write_model(file: h5py.File, stored: Stored, views: list[str], groups: list[_Group]) -> None:
    _write_names(file, "groups/groups", [group.name for group in groups])
    _write_names(file, "views/views", views)
    likelihoods = [stored.parameters(name).likelihood.mofa_name for name in stored.modalities]
    _write_names(file, "model_options/likelihoods", likelihoods)
    samples = np.array(readable(stored.data.obs_names, "samples"), dtype=object)
    for label, _, rows in groups:
        _write_names(file, f"samples/{label}", samples[rows])
        file[f"expectations/Z/{label}"] = stored.scores[rows].T
    totals = [
        get.variance_explained(stored.data, total=True, cohort=group.cohort, key=stored.key)
        for group in groups
    ]
    # R multiplies totals that are all below 1 by 100, and neither reader can do without the table.
    unit = 100 if pd.concat(totals).max() >= 0.01 else 1
    if unit == 1:
        warn(
            "No modality has 1% of its variance explained, so the file has fractions, as R's MOFA2 then "
            "expects. In mofax, multiply them by 100."
        )
    for group, total in zip(groups, totals, strict=True):
        shares = get.variance_explained(stored.data, cohort=group.cohort, key=stored.key)
        file[f"variance_explained/r2_per_factor/{group.name}"] = unit * shares.to_numpy().T
        file[f"variance_explained/r2_total/{group.name}"] = unit * total.to_numpy()
    objective = np.asarray(stored.uns["objective"], dtype=np.float64)
    file["training_opts"] = np.array([len(objective)], dtype=np.float64)
    file["training_opts"].attrs["names"] = np.array(["maxiter"], dtype="S")
    file["training_stats/elbo"] = -objective
    file["training_stats/number_factors"] = np.full(len(objective), float(len(stored.factors)))
    file["training_stats/time"] = np.full(len(objective), np.nan)


def _write_view(file: h5py.File, stored: Stored, modality: str, view: str, groups: list[_Group]) -> None:
    parameters = stored.parameters(modality)
    values = _prediction.observed(stored, modality)
    _prediction.check_units(stored, modality, values)
    if parameters.likelihood.identity_link:
        values -= parameters.offsets
        values /= parameters.scale
    elif stored.n_trials(modality) is not None:
        trials, lacking = _prediction.trials(stored, modality)
        values /= trials
        values[lacking] = np.nan
    _write_names(
        file, f"features/{view}", readable(stored.feature_names(modality), f"features of {modality!r}")
    )
    file[f"expectations/W/{view}"] = parameters.loadings.T
    for group in groups:
        shifts = _shifts(stored, parameters.effects, group)
        own = values if len(group.rows) == len(values) else values[group.rows]
        if parameters.likelihood.identity_link:
            own -= shifts
        file[f"intercepts/{view}/{group.name}"] = parameters.offsets / parameters.scale + shifts
        file.create_dataset(f"data/{view}/{group.name}", data=own, compression="gzip", compression_opts=1)


def _write_positions(file: h5py.File, key: str, positions: Array, groups: list[_Group]) -> None:
    """Write times or places as MEFISTO's covariates. R plots the aligned ones, which here are the same."""
    names = [f"{key}_{number + 1}" for number in range(positions.shape[1])]
    names = names if len(names) > 1 else [f"{key}_" if key in _OF_SAMPLES else key]
    _write_names(file, "covariates/covariates", readable(names, "covariates"))
    for label, _, rows in groups:
        file[f"cov_samples/{label}"] = file[f"cov_samples_transformed/{label}"] = positions[rows]


def _write_names(file: h5py.File, path: str, names: Iterable[str]) -> None:
    file.create_dataset(path, data=np.array(list(names), dtype=object), dtype=h5py.string_dtype())


def _write_metadata(file: h5py.File, stored: Stored, views: list[str], groups: list[_Group]) -> None:
    samples = _plain(with_originals(stored.data.obs), _OF_SAMPLES)
    for label, _, rows in groups:
        _write_columns(file, f"samples_metadata/{label}", samples, rows)
    tables = [with_originals(stored.annotations(name)) for name in stored.modalities]
    # mofax needs the same columns in every view.
    features = _plain(pd.concat([table.astype(object) for table in tables]), _OF_FEATURES)
    edges = np.cumsum([0, *map(len, tables)])
    for view, start, stop in zip(views, edges, edges[1:], strict=False):
        _write_columns(file, f"features_metadata/{view}", features, np.arange(start, stop))


def _plain(table: pd.DataFrame, reserved: tuple[str, ...]) -> dict[str, Array]:
    """Return the columns as numbers or text, under names that HDF5 can hold and mofax leaves alone."""
    columns: dict[str, Array] = {}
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


def _write_columns(file: h5py.File, path: str, columns: dict[str, Array], rows: Index) -> None:
    # Without columns there is no group either: R fails on an empty one.
    for name, values in columns.items():
        dtype = h5py.string_dtype() if values.dtype == object else None
        dataset = file.create_dataset(f"{path}/{name}", data=values[rows], dtype=dtype)
        if dtype is not None:
            # R then reads the text "NA" as missing.
            dataset.attrs["as.na"] = np.array([1], np.int32)
