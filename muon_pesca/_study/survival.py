"""Censored times, from two columns of ``obs``."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._messages import quote, some
from .._objects import Data
from .containers import obs_column

_YES, _NO = ("yes", "y"), ("no", "n")
_EVENTS = {
    **dict.fromkeys(("true", "1", "1.0", "dead", "deceased", "died", "death", "event", *_YES), 1.0),
    **dict.fromkeys(("false", "0", "0.0", "alive", "living", "censored", *_NO), 0.0),
}
# cBioPortal's code and its meaning, as in "1:DECEASED" or "0:DiseaseFree".
_CODED = re.compile(r"([01])\s*:\s*(.+)")
# In TCGA's tables, any remark in brackets stands for a missing value.
_UNKNOWN = re.compile(r"\[[a-z ]+\]|n/?a|nan|unknown|not (available|reported|applicable)|'?-*")
# Under such a heading, "yes" would say that the event did not take place.
_OPPOSITE = re.compile("alive|living|censor|survived|survivor", re.IGNORECASE)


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
    unknown = np.isnan(times) | np.isnan(events)
    return Survival(np.where(unknown, np.nan, times), np.where(unknown, np.nan, events))


def _times(column: pd.Series) -> Array:
    values = column.astype(object).where(column.notna(), np.nan).map(_number_in).infer_objects()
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
    """Read text as a number or as missing, where it is one of these."""
    if not isinstance(value, str):
        return value
    try:
        return float(value)
    except ValueError:
        return np.nan if _UNKNOWN.fullmatch(value.strip().lower()) else value


def _events(column: pd.Series) -> Array:
    codes, levels = pd.factorize(column)
    words = [str(level).strip().lower() for level in levels]
    events = [_event(word) for word in words]
    if wrong := [level for level, event in zip(levels, events, strict=True) if event is None]:
        raise ValueError(
            f"The events in {column.name!r} must be True or 1 where the event took place, and False or 0 "
            f"where the time is censored (or yes and no, dead and alive), but it holds {some(wrong, 3)}. "
            "Recode it, and name the time first and the event second."
        )
    if _OPPOSITE.search(str(column.name)) and set(words) & {*_YES, *_NO}:
        raise ValueError(
            f"In a column named {column.name!r}, yes may mean that the event did not take place. Recode it "
            "as 1 where the event took place, and 0 where the time is censored."
        )
    # The code of a missing value is -1.
    return np.array([*events, np.nan], dtype=float)[codes]


def _event(word: str) -> float | None:
    """Return 1, 0 or NaN; None for a word that says none of these, or whose code contradicts it."""
    if coded := _CODED.fullmatch(word):
        code = float(coded[1])
        return code if _EVENTS.get(coded[2], code) == code else None
    return np.nan if _UNKNOWN.fullmatch(word) else _EVENTS.get(word)
