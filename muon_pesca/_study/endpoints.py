"""Which headings of ``obs`` name the time to an event, which name the event, and which belong together."""

import re
from collections.abc import Iterable

import pandas as pd

from .columns import heading

_TIME_TO_EVENT = re.compile(
    r"\b(os|pfs|dfs|dss|rfs|efs|mfs|dmfs|drfs|css|pfi|dfi|tt[dtpref]|ttft|fu|lfu|t2\w+)(time|days|months|years)?\b"
    r"|surv(?!ey)|follow ?up|\b(time|day|week|month|year)s? ?(to|until)(?! (birth|diagnosis))(?!tal)"
)
_TIME = re.compile(r"time\b|\b(day|week|month|year)s\b|\bduration")
_AGE = re.compile(r"\bage\b|birth")
_EVENT = re.compile(r"\bstat(us)?\b|fustat|event|cens|died|dead|death|deceased|vital|relaps|recurr|progress")
_UNIT = re.compile(r"(day|week|month|year)s?\b")
# Without these words, a heading says what it is about.
_FORM = re.compile(
    rf"{_UNIT.pattern}|time\b|duration|stat(us)?\b|event|cens\w*|cnsr|indicator|flag|\b(tt|t2)(?=\w)"
    r"|(?<=free )surv\w*|\b(to|until|in|of|is|has|had|after|last|first|free|overall|patient)\b"
)
_ENDPOINTS = {
    "follow-up": r"l?fu|follow ?up|contact",
    "death": r"os|d|surv(ival|ived)?|death|died|dead|deceased|vital|alive|living",
    "progression": r"pfs|p|progress(ion|ed)",
    "recurrence": r"rfs|r|relapsed?|recurr(ence|ed)",
    "treatment": r"f?t|treat(ment|ed)",
    "disease": r"dfs|disease",
    "metastasis": r"d?mfs|metastasis",
    **{short: short for short in ("dss", "css", "efs", "pfi", "dfi", "drfs")},
}
# A bare "time" or "status" is about "". These go together where nothing fits better.
_GENERAL = ("", "follow-up", "death")


def is_time(column: pd.Series) -> bool:
    """Tell whether a column holds lengths of time, which may be censored."""
    text = heading(column.name)
    named = _TIME_TO_EVENT.search(text) or (_TIME.search(text) and not _AGE.search(text))
    return bool((column.dtype.kind == "m" or (named and column.dtype.kind in "iuf")) and column.nunique() > 3)


def is_event(name: object) -> bool:
    return bool(_EVENT.search(heading(name))) and _about(name) in ("", *_ENDPOINTS)


def likely_times(obs: pd.DataFrame) -> list[str]:
    """A heading may say so outright, as "OS_MONTHS" does. A mere "time" counts beside a column of events."""
    has_events = any(_EVENT.search(heading(name)) and obs[name].nunique() <= 3 for name in obs)
    return [
        name for name in obs if is_time(obs[name]) and (has_events or _TIME_TO_EVENT.search(heading(name)))
    ]


def names_an_endpoint(time: str) -> bool:
    """Tell "PFS_months" and "survival_from_surgery" from "time_to_freezing" and "followup_bmi"."""
    text = heading(time)
    known = _about(time) in _ENDPOINTS or re.search(r"surviv|death|\b(os|[pdre]fs)\b", text)
    return bool(known and _TIME_TO_EVENT.search(text))


def events_of(time: str, names: Iterable[str]) -> list[str]:
    """Return those of the columns of yes and no that are about the same endpoint as a time."""
    endpoint, names = _about(time), [name for name in names if len(heading(name)) > 1]
    same = [name for name in names if _about(name) == endpoint]
    if endpoint in _GENERAL:
        return same or [name for name in names if _about(name) in _GENERAL]
    # "treated" may be an arm of the study, and "smoking_status" does not censor "smoking_years".
    if endpoint in ("disease", "treatment"):
        same = [name for name in same if re.search("dfs|free|after|event|cens|tt", heading(name))]
    if _TIME_TO_EVENT.search(heading(time)):
        return same
    return [name for name in same if re.search("event|cens|relaps|recurr|progress", heading(name))]


def is_follow_up_of(name: str, time: str) -> bool:
    """Tell whether a column has the ends of the follow-up, in the unit of ``time``."""
    return _about(name) == "follow-up" and _UNIT.findall(heading(name)) == _UNIT.findall(heading(time))


def _about(name: object) -> str:
    rest = " ".join(_FORM.sub(" ", heading(name)).split())
    return next((end for end, words in _ENDPOINTS.items() if re.fullmatch(f"(({words}) ?)+", rest)), rest)
