"""Columns of ``obs`` that the analyses of a fit need: censored times, and who the samples belong to."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._core.arrays import Array, Index
from .._messages import quote, some
from .containers import obs_column

_EVENTS = {"true": 1.0, "1": 1.0, "1.0": 1.0, "false": 0.0, "0": 0.0, "0.0": 0.0}


class Survival(NamedTuple):
    """Both are NaN for a sample that lacks either."""

    times: Array
    #: 1 if the event took place at that time, and 0 if the follow-up ended without it.
    events: Array


def read_survival(data: MuData | AnnData, columns: Any) -> Survival:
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
    values = column.astype(object).where(column.notna(), np.nan).infer_objects()
    if values.dtype.kind == "m":
        values = values / pd.Timedelta(days=1)
    if values.dtype.kind not in "iuf" and values.notna().any():
        raise TypeError(
            f"The survival times in {column.name!r} must be numbers or durations, but it holds "
            f"{some(values.dropna().unique(), 3)}. Name the time first and the event second, and subtract "
            "the start of the follow-up from dates."
        )
    times = values.to_numpy(dtype=float, na_value=np.nan)
    if (wrong := (times < 0) | np.isinf(times)).any():
        raise ValueError(
            f"The survival time in {column.name!r} is {quote(times[wrong][0])} for sample "
            f"{quote(column.index[wrong][0])}. Give a time of 0 or more, or NaN if it is unknown."
        )
    return times


def _events(column: pd.Series) -> Array:
    codes, levels = pd.factorize(column)
    if wrong := [level for level in levels if str(level).lower() not in _EVENTS]:
        raise ValueError(
            f"The events in {column.name!r} must be True or 1 where the event took place, and False or 0 "
            f"where the time is censored, but it holds {some(wrong, 3)}. Recode it, and name the time first "
            "and the event second."
        )
    # The code of a missing value is -1.
    return np.array([*(_EVENTS[str(level).lower()] for level in levels), np.nan])[codes]


def subject_codes(data: MuData | AnnData, name: str) -> Index:
    """Number the subjects; -1 is a sample whose subject is unknown."""
    return pd.factorize(obs_column(data, name))[0].astype(np.intp)


def varies_within(subjects: Index, values: Array) -> bool:
    """Tell whether any subject's rows differ."""
    _, first, owners = np.unique(subjects, return_index=True, return_inverse=True)
    return not np.array_equal(values, values[first][owners])


def subject_means(subjects: Index, values: Array) -> Array:
    """Return a row per subject that occurs, in the order of their numbers."""
    _, first = np.unique(subjects, return_index=True)
    # Taken from each subject's first row, so that rounding cannot split tied values that never vary.
    start = values[first]
    steps = pd.DataFrame(values - start[np.searchsorted(subjects[first], subjects)])
    return start + steps.groupby(subjects).mean().to_numpy().reshape(start.shape)
