"""Censored times, from two columns of ``obs``."""

import re
import shlex
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array, Index, Mask
from .._messages import decide, either, option, quote, some
from .._objects import Data
from . import endpoints
from .columns import UNKNOWN, all_columns, folded, heading, respelt
from .containers import obs_column

_YES, _NO = ("yes", "y"), ("no", "n")
_EVENTS = {
    **dict.fromkeys(("true", "1", "1.0", "dead", "deceased", "died", "death", "event", *_YES), 1.0),
    **dict.fromkeys(("false", "0", "0.0", "alive", "living", "censored", *_NO), 0.0),
}
# cBioPortal's code and its meaning, as in "1:DECEASED" or "0:DiseaseFree".
_CODED = re.compile(r"([01])\s*:\s*(.+)")
# These two are matched against a column's heading. Under the first, yes or 1 says that there was no event.
_OPPOSITE = re.compile(r"\b(alive|living|survived|survivor|(?<!not )censored|censorship|cnsr|free$)\b")
# Published tables code these both ways.
_EITHER_WAY = re.compile(r"\bcens(or|oring)?\b|\b(dead|death|died)\b.*\balive|alive\b.*\b(dead|death|died)\b")


class Survival(NamedTuple):
    """Both are NaN for a sample that lacks either."""

    times: Array
    #: 1 if the event took place at that time, and 0 if the follow-up ended without it.
    events: Array


def read_survival(data: Data, columns: Any) -> Survival:
    """Read a pair of names: the column of times, and the column of events."""
    if not isinstance(columns, tuple | list) or len(columns) != 2:
        raise TypeError(
            "A survival outcome is a pair of obs columns, the time and then the event, as in "
            f"('days', 'died'), not {quote(columns)}."
        )
    times, events = _times(obs_column(data, columns[0])), _events(obs_column(data, columns[1]))
    timed = pd.Series(~np.isnan(times)).groupby(events).mean()
    if 2 * timed.get(0, 1) < timed.get(1, 0):
        times = _with_follow_up(data, columns[0], times, np.isnan(times) & (events == 0))
    unknown = np.isnan(times) | np.isnan(events)
    return Survival(np.where(unknown, np.nan, times), np.where(unknown, np.nan, events))


def survival_option(time: str, event: str) -> str:
    return either(f"survival={(time, event)!r}", f"--survival {shlex.join((time, event))}")


def censoring_of(data: Data, name: str, subjects: Index) -> str | None:
    """Return the column of events that belongs to a column of times; None if that is a plain number."""
    column = respelt(obs_column(data, name))
    # The time of a visit varies within subjects.
    if not endpoints.is_time(column) or column.groupby(subjects).nunique().gt(1).mean() > 0.5:
        return None
    events = {other: values for other, values in all_columns(data).items() if _holds_events(values)}
    matching = endpoints.events_of(name, events)
    readings = pd.DataFrame({other: _events(events[other], quiet=True) for other in matching})
    if matching and readings.nunique(axis=1).max() == 1:
        return str(readings.count().idxmax())
    choices = matching or [other for other in events if endpoints.is_event(other)]
    if matching or (choices and endpoints.names_an_endpoint(name)):
        raise ValueError(
            f"Column {name!r} is a time to an event, and as a plain number it would measure the follow-up. "
            f"Name its events with {option('survival')}; they may be in {some(choices)}. If no time is "
            "censored, copy the column under another name."
        )
    return None


def _holds_events(column: pd.Series) -> bool:
    levels = column.dropna().unique()
    events = {_event(folded(level).lower()) for level in levels} if len(levels) <= 10 else set()
    return None not in events and {0, 1} <= events


def _with_follow_up(data: Data, name: str, times: Array, lacking: Mask) -> Array:
    """Fill in the censored times, which TCGA keeps in a column of their own."""
    for other, written in all_columns(data).items():
        if endpoints.is_follow_up_of(other, name) and endpoints.is_time(column := respelt(written)):
            # A few are negative in TCGA's tables.
            follow_up = _times(column.mask(column < column - column))
            if np.isnan(follow_up[lacking]).mean() < 0.5:
                decide(
                    f"Samples without the event have no time in {name!r}, and get that in {other!r}.",
                    f"To use other times, fill them into {name!r}.",
                )
                return np.where(lacking, follow_up, times)
    raise ValueError(
        f"Column {name!r} has no time for {lacking.sum():,} samples without the event, and leaving those out "
        "would bias the result. Fill in the end of their follow-up."
    )


def _times(column: pd.Series) -> Array:
    values = respelt(column).astype(object).map(_number_in).infer_objects()
    if values.dtype.kind == "m":
        values = values / pd.Timedelta(days=1)
    if values.dtype.kind not in "iuf" and values.notna().any():
        others = [value for value in values.dropna().unique() if not isinstance(value, float)]
        raise TypeError(
            f"The survival times in {column.name!r} must be numbers or durations, but it holds "
            f"{some(others, 3)}. Name the time first and the event second, and subtract "
            "the start of the follow-up from dates."
        )
    times = values.to_numpy(dtype=float, na_value=np.nan)
    if (wrong := (times < 0) | np.isinf(times)).any():
        raise ValueError(
            f"The survival time in {column.name!r} is {quote(times[wrong][0])} for sample "
            f"{quote(column.index[wrong][0])}. Give a time of 0 or more, or NaN if it is unknown."
        )
    return times


def _number_in(value: Any) -> Any:
    """Read text as a number, where it is one."""
    if pd.isna(value):
        return np.nan
    if not isinstance(value, str):
        return value
    try:
        return float(value)
    except ValueError:
        return value


def _events(column: pd.Series, *, quiet: bool = False) -> Array:
    codes, levels = pd.factorize(column)
    words = [str(level).strip().lower() for level in levels]
    events = [_event(word) for word in words]
    if wrong := [level for level, event in zip(levels, events, strict=True) if event is None]:
        raise ValueError(
            f"The events in {column.name!r} must be True or 1 where the event took place, and False or 0 "
            f"where the time is censored (or yes and no, dead and alive), but it holds {some(wrong, 3)}. "
            "Recode it, and name the time first and the event second."
        )
    # The code of a missing value is -1.
    values = np.array([*events, np.nan], dtype=float)[codes]
    if not set(words) & {"true", "false", "1", "1.0", "0", "0.0", *_YES, *_NO}:
        return values
    if _EITHER_WAY.search(heading(column.name)):
        raise ValueError(
            f"In a column named {column.name!r}, 1 or yes may mean the event or its absence. Rename it "
            "'event' or 'censored', whichever 1 stands for."
        )
    if not _OPPOSITE.search(heading(column.name)):
        return values
    if not quiet:
        decide(
            f"In column {column.name!r}, 1 or yes is read as no event.",
            "If it is the event, rename it 'event'.",
        )
    return 1 - values


def _event(word: str) -> float | None:
    """Return 1, 0 or NaN; None for a word that says none of these, or whose code contradicts it."""
    if coded := _CODED.fullmatch(word):
        code = float(coded[1])
        return code if _EVENTS.get(coded[2], code) == code else None
    return np.nan if UNKNOWN.fullmatch(word) or word == "-" else _EVENTS.get(word)
