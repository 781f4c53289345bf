"""Columns that describe samples or features, given their types."""

import re

import numpy as np
import pandas as pd

from ..._messages import some, warn
from .cells import Options, as_text, logger
from .numbers import MISSING, decimal_mark, is_number, to_number


def typed(table: pd.DataFrame, label: str, options: Options, decimal: str | None) -> pd.DataFrame:
    """Turn columns of text into numbers, booleans or categories, under names that can be saved."""
    columns: dict[str, pd.Series] = {}
    for heading, column in table.items():
        if pd.api.types.is_object_dtype(column) or isinstance(column.dtype, pd.StringDtype):
            column = _typed(
                column.astype(object).map(as_text), f"column {heading!r} of {label}", options, decimal
            )
        if heading or column.notna().any():
            name = heading.replace("/", "|") or "unnamed"
            while name in (*columns, "_index", "."):
                name += "_"
            if name != heading:
                logger.info("Column %r of %s is called %r, so that it can be saved.", heading, label, name)
            columns[name] = column
    return pd.DataFrame(columns, index=table.index)


def _typed(column: pd.Series, label: str, options: Options, decimal: str | None) -> pd.Series:
    texts = column.astype(object).str.strip()
    texts = texts.mask(texts.isin([*MISSING, *(options.missing or ())]))
    levels = texts.dropna().unique()
    words = [level for level in levels if not is_number(level)]
    if not words and not any(re.fullmatch(r"0\d+|\d{16,}", level) for level in levels):
        mark = decimal or decimal_mark(levels, label) or "."
        numbers = {level: to_number(level, mark) for level in levels}
        if None not in numbers.values():
            values = texts.map(numbers).astype(np.float64)
            return values.astype(np.int64) if ((values % 1 == 0) & (values.abs() < 2**53)).all() else values
    if len(levels) and all(level.lower() in ("true", "false") for level in levels):
        truths = texts.str.lower().map({"true": True, "false": False})
        return truths.astype("boolean" if truths.isna().any() else bool)
    if 0 < len(words) <= len(levels) / 10 and "chr" not in label.casefold():
        warn(
            f"The numbers in {label} are taken as categories, because it also holds {some(words, 3)}. If "
            "that means that there is no value, name it with missing=."
        )
    folded = pd.Series([level.casefold() for level in levels], index=levels, dtype=object)
    if len(levels) <= len(texts) / 2 and not folded.is_unique:
        alike = folded.index[folded.duplicated(keep=False)]
        warn(f"Some values in {label} differ only in case, and count as different: {some(alike)}.")
    # In the order that saving would give them, with "2" before "10".
    order = sorted(levels, key=lambda level: re.sub(r"\d+", lambda run: run[0].zfill(20), level))
    return pd.Series(pd.Categorical(texts, categories=pd.Index(order, dtype=object)), index=column.index)
