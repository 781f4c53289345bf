"""A table as a reader hands it over."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import _text
from .._core.arrays import Mask
from .._limits import check_dense
from .._messages import unknown

logger = logging.getLogger("muon_pesca")

# pandas' columns, the matrix made of them, and a copy where rows are left out.
_BYTES_PER_CELL = 24


@dataclass(frozen=True)
class Options:
    """What the user said about one table. None is for us to find out."""

    samples_in: str | None = None
    names: str | None = None
    annotations: Sequence[str] | None = None
    missing: Sequence[str] = ()
    sheet: str | None = None
    skip_rows: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    quantity: str | None = None
    keep_decoys: bool | None = None

    def with_missing(self, marks: Sequence[str]) -> "Options":
        return replace(self, missing=[*marks, *self.missing])


@dataclass(frozen=True)
class Cells:
    """A header, and the columns below it by position. ``label`` names the table in messages."""

    label: str
    header: list[str]
    body: pd.DataFrame
    decimal: str | None = None
    #: The rows above the header, and the sheet that the table is on.
    preamble: Sequence[Sequence[str]] = ()
    sheet: str = ""
    #: Rows that describe the columns, by their labels, each as wide as the header.
    described: Mapping[str, Sequence[str]] = field(default_factory=dict)
    #: The headings of columns that are known to be annotations.
    aside: tuple[str, ...] = ()

    @cached_property
    def headings(self) -> list[str]:
        return [name.strip() for name in self.header]

    def column(self, heading: str) -> pd.Series:
        return self.body.iloc[:, self.headings.index(heading)]

    def check_has(self, heading: str | None) -> None:
        if heading not in self.headings:
            raise KeyError(unknown("column", heading, self.headings, where=self.label))

    def with_rows(self, kept: Mask) -> "Cells":
        return self if kept.all() else replace(self, body=self.body[kept].reset_index(drop=True))

    def with_columns(self, places: Sequence[int], header: Sequence[str] | None = None) -> "Cells":
        """Keep these columns, in this order, and perhaps under other names."""
        return replace(
            self,
            header=[self.header[n] for n in places] if header is None else list(header),
            body=self.body.iloc[:, list(places)].set_axis(range(len(places)), axis=1),
            described={label: [row[n] for n in places] for label, row in self.described.items()},
        )


def check_size(label: str, n_rows: int, n_columns: int, itemsize: float = _BYTES_PER_CELL) -> None:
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
    return _text.label(cell)


def as_texts(column: pd.Series) -> pd.Series:
    """Apply :func:`as_text` to a column, once for each distinct value, and remove the spaces around."""
    codes, levels = pd.factorize(column)
    texts = np.array([*(as_text(level).strip() for level in levels), ""], dtype=object)
    return pd.Series(texts[codes], index=column.index, dtype=object)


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
        logger.info("Removed the spaces around %d names in %s, such as %r.", len(padded), label, padded[0])
    return stripped
