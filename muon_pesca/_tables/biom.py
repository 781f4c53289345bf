"""Reading a BIOM 2 table, alone or in an artifact of QIIME 2."""

import io
import zipfile
from pathlib import Path

import h5py
import pandas as pd
from scipy import sparse

from .cells import check_size


def read(path: Path, start: bytes, label: str) -> pd.DataFrame | None:
    """Return features x samples, or None for another kind of file. ``start`` is its first bytes."""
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
