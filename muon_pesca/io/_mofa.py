"""Export to the formats of other tools."""

import logging
import os
from collections.abc import Iterable

import h5py
import numpy as np
import pandas as pd

from .. import _prediction, _results
from .._core.arrays import Array
from .._files import PatientFile, check_holds_no_data, replacing
from .._limits import check_dense
from .._messages import some
from .._results import Data, Stored


_logger = logging.getLogger("muon_pesca")

_GROUP = "group1"
# MOFA has three likelihoods. The other two go by the one that has the same link.


def write_mofa(data: Data, path: str | os.PathLike[str], *, key: str = "pesca") -> None:
    """Write the fit as a MOFA+ model file, which mofax opens.

    Each modality is a view with its fitted features, and all samples are in one group, ``"group1"``.
    ``Z`` holds the scores and ``W`` the loadings. As in MOFA, Gaussian data are stored centred (and scaled,
    if the fit was), so that ``Z @ W.T`` approximates them, and variance explained is in percent.

    Parameters
    ----------
    data
        A fitted object.
    path
        The file to write, by custom ending in ``.hdf5``. An old one is replaced only by a complete new one.
    key
        The ``key_added`` of the fit.
    """
    stored = _results.read(data, key)
    if stored.projected:
        raise ValueError("This object was projected, not fitted. Export the reference, or call tl.fit on it.")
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
    with replacing(path) as temporary, PatientFile(temporary, "w+") as raw, h5py.File(raw, "w") as file:
        _write_model(file, stored)
        for modality in stored.modalities:
            _write_view(file, stored, modality)
        _write_metadata(file, stored)


def _write_model(file: h5py.File, stored: Stored) -> None:
    modalities = stored.table("modalities")
    _write_names(file, "groups/groups", [_GROUP])
    _write_names(file, "views/views", stored.modalities)
    _write_names(file, f"samples/{_GROUP}", stored.data.obs_names)
    likelihoods = [stored.parameters(name).likelihood.mofa_name for name in stored.modalities]
    _write_names(file, "model_options/likelihoods", likelihoods)
    file[f"expectations/Z/{_GROUP}"] = stored.scores.T
    file[f"variance_explained/r2_per_factor/{_GROUP}"] = 100 * stored.table("variance_explained").to_numpy().T
    file[f"variance_explained/r2_total/{_GROUP}"] = 100 * modalities["variance_explained"].to_numpy()
    file["training_opts"] = np.array([len(stored.uns["objective"])], dtype=np.float64)
    file["training_opts"].attrs["names"] = np.array(["maxiter"], dtype="S")


def _write_view(file: h5py.File, stored: Stored, modality: str) -> None:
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
    _write_names(file, f"features/{modality}", stored.feature_names(modality))
    file[f"expectations/W/{modality}"] = parameters.loadings.T
    file[f"intercepts/{modality}/{_GROUP}"] = parameters.offsets / parameters.scale
    file.create_dataset(f"data/{modality}/{_GROUP}", data=values, compression="gzip", compression_opts=1)


def _write_names(file: h5py.File, path: str, names: Iterable[str]) -> None:
    names = [str(name) for name in names]
    special = [name for name in names if not name.isascii()]
    if not special:
        file.create_dataset(path, data=np.array(names, dtype=object), dtype=h5py.string_dtype())
        return
    # mofax decodes HDF5 strings as ASCII and fails on any other, but takes NumPy's own strings as they are.
    array = np.array(names, dtype=str)
    file[path] = array.astype(h5py.opaque_dtype(array.dtype))
    _logger.warning(
        "%s has names that are not ASCII (%s). They are stored unchanged in a form that mofax and h5py read; "
        "for readers outside Python, rename them first.",
        path,
        some(special, 3),
    )


def _write_metadata(file: h5py.File, stored: Stored) -> None:
    _write_columns(file, f"samples_metadata/{_GROUP}", _plain(stored.data.obs, reserved=("sample", "group")))
    tables = {name: stored.annotations(name) for name in stored.modalities}
    # mofax needs the same columns in every view.
    features = _plain(pd.concat([table.astype(object) for table in tables.values()]), ("feature", "view"))
    views = np.repeat(list(tables), [len(table) for table in tables.values()])
    for name in tables:
        columns = {column: values[views == name] for column, values in features.items()}
        _write_columns(file, f"features_metadata/{name}", columns)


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


def _write_columns(file: h5py.File, path: str, columns: dict[str, Array]) -> None:
    group = file.create_group(path)
    for name, values in columns.items():
        group.create_dataset(name, data=values, dtype=h5py.string_dtype() if values.dtype == object else None)
