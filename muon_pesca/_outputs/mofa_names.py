"""Names that both readers of a MOFA+ file take: mofax needs ASCII, and R needs plain strings that differ."""

import unicodedata
from collections.abc import Iterable

import pandas as pd
from anndata.utils import make_index_unique

from .._messages import warn

_ORIGINAL = "original_name"


def readable(names: Iterable[str], what: str) -> list[str]:
    """Spell the names in ASCII and number those that repeat, with a warning if that changes any."""
    given = [str(name) for name in names]
    spelt = list(make_index_unique(pd.Index([_in_ascii(name) for name in given], dtype=object)))
    changes = [(old, new) for old, new in zip(given, spelt, strict=True) if old != new]
    if changes:
        warn(
            f"The readers of a MOFA+ file need names that are ASCII and unique, so {len(changes):,} of the "
            f"{what} got another, such as {changes[0][1]!r} for {changes[0][0]!r}. To choose them, rename "
            "them first."
        )
    return spelt


def with_originals(table: pd.DataFrame) -> pd.DataFrame:
    """Add the names as a column, if :func:`readable` changes any."""
    if table.index.is_unique and all(str(name).isascii() for name in table.index):
        return table
    return pd.concat([table, table.index.to_series(name=_ORIGINAL)], axis=1)


def _in_ascii(name: str) -> str:
    return name if name.isascii() else "".join(map(_spelt, unicodedata.normalize("NFKD", name)))


def _spelt(character: str) -> str:
    if character.isascii() or unicodedata.combining(character):
        return character if character.isascii() else ""
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"] and "LETTER" in words:
        return words[-1].lower() if "SMALL" in words else words[-1].title()
    return "-" if unicodedata.category(character) == "Pd" else f"U{ord(character):04X}"
