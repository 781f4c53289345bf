"""The samples and the columns of ``obs`` that each result came from, as checksums that name nobody."""

from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd

from .._messages import either
from .._objects import Data, hashed, obs_column, typed_table
from .._text import label
from .slots import numbered

_TYPES = {"result": str, "column": str, "checksum": np.int64}


def with_origin(
    origins: pd.DataFrame | None, result: str, data: Data, columns: Iterable[str | None] = ()
) -> pd.DataFrame:
    """Return the table with new rows for ``result``. That of the column "" is for the samples."""
    checksums = {column: _checksum(data, column) for column in ("", *filter(None, columns))}
    rows = [] if origins is None else origins[origins["result"] != result].to_numpy().tolist()
    rows += [(result, column, checksum) for column, checksum in checksums.items() if checksum is not None]
    return numbered(typed_table(rows, _TYPES))


def changes(origins: pd.DataFrame | None, result: str, data: Data) -> list[str]:
    """Return the columns that have changed, or "" alone for the samples. One that is gone has not."""
    rows = [] if origins is None else origins[origins["result"] == result].to_numpy()
    changed = [column for _, column, stored in rows if _checksum(data, column) not in (stored, None)]
    return [""] if "" in changed else changed


def stale(result: str, columns: list[str], made_by: str) -> ValueError:
    what = "The samples have" if columns == [""] else f"The column {columns[0]!r} has"
    way_out = either(f"Call tl.{made_by} again", "Run the command on the tables again")
    return ValueError(f"{what} changed since the {result} was computed. {way_out}.")


def _checksum(data: Data, column: str) -> int | None:
    """It depends neither on the order of the samples, nor on the type in which a file keeps a column."""
    terms = hashed(data.obs_names)
    if column:
        try:
            codes, levels = pd.factorize(obs_column(data, column))
        except (KeyError, ValueError):
            return None
        if levels.dtype.kind in "biuf" or all(isinstance(level, Real | np.bool_) for level in levels):
            by_level = pd.util.hash_array(np.asarray(levels, np.float64).astype(np.float32) + 0)
        else:
            by_level = hashed(pd.Index(list(map(label, levels)), dtype=object))
        terms = terms * np.append(by_level | np.uint64(1), np.uint64(0))[codes]
    return int(terms.sum(dtype=np.uint64) >> np.uint64(12))
