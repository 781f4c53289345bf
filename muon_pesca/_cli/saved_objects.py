"""Reading and writing the files that the command is given: .h5mu, .h5ad and zarr."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import anndata
import h5py
import mudata
import numpy as np
import zarr
from anndata import AnnData
from mudata import MuData

from .._compat import any_strings, quiet_mudata
from .._files import OpenFile, replacing
from .._storage import open_backed

SUFFIXES = (".h5mu", ".h5ad", ".zarr")
_PIECE_ENTRIES = 2**22


def read(path: Path, *, backed: bool = False, lazy: bool = False) -> MuData | AnnData:
    """Read a MuData or an AnnData, told apart by content. `backed` and `lazy` leave the matrices on disk."""
    if not path.exists():
        raise FileNotFoundError(f"Cannot read '{path}': there is no such file.")
    try:
        with _opened(path, "r") as root:
            multimodal = "mod" in root
            if not (multimodal or ("obs" in root and "var" in root)):
                raise ValueError("it holds neither a MuData nor an AnnData")
        if multimodal or not backed:
            with quiet_mudata():
                if backed:
                    return open_backed(path, lazy=lazy)
                if path.is_dir():
                    return _read_zarr(path)
                return mudata.read_h5mu(path) if multimodal else anndata.read_h5ad(path)
    except MemoryError:
        raise MemoryError(f"'{path}' does not fit in memory. Try --backed.") from None
    except Exception as error:  # a damaged file can fail anywhere in h5py, zarr or anndata
        raise ValueError(f"Cannot read '{path}' as a whole .h5mu, .h5ad or zarr store: {error}") from error
    raise ValueError(
        f"'{path}' holds an AnnData, and only a MuData can stay on disk. "
        "Save it as a MuData with one modality, or leave out --backed and --scheduler."
    )


def holds_fit(path: Path) -> bool:
    with _opened(path, "r") as root:
        return "structure" in root["uns"]["pesca"]


def write(data: MuData | AnnData, path: Path, *, matrices_from: Path | None = None) -> None:
    """Write in the format that the suffix names, replacing `path` only once the new file is whole.

    For a MuData that was opened backed, give its file as `matrices_from`. anndata would load each matrix
    to write it, so they are taken out of `data` and copied from that file in pieces.
    """
    if matrices_from is not None:
        for modality in data.mod.values():
            modality.X = modality.raw = None
            modality.layers = {}
    with replacing(path) as temporary, quiet_mudata(), any_strings():
        if path.suffix == ".zarr":
            data.write_zarr(temporary)
        else:
            _write_hdf5(data, temporary)
        if matrices_from is not None:
            _copy_matrices(matrices_from, temporary)


def _write_hdf5(data: MuData | AnnData, path: Path) -> None:
    with OpenFile(path, "w+") as file:
        if isinstance(data, MuData):
            mudata.write_h5mu(file, data)
        else:
            # AnnData.write takes only a path.
            data.strings_to_categoricals()
            with h5py.File(file, "w") as root:
                anndata.io.write_elem(root, "/", data)


def _read_zarr(path: Path) -> MuData | AnnData:
    data = mudata.read_zarr(path)
    if isinstance(data, MuData):
        # mudata's reader drops `raw`, which writing over the input would then lose for good.
        with _opened(path, "r") as root:
            for name, modality in data.mod.items():
                raw = root["mod"][name].get("raw")
                if modality.raw is None and isinstance(raw, zarr.Group):
                    modality.raw = AnnData(**{key: anndata.io.read_elem(raw[key]) for key in raw})
    return data


@contextmanager
def _opened(path: Path, mode: Literal["r", "r+"]) -> Iterator[Any]:
    if path.is_dir():
        yield zarr.open_group(path, mode=mode, use_consolidated=False)
    elif mode == "r":
        with h5py.File(path, mode) as root:
            yield root
    else:
        with OpenFile(path, mode) as file, h5py.File(file, mode) as root:
            yield root


def _copy_matrices(source: Path, target: Path) -> None:
    consolidated = target.is_dir() and zarr.open_group(target, mode="r").metadata.consolidated_metadata
    with _opened(source, "r") as old, _opened(target, "r+") as new:
        for name in old["mod"]:
            stored, written = old["mod"][name], new["mod"][name]
            for key in ("X", "layers", "raw"):
                if key in written:
                    del written[key]
                if key in stored:
                    _copy(stored[key], written, key)
    if consolidated:
        zarr.consolidate_metadata(target)


def _copy(element: Any, parent: Any, key: str) -> None:
    """Copy an element between HDF5 and zarr, in either direction, with one piece in memory at a time."""
    if isinstance(parent, h5py.Group) and isinstance(element, h5py.HLObject):
        parent.copy(element, key)  # keeps the compression too
        return
    if element.attrs.get("encoding-type") in ("dataframe", "null", "string-array"):
        anndata.io.write_elem(parent, key, anndata.io.read_elem(element))
        return
    if isinstance(element, h5py.Group | zarr.Group):
        copied = parent.create_group(key)
        for name in element:
            _copy(element[name], copied, name)
    else:
        step = max(_PIECE_ENTRIES // max(math.prod(element.shape[1:]), 1), 1)
        if isinstance(parent, h5py.Group):
            copied = parent.create_dataset(key, shape=element.shape, dtype=element.dtype)
        else:
            # A chunk for each piece, so that none is read back to be completed.
            chunks = [max(size, 1) for size in (min(step, element.shape[0]), *element.shape[1:])]
            copied = parent.create_array(key, shape=element.shape, dtype=element.dtype, chunks=tuple(chunks))
        for start in range(0, element.shape[0], step):
            copied[start : start + step] = element[start : start + step]
    copied.attrs.update({name: np.asarray(value).tolist() for name, value in element.attrs.items()})
