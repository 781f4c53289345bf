"""Dates as people write them, brought into the one form that is sorted rightly and can be saved."""

import re

import pandas as pd

from .._messages import warn
from .cells import logger

_DATE = re.compile(r"\d{1,2}[-/. ]\w{1,9}[-/. ]\d{4}|\d{4}[-/.]\d{1,2}[-/.]\d{1,2}")
_ORDERS = ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d-%B-%Y")


def as_iso_dates(texts: pd.Series, label: str) -> pd.Series:
    """Write a column of dates as 2024-12-31. Leave other text, and dates that read in two ways."""
    levels = texts.dropna().unique()
    if not len(levels) or not all(map(_DATE.fullmatch, levels)):
        return texts
    dashed = [re.sub(r"[/. ]", "-", level) for level in levels]
    parsed = (pd.to_datetime(dashed, format=order, errors="coerce") for order in _ORDERS)
    readings = {tuple(dates.strftime("%Y-%m-%d")) for dates in parsed if not dates.hasnans}
    if len(readings) > 1:
        warn(
            f"The dates in {label}, such as {levels[0]!r}, are taken as categories, because the day or the "
            "month could come first. Write them as 2024-12-31."
        )
    if len(readings) != 1 or tuple(levels) in readings:
        return texts
    dates = readings.pop()
    logger.info("The dates in %s are read so that %r is %s.", label, levels[0], dates[0])
    return texts.map(dict(zip(levels, dates, strict=True)))
