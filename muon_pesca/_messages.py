"""Phrases that many error messages share."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

import numpy as np

_said: ContextVar[list[str]] = ContextVar("said")


def quote(value: object) -> str:
    """Return a value as the user would type it, without NumPy's type names."""
    return repr(value.item() if isinstance(value, np.generic) else value)


def some(names: Iterable[object], n: int = 5) -> str:
    """List the first ``n`` names, quoted so that stray spaces show, and count the rest."""
    names = list(names)
    listed = ", ".join(quote(name) for name in names[:n])
    return listed if len(names) <= n else f"{listed} and {len(names) - n:,} more"


def unknown(kind: str, value: object, valid: Iterable[str], *, where: str = "") -> str:
    """Say that ``value`` is no known ``kind``, with the nearest valid name and a list of them.

    ``where`` names what was searched, as in ``"modality 'rna'"``.
    """
    valid = list(valid)
    place = f" in {where.removeprefix('in ')}" if where else ""
    message = f"Unknown {kind} {quote(value)}{place}."
    if not valid:
        return f"{message} There is none to choose from."
    by_folded = {str(name).casefold(): name for name in valid}
    for nearest in get_close_matches(str(value).casefold(), by_folded, n=1, cutoff=0.5):
        message += f" Did you mean {quote(by_folded[nearest])}?"
    return f"{message} Choose from {some(valid, 30)}."


@contextmanager
def recording() -> Iterator[list[str]]:
    """Collect the messages of :func:`warn`, which are raised all the same."""
    token = _said.set([])
    try:
        yield _said.get()
    finally:
        _said.reset(token)


def warn(message: str) -> None:
    """Raise a UserWarning that points at the user's call, however deep in the package this is."""
    _said.get([]).append(message)
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)
