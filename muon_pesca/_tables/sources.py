"""Telling the kinds of input apart."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from . import biom, delimited, workbook
from .cells import Cells, Options, from_frame

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "it is an old or password-protected workbook. Save it as a plain .xlsx or as CSV",
    b"\x89HDF": "it is an HDF5 file, such as .h5mu or .h5ad, and not a table",
}


def read(source: Source, name: str, options: Options, *, all_text: bool = False) -> Cells:
    """Read a DataFrame, a workbook, a text file, Parquet or BIOM. Files are told apart by content."""
    if isinstance(source, pd.DataFrame):
        return replace(from_frame(source, f"the table {name!r}"), decimal=options.decimal)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"The table {name!r} must be a path or a DataFrame, not {type(source).__name__}.")
    path, label = Path(source).expanduser(), repr(os.fspath(source))
    if not path.is_file():
        reason = "it is a folder or a pipe, not a file" if path.exists() else "there is no such file"
        raise FileNotFoundError(f"Cannot read {label}: {reason}.")
    with path.open("rb") as file:
        start = file.read(4)
    frame = _parquet(path, label) if start == b"PAR1" else biom.read(path, start, label)
    if frame is not None:
        return from_frame(frame, label)
    if start in _NOT_TABLES:
        raise ValueError(f"Cannot read {label}: {_NOT_TABLES[start]}.")
    if start == b"PK\x03\x04":
        return workbook.read(path, label, name, options, all_text=all_text)
    return delimited.read(path, label, options, all_text=all_text)


def _parquet(path: Path, label: str) -> pd.DataFrame:
    try:
        return pd.read_parquet(path)
    except ImportError:
        raise ImportError(f"Cannot read {label}: a Parquet file needs pyarrow. Install it.") from None
    except (OSError, ValueError) as error:
        raise ValueError(f"Cannot read {label} as a whole Parquet file: {error}") from error


def name_of(path: str | os.PathLike[str]) -> str:
    """Return a file's name without its suffixes."""
    return Path(path).name.lstrip(".").partition(".")[0]
