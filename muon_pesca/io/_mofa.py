"""Export to a MOFA+ model file."""

import os
from collections.abc import Iterable

import h5py
import numpy as np
import pandas as pd

from .. import _prediction, _results
from .._core.arrays import Array, Index
from .._files import PatientFile, check_holds_no_data, replacing
from .._limits import check_dense
from .._results import Data, Stored
from ._mofa_names import readable, with_originals

_GROUP = "group1"


def write_mofa(data: Data, path: str | os.PathLike[str], *, key: str = "pesca") -> None:
    """Write the fit as a MOFA+ model file, for mofax and R's MOFA2.

    Each modality is a view with its fitted features, and all samples are in one group, ``"group1"``.
    ``Z`` holds the scores and ``W`` the loadings. As in MOFA, Gaussian data are stored centred (and scaled,
    if the fit was), so that ``Z @ W.T`` approximates them, and variance explained is in percent.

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
    stored = _results.read(data, key)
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
    with replacing(path) as temporary, PatientFile(temporary, "w+") as raw, h5py.File(raw, "w") as file:
        _write_model(file, stored, views, groups)
        for modality, view in zip(stored.modalities, views, strict=True):
            _write_view(file, stored, modality, view, groups)
        _write_metadata(file, stored, views, groups)


def _groups(stored: Stored) -> dict[str, Index]:
    """Return the rows of each of MOFA's groups."""
    return {_GROUP: np.arange(stored.data.n_obs)}


def _write_model(file: h5py.File, stored: Stored, views: list[str], groups: dict[str, Index]) -> None:
    _write_names(file, "groups/groups", list(groups))
    _write_names(file, "views/views", views)
    likelihoods = [stored.parameters(name).likelihood.mofa_name for name in stored.modalities]
    _write_names(file, "model_options/likelihoods", likelihoods)
    samples = np.array(readable(stored.data.obs_names, "samples"), dtype=object)
    for group, rows in groups.items():
        _write_names(file, f"samples/{group}", samples[rows])
        file[f"expectations/Z/{group}"] = stored.scores[rows].T
    totals = stored.table("modalities")["variance_explained"].to_numpy()
    # R takes percentages that are all below 1 for fractions. Where there are none, both readers compute them.
    if totals.max() >= 0.01:
        file[f"variance_explained/r2_per_factor/{_GROUP}"] = (
            100 * stored.table("variance_explained").to_numpy().T
        )
        file[f"variance_explained/r2_total/{_GROUP}"] = 100 * totals
    objective = np.asarray(stored.uns["objective"], dtype=np.float64)
    file["training_opts"] = np.array([len(objective)], dtype=np.float64)
    file["training_opts"].attrs["names"] = np.array(["maxiter"], dtype="S")
    file["training_stats/elbo"] = -objective
    file["training_stats/number_factors"] = np.full(len(objective), float(len(stored.factors)))
    file["training_stats/time"] = np.full(len(objective), np.nan)


def _write_view(file: h5py.File, stored: Stored, modality: str, view: str, groups: dict[str, Index]) -> None:
    parameters = stored.parameters(modality)
    values = _prediction.observed(stored, modality)
    _prediction.check_units(stored, modality, values)
    if "scale" in parameters.likelihood.arguments:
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
    for group, rows in groups.items():
        file[f"intercepts/{view}/{group}"] = parameters.offsets / parameters.scale
        own = values if len(groups) == 1 else values[rows]
        file.create_dataset(f"data/{view}/{group}", data=own, compression="gzip", compression_opts=1)


def _write_names(file: h5py.File, path: str, names: Iterable[str]) -> None:
    file.create_dataset(path, data=np.array(list(names), dtype=object), dtype=h5py.string_dtype())


def _write_metadata(file: h5py.File, stored: Stored, views: list[str], groups: dict[str, Index]) -> None:
    samples = _plain(with_originals(stored.data.obs), reserved=("sample", "group", "covariates"))
    for group, rows in groups.items():
        _write_columns(file, f"samples_metadata/{group}", samples, rows)
    tables = [with_originals(stored.annotations(name)) for name in stored.modalities]
    # mofax needs the same columns in every view.
    features = _plain(pd.concat([table.astype(object) for table in tables]), ("feature", "view"))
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
            columns[name] = np.array([str(value) for value in column.where(column.notna(), "nan")], object)
        elif column.isna().any():
            columns[name] = column.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            columns[name] = column.infer_objects().to_numpy()
    return columns


def _write_columns(file: h5py.File, path: str, columns: dict[str, Array], rows: Index) -> None:
    # Without columns there is no group either: R fails on an empty one.
    for name, values in columns.items():
        dtype = h5py.string_dtype() if values.dtype == object else None
        file.create_dataset(f"{path}/{name}", data=values[rows], dtype=dtype)
