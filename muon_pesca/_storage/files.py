"""Opening a saved MuData without reading its matrices."""

import os
from pathlib import Path
from typing import Any

import h5py
from anndata import AnnData
from anndata.io import read_elem, sparse_dataset
from mudata import MuData

from .._compat import quiet_mudata
from .plan import chunk_rows

_ANNOTATIONS = ("obs", "var", "obsm", "varm", "obsp", "varp", "uns")


def open_backed(path: str | os.PathLike[str], *, lazy: bool = False) -> MuData:
    """Read the annotations of an ``.h5mu`` file or a zarr store, and leave its matrices on disk.

    ``X``, the layers and ``raw.X`` are read-only handles, or Dask arrays with ``lazy=True``. Writing the
    object copies them from ``path``, so it must be written somewhere else.
    """
    root = _open(Path(path).resolve())
    if "mod" not in root:
        raise ValueError(f"{os.fspath(path)!r} holds no MuData: it has no modalities.")
    stored = root["mod"]
    listed = [name for name in stored.attrs.get("mod-order", ()) if name in stored]
    names = [str(name) for name in dict.fromkeys([*listed, *stored])]
    modalities = {name: _open_modality(name, stored[name], lazy) for name in names}
    slots = _read_slots(root, (*_ANNOTATIONS, "obsmap", "varmap"))
    with quiet_mudata():
        return MuData(modalities, axis=int(root.attrs.get("axis", 0)), **slots)


def _open(path: Path) -> Any:
    if not path.is_dir():
        return h5py.File(path, "r")
    import zarr

    return zarr.open_group(str(path), mode="r")


def _open_modality(name: str, group: Any, lazy: bool) -> AnnData:
    if "mod" in group:
        raise ValueError(f"Modality {name!r} is itself a MuData. Save its modalities at the top level.")
    slots = _read_slots(group, _ANNOTATIONS)
    if "layers" in group:
        slots["layers"] = {key: _open_matrix(group["layers"][key], lazy) for key in group["layers"]}
    if "raw" in group and _is_matrix(group["raw"], "X"):
        slots["raw"] = {"X": _open_matrix(group["raw/X"], lazy), **_read_slots(group["raw"], ("var", "varm"))}
    return AnnData(_open_matrix(group["X"], lazy) if _is_matrix(group, "X") else None, **slots)


def _read_slots(group: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: read_elem(group[key]) for key in keys if key in group}


def _is_matrix(group: Any, key: str) -> bool:
    # None is saved as an array with no shape.
    return hasattr(group, "keys") and key in group and group[key].attrs.get("encoding-type") != "null"


def _open_matrix(element: Any, lazy: bool) -> Any:
    encoding = element.attrs.get("encoding-type")
    if not lazy:
        return sparse_dataset(element) if encoding in ("csr_matrix", "csc_matrix") else element
    from anndata.experimental import read_elem_lazy

    if encoding == "csc_matrix" or getattr(element, "chunks", None):
        return read_elem_lazy(element)
    # Each block costs a task and the opening of a file, so anndata's 1,000 rows are too few.
    n_columns = int((element.attrs["shape"] if encoding == "csr_matrix" else element.shape)[1])
    rows = chunk_rows(n_columns) * (4 if encoding == "csr_matrix" else 1)
    return read_elem_lazy(element, chunks=(rows, n_columns))
