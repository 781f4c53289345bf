"""Columns that describe samples or features, given their types."""

import re
from collections.abc import Container

import numpy as np
import pandas as pd

from .._messages import decide, option, some, warn
from .._text import dates, in_natural_order
from .cells import Options, as_texts, logger
from .numbers import FULL_WIDTH, MISSING, decimal_mark, is_number, to_number

# TCGA puts the reason for a gap in brackets, and the GDC writes two dashes.
_NO_VALUE = re.compile(r"(?i)\[(not \w+|unknown|discrepancy|pending)\]|'--")
_UNKNOWN = re.compile(r"(?i)unk(nown)?|missing|none|not[ _]\w+|n[./]?[ad]\.?|[-–—.?]+")
_GENOTYPE = re.compile(r"(?i)(([a-z]+)/?\2[ ;]?)+")
_DATE = re.compile(r"\d{1,2}[-/. ]\w{1,9}[-/. ]\d{4}|\d{4}[-/.]\d{1,2}[-/.]\d{1,2}")
_ORDERS = ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d-%B-%Y")


def typed(
    table: pd.DataFrame,
    label: str,
    options: Options,
    decimal: str | None,
    *,
    quiet: Container[str] = (),
    categorical: Container[str] = (),
) -> pd.DataFrame:
    """Turn columns of text into numbers, booleans or categories, under names that can be saved.

    The ``quiet`` columns were written by a program, so they are not searched for slips.
    """
    columns: dict[str, pd.Series] = {}
    for heading, column in table.items():
        if pd.api.types.is_object_dtype(column) or isinstance(column.dtype, pd.StringDtype):
            column, where = _texts(column, options), f"column {heading!r} of {label}"
            if heading in categorical:
                column = _categories(column)
            elif heading in quiet:
                column = _typed(column, where, decimal or ".")
            else:
                column = _in_one_case(_without_unknowns(column, where), where)
                column = _typed(_as_iso_dates(column, where), where, decimal)
                _warn_of_words(column, where)
        if heading or column.notna().any():
            name = heading.replace("/", "|") or "unnamed"
            while name in (*columns, "_index", "."):
                name += "_"
            if name != heading:
                logger.info("Column %r of %s is called %r, so that it can be saved.", heading, label, name)
            columns[name] = column
    return pd.DataFrame(columns, index=table.index)


def _texts(column: pd.Series, options: Options) -> pd.Series:
    texts = as_texts(column)
    levels, missing = texts.unique(), {*MISSING, *options.missing}
    wide = {level: level.translate(FULL_WIDTH) for level in levels if not level.isascii()}
    gaps = [level for level in levels if level in missing or _NO_VALUE.fullmatch(level)]
    narrow = texts.map(lambda text: wide.get(text, text)) if wide else texts
    return narrow.astype(object).mask(texts.isin(gaps))


def _without_unknowns(texts: pd.Series, label: str) -> pd.Series:
    """Read a word such as "unknown" as missing, where the rest are more numbers than a grade has."""
    levels = texts.dropna().unique()
    words = [level for level in levels if not is_number(level)]
    if not words or len(levels) - len(words) < 5 or not all(map(_UNKNOWN.fullmatch, words)):
        return texts
    logger.info("Among the numbers in %s, %s is read as missing.", label, some(words))
    return texts.mask(texts.isin(words))


def _in_one_case(texts: pd.Series, label: str) -> pd.Series:
    """Give "Case" and "case" the commoner spelling. Genotypes, such as "AA" and "Aa", keep theirs."""
    levels = texts.value_counts().index
    if not 1 < len(levels) <= len(texts) / 2:
        return texts
    commonest = {level.casefold(): level for level in levels[::-1]}
    slips = {level: usual for level in levels if (usual := commonest[level.casefold()]) != level}
    if not slips or any(_GENOTYPE.fullmatch(level) for level in slips):
        return texts
    decide(
        f"In {label}, {some(slips)} count as {some(slips.values())}.",
        "If they differ, tell them apart by more than their case.",
    )
    return texts.map(lambda text: slips.get(text, text))


def _as_iso_dates(texts: pd.Series, label: str) -> pd.Series:
    """Write a column of dates as 2024-12-31. Leave other text, and dates that read in two ways."""
    levels = texts.dropna().unique()
    if not len(levels) or not all(map(_DATE.fullmatch, levels)):
        return texts
    dashed = pd.Series([re.sub(r"[/. ]", "-", level) for level in levels])
    parsed = (dates(dashed, order) for order in _ORDERS)
    readings = {tuple(times.dt.strftime("%Y-%m-%d")) for times in parsed if times is not None}
    if len(readings) > 1:
        warn(
            f"The dates in {label}, such as {levels[0]!r}, are taken as categories, because the day or the "
            "month could come first.",
            "Write them as 2024-12-31.",
        )
    if len(readings) != 1 or tuple(levels) in readings:
        return texts
    written = readings.pop()
    logger.info("The dates in %s are read so that %r is %s.", label, levels[0], written[0])
    return texts.map(dict(zip(levels, written, strict=True)))


def _typed(texts: pd.Series, label: str, decimal: str | None) -> pd.Series:
    levels = texts.dropna().unique()
    if all(is_number(level) and not re.fullmatch(r"0\d+|\d{16,}", level) for level in levels):
        mark = decimal or decimal_mark(levels, label) or "."
        numbers = {level: to_number(level, mark) for level in levels}
        if None not in numbers.values():
            values = texts.map(numbers).astype(np.float64)
            return values.astype(np.int64) if ((values % 1 == 0) & (values.abs() < 2**53)).all() else values
    if len(levels) and all(level.lower() in ("true", "false") for level in levels):
        truths = texts.str.lower().map({"true": True, "false": False})
        return truths.astype("boolean" if truths.isna().any() else bool)
    return _categories(texts)


def _categories(texts: pd.Series) -> pd.Series:
    order = in_natural_order(texts.dropna().unique())
    return pd.Series(pd.Categorical(texts, categories=pd.Index(order, dtype=object)), index=texts.index)


def _warn_of_words(column: pd.Series, label: str) -> None:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return
    levels = column.cat.categories
    words = [level for level in levels if not is_number(level)]
    if 0 < len(words) <= len(levels) / 10 and "chr" not in label.casefold():
        warn(
            f"The numbers in {label} are taken as categories, because it also holds {some(words, 3)}.",
            f"If that means that there is no value, name it with {option('missing')}.",
        )
