"""Warnings and errors that hold their problem and their way out, and phrases that many of them share."""

import inspect
import logging
import shlex
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from types import EllipsisType
from typing import Self

import numpy as np

_recorded: ContextVar[list["Message"]] = ContextVar("recorded")
_decided: ContextVar[list["Message"]] = ContextVar("decided")
_flags: ContextVar[Collection[str] | None] = ContextVar("flags", default=None)


class Message(str):
    """The text of a warning or an error. The report shows its ``problem`` alone, so that names no code."""

    problem: str
    way_out: str

    def __new__(cls, problem: str, way_out: str = "") -> Self:
        message = super().__new__(cls, f"{problem} {way_out}".strip())
        message.problem, message.way_out = problem, way_out
        return message


def warn(problem: str, way_out: str = "") -> None:
    """Raise a UserWarning that points at the user's call, however deep in the package this is."""
    message = Message(problem, way_out)
    _recorded.get([]).append(message)
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


def decide(decision: str, way_out: str) -> None:
    """Log what was chosen for the user, and the argument that overrides it. A fit keeps these lines."""
    message = Message(decision, way_out)
    _decided.get([]).append(message)
    # The level that shows by default.
    logging.getLogger("muon_pesca").warning("%s", message)


@contextmanager
def recording(*, decisions: bool = False) -> Iterator[list[Message]]:
    """Collect the messages of :func:`warn`, or those of :func:`decide`, which are given all the same."""
    collected = _decided if decisions else _recorded
    token = collected.set([])
    try:
        yield collected.get()
    finally:
        collected.reset(token)


@contextmanager
def in_command(flags: Collection[str]) -> Iterator[None]:
    """Word messages for the command, which has a flag for each of these arguments."""
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def either(in_python: str, in_the_command: str) -> str:
    """Choose the wording for the caller, as in ``either("Call tl.fit", "Run pesca fit")``."""
    return in_python if _flags.get() is None else in_the_command


def option(name: str, value: object | EllipsisType = ...) -> str:
    """Name an argument as the caller types it: ``assay={'rna': None}``, or ``--assay rna=none``."""
    if name not in (_flags.get() or ()):
        return f"{name}={'' if value is ... else quote(value)}"
    flag = f"--{name.replace('_', '-')}"
    if value is ...:
        return flag
    if isinstance(value, Mapping):
        return " ".join(f"{flag} {shlex.quote(f'{key}={_typed(entry)}')}" for key, entry in value.items())
    return f"{flag} {shlex.quote(_typed(value))}"


def _typed(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else str(value)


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
