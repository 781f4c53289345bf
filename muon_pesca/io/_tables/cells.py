"""A table as a reader hands it over, and the search for its header."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time
from typing import Any

import pandas as pd

from ..._limits import check_dense
from ..._messages import warn
from .headings import may_hold_names, names_features, names_samples
from .numbers import is_number

logger = logging.getLogger("muon_pesca")

# pandas' columns, the matrix made of them, and a copy where rows are left out.
BYTES_PER_CELL = 24


@dataclass(frozen=True)
class Options:
    """What the user said about one table. None is for us to find out."""

    samples_in: str | None = None
    names: str | None = None
    annotations: Sequence[str] | None = None
    missing: Sequence[str] | None = None
    sheet: str | None = None
    skip_rows: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Cells:
    """A header, and the columns below it by position. ``label`` names the table in messages."""

    label: str
    header: list[str]
    body: pd.DataFrame
    decimal: str | None = None


def check_size(label: str, n_rows: int, n_columns: int, itemsize: float = BYTES_PER_CELL) -> None:
    check_dense(
        n_rows,
        n_columns,
        what=f"reading {label}",
        way_out="Keep fewer features, or save the data as .h5mu or zarr, which can be fitted from disk.",
        itemsize=itemsize,
    )


def as_text(cell: Any) -> str:
    """Return a cell as it would be typed, and "" for an empty one."""
    if isinstance(cell, str):
        return cell
    if pd.isna(cell):
        return ""
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def is_comment(row: Sequence[str]) -> bool:
    return bool(row) and row[0].lstrip().startswith("#")


def find_header(rows: Sequence[Sequence[str]], label: str) -> int:
    """Return the position of the first row that names nearly all the columns that are in use."""
    filled = [{place for place, cell in enumerate(row) if cell.strip()} for row in rows]
    content = [n for n, places in enumerate(filled) if len(places) > 1 and not is_comment(rows[n])]
    if not content:
        raise ValueError(f"Found no table in {label}: no row has more than one cell.")
    used = set().union(*(filled[n] for n in content[len(content) // 2 :]))
    for n, places in enumerate(filled[:-1]):
        if is_comment(rows[n]):
            # QIIME and HUMAnN write their header as a comment.
            below = rows[n + 1]
            like_header = re.match(r"#\w", rows[n][0]) or all(map(is_number, below[1:]))
            if places == used and like_header and not is_comment(below):
                return n
            continue
        wide = len(places) >= max(2, 0.8 * len(used) - 1) or (len(used) == 2 and places == {max(used)})
        if wide and not (min(used) in places and _is_title(rows[n], rows[n + 1], rows[n + 2 : n + 7])):
            return n
    raise ValueError(
        f"Found no header with values below it in {label}. Give each column a name, or say how many rows "
        "lie above the header with skip_rows=."
    )


def _is_title(row: Sequence[str], below: Sequence[str], later: Sequence[Sequence[str]]) -> bool:
    """Tell whether a row as wide as a header, such as a title with commas, stands above the real one."""
    own, others = ([cell for cell in cells if cell.strip()] for cells in (row, below))
    if len(others) < len(own) or any(map(is_number, others)):
        return False
    if len(others) == len(own) and may_hold_names(own[0]):
        return False
    numbers_follow = any(is_number(cell) for cells in later for cell in cells)
    return (
        names_samples(others[0]) or names_features(others[0]) or (len(own) < len(others) and numbers_follow)
    )


def from_frame(frame: pd.DataFrame, label: str) -> Cells:
    """Take a DataFrame's index as its first columns."""
    if frame.columns.nlevels > 1:
        raise ValueError(f"The columns of {label} have several levels. Keep the one that names them.")
    index = frame.index.to_frame(index=False).map(as_text)
    header = [as_text(name) for name in (*frame.index.names, *frame.columns)]
    body = pd.concat([index, frame.reset_index(drop=True)], axis=1, ignore_index=True)
    return Cells(label, header, body)


def trimmed(names: pd.Index, label: str, *, samples: bool = True) -> pd.Index:
    """Remove the spaces around names, and say so. A few features keep theirs, which harm no match."""
    stripped = pd.Index([name.strip() for name in names], dtype=object)
    padded = names[stripped != names]
    if len(padded) and not samples and len(padded) < len(names) / 2 and stripped.nunique() == names.nunique():
        logger.info("In %s, some features have spaces around their names, such as %r.", label, padded[0])
        return names
    if len(padded):
        warn(f"Removed the spaces around {len(padded):,} of the names in {label}, such as {padded[0]!r}.")
    return stripped
