"""Users' bytes and values as text, and the order of that text."""

from collections.abc import Iterable

import charset_normalizer
from natsort import natsorted


def decode(content: bytes) -> str | None:
    """Return the text of a file, or None if it holds none."""
    # Left to choose among all encodings, the library takes some short Windows files for other scripts.
    found = charset_normalizer.from_bytes(content, cp_isolation=["utf_8", "utf_16", "cp1252"]).best()
    return None if found is None else str(found)


def label(value: object) -> str:
    """Write a value as a name, without the ".0" that whole numbers get in a column with missing values."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Sort as AnnData and scanpy do, with "2" before "10"."""
    return natsorted(names)
