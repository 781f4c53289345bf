"""Users' bytes and values as text, and the order of that text."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any

import charset_normalizer
import pandas as pd
from natsort import natsorted

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
#: Of the encodings that fit, the lowest in rank is taken. Left to itself, the library takes some short
#: Windows files for other scripts, and some UTF-8 files for Windows-1252.
_RANKS = {"utf_8": 0, "cp1252": 1, "utf_16": 2, "utf_16_le": 2, "utf_16_be": 2, "utf_32": 2}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def open_uncompressed(path: Path) -> IO[bytes]:
    """Open a plain, gzip, bzip2 or xz file, whatever its suffix."""
    with path.open("rb") as file:
        start = file.read(8)
    return next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), open)(path, "rb")


def decode(content: bytes) -> str | None:
    """Return the text of a file, or None if it holds none."""
    # The default threshold is for prose, and refuses tables with many units or accents.
    matches = charset_normalizer.from_bytes(
        content, cp_isolation=list(_RANKS), threshold=1, preemptive_behaviour=False
    )
    return str(min(matches, key=lambda match: _RANKS[match.encoding])) if matches else None


def label(value: object) -> str:
    """Write a value as a name, without the ".0" that whole numbers get in a column with missing values."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Sort as AnnData and scanpy do, with "2" before "10"."""
    return natsorted(names)


def dates(column: pd.Series, form: str | None = None) -> pd.Series | None:
    """Return a column of dates, or of text such as 2024-12-31, as times in UTC without a zone; else None.

    That is the one way of writing dates that cannot be misread. Another needs its ``form``, as for strptime.
    """
    levels = column.dropna().unique()
    if not len(levels) or not (form or all(_ISO_DATE.match(str(level)) for level in levels)):
        return None
    times = pd.to_datetime(column.astype(object), format=form or "ISO8601", utc=True, errors="coerce")
    return times.dt.tz_localize(None) if times.count() == column.count() else None
