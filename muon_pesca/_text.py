"""Users' bytes and values as text, and the order of that text."""

import re
from collections.abc import Iterable

import charset_normalizer
import pandas as pd
from natsort import natsorted

_ISO_DATE = re.compile(r"\d{4}-\d\d")


def decode(content: bytes) -> str | None:
    """Return the text of a file, or None if it holds none."""
    # Left to choose among all encodings, the library takes some short Windows files for other scripts.
    best = charset_normalizer.from_bytes(content, cp_isolation=["utf_8", "utf_16", "cp1252"]).best()
    return None if best is None else str(best)


def label(value: object) -> str:
    """Write a value as a name, without the ".0" that whole numbers get in a column with missing values."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Sort as AnnData and scanpy do, with "2" before "10"."""
    return natsorted(names)


def dates(column: pd.Series) -> pd.Series | None:
    """Return a column of dates, or of text such as 2024-12-31, as times in UTC without a zone; else None.

    That is the one way of writing dates that cannot be misread, and the one in which a file can hold them.
    """
    levels = column.dropna().unique()
    if not len(levels) or not all(_ISO_DATE.match(str(level)) for level in levels):
        return None
    times = pd.to_datetime(column.astype(object), format="ISO8601", utc=True, errors="coerce")
    return times.dt.tz_localize(None) if times.count() == column.count() else None
