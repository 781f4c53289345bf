"""Columns that describe samples or features, given their types."""

import re
from collections.abc import Container

import numpy as np
import pandas as pd

from .._messages import some, warn
from .cells import Options, as_texts, logger
from .dates import as_iso_dates
from .numbers import FULL_WIDTH, MISSING, decimal_mark, is_number, to_number

# TCGA puts the reason for a gap in brackets, and the GDC writes two dashes.
_NO_VALUE = re.compile(r"(?i)\[(not \w+|unknown|discrepancy|pending)\]|'--")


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
                column = _typed(as_iso_dates(column, where), where, decimal)
                _warn_of_slips(column, where)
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
    levels, missing = texts.unique(), {*MISSING, *(options.missing or ())}
    wide = {level: level.translate(FULL_WIDTH) for level in levels if not level.isascii()}
    gaps = [level for level in levels if level in missing or _NO_VALUE.fullmatch(level)]
    return (
        (texts.map(lambda text: wide.get(text, text)) if wide else texts)
        .astype(object)
        .mask(texts.isin(gaps))
    )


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
    # In the order that saving would give them, with "2" before "10".
    levels = texts.dropna().unique()
    order = sorted(levels, key=lambda level: re.sub(r"\d+", lambda run: run[0].zfill(20), level))
    return pd.Series(pd.Categorical(texts, categories=pd.Index(order, dtype=object)), index=texts.index)


def _warn_of_slips(column: pd.Series, label: str) -> None:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return
    levels = column.cat.categories
    words = [level for level in levels if not is_number(level)]
    if 0 < len(words) <= len(levels) / 10 and "chr" not in label.casefold():
        warn(
            f"The numbers in {label} are taken as categories, because it also holds {some(words, 3)}. If "
            "that means that there is no value, name it with missing=."
        )
    folded = pd.Series([level.casefold() for level in levels], index=levels, dtype=object)
    if len(levels) <= len(column) / 2 and not folded.is_unique:
        alike = folded.index[folded.duplicated(keep=False)]
        warn(f"Some values in {label} differ only in case, and count as different: {some(alike)}.")
