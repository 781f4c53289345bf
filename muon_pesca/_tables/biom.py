"""Reading a BIOM table, alone or in an artifact of QIIME 2."""

import io
import json
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from .cells import check_size


def read(path: Path, start: bytes, label: str) -> pd.DataFrame | None:
    """Return features x samples, or None for another kind of file. ``start`` is its first bytes."""
    if start.startswith((b'{"', b"{\n", b"{\r", b"{ ")):
        return _from_json(path, label)
    source: Path | io.BytesIO = path
    if start == b"PK\x03\x04" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            tables = [name for name in archive.namelist() if name.endswith("/data/feature-table.biom")]
            if not tables:
                return None
            source = io.BytesIO(archive.read(tables[0]))
    elif start != b"\x89HDF":
        return None
    try:
        with h5py.File(source, "r") as file:
            if "observation/matrix" not in file:
                return None
            features, samples = (file[f"{axis}/ids"].asstr()[:] for axis in ("observation", "sample"))
            check_size(label, len(features), len(samples))
            parts = tuple(file[f"observation/matrix/{part}"][:] for part in ("data", "indices", "indptr"))
    except (OSError, KeyError) as error:
        raise ValueError(f"Cannot read {label}, which is damaged: {error}") from error
    values = sparse.csr_array(parts, shape=(len(features), len(samples))).toarray()
    return pd.DataFrame(values, pd.Index(features, name="#OTU ID"), samples)


def _from_json(path: Path, label: str) -> pd.DataFrame:
    try:
        table = json.loads(path.read_bytes())
        features, samples = ([entry["id"] for entry in table[axis]] for axis in ("rows", "columns"))
        is_sparse, entries = table["matrix_type"] == "sparse", np.array(table["data"], dtype=np.float64)
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"Cannot read {label}, which is JSON but no whole BIOM table: {error!r}") from error
    check_size(label, len(features), len(samples))
    if is_sparse:
        rows, columns, counts = entries.reshape(-1, 3).T
        entries = np.zeros((len(features), len(samples)))
        entries[rows.astype(int), columns.astype(int)] = counts
    return pd.DataFrame(entries, pd.Index(features, name="#OTU ID"), samples)
