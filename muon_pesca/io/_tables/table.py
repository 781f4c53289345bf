"""Sorting a table's cells into measurements and annotations."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Mask
from ..._messages import some, unknown, warn
from .cells import Cells, Options, as_text, logger
from .headings import is_annotation, is_total, may_hold_names, names_samples
from .numbers import BELOW_LIMIT, MISSING_NUMBER, decimal_mark, is_number, to_number

# A column of these is no annotation, so it is refused and not set aside.
_NEARLY_NUMBER = re.compile(r"[-+]?[\d.,]+ ?%|\([\d.,]+\)|[>~] ?[\d.,]+")
_TRUTHS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Table:
    """A table in the direction of its file, before it is known where the samples are."""

    label: str
    columns: pd.Index
    values: Array
    #: Text with a row for each row of ``values``, and text with a row for each of its columns.
    beside: pd.DataFrame
    above: pd.DataFrame
    decimal: str | None


@dataclass(frozen=True)
class _Column:
    """A column's numbers, and where it has any, the cells that hold something else."""

    numbers: Array
    words: pd.Series | None = None


def sort_cells(cells: Cells, options: Options) -> Table:
    """Keep what is neither empty nor a note, and refuse a word among the numbers."""
    header, body = cells.header, cells.body
    if body.empty:
        raise ValueError(f"Found no values below the header of {cells.label}.")
    given = [*(options.annotations or ()), *([options.names] if options.names is not None else [])]
    headings = [name.strip() for name in header]
    for name in given:
        if name not in headings:
            raise KeyError(unknown("column", name, headings, where=cells.label))
    series = {
        place: column
        for place, (_, column) in enumerate(body.items())
        if headings[place] or any(as_text(cell).strip() for cell in column)
    }
    first = _first_of_names(series, headings)
    guessing = options.annotations is None
    aside = {
        place
        for place in series
        if place == first or headings[place] in given or (guessing and is_annotation(headings[place]))
    }
    missing = {*MISSING_NUMBER, *(options.missing or ())}
    rest = {place: column for place, column in series.items() if place not in aside}
    decimal = cells.decimal or decimal_mark(_texts(rest), cells.label)
    parsed = {place: _parse(column, missing, decimal or ".") for place, column in rest.items()}
    measured = _measured(parsed)
    if not measured:
        raise ValueError(
            f"Found no column of numbers in {cells.label}, whose header is {some(headings)}. Check "
            "separator= and skip_rows=, or give a table that only describes the samples with metadata=."
        )
    unnamed = [place + 1 for place in measured if not headings[place]]
    if unnamed:
        raise ValueError(
            f"Column {unnamed[0]} of {cells.label} has numbers but no name. Name it, or remove it."
        )

    n_fractions = sum(is_number(headings[place]) and not headings[place].isdecimal() for place in measured)
    if 2 * n_fractions > len(measured) and headings[first] and not may_hold_names(headings[first]):
        warn(
            f"The header of {cells.label} looks like values: {some(headings)}. If it is, add a row of names."
        )

    values = np.empty((len(measured), len(body)))
    for row, column in zip(values, measured.values(), strict=True):
        row[:] = column.numbers
    values = values.T
    for code in (to_number(text, decimal or ".") for text in options.missing or ()):
        if code is not None:
            values[values == code] = np.nan
    others = [place for place in series if place not in measured]
    beside = pd.DataFrame(
        {place: series[place].astype(object).map(as_text) for place in others}, dtype=object
    )
    beside.columns = pd.Index([headings[place] for place in others], dtype=object)
    columns = pd.Index([header[place] for place in measured], dtype=object)
    words = {n: column.words for n, column in enumerate(measured.values()) if column.words is not None}
    described, above = _read_words(words, values, beside.iloc[:, 0], columns, cells.label)

    kept = ~described & ~_notes(values, beside)
    totals = np.array([is_total(name) for name in beside.iloc[:, 0][kept].iloc[-2:]], dtype=bool)
    total_rows = np.flatnonzero(kept)[-2:][totals]
    total_columns = [n for n in range(len(columns))[-2:] if guessing and is_total(columns[n])]
    if len(total_rows) or total_columns:
        names = [*beside.iloc[total_rows, 0], *columns[total_columns]]
        warn(
            f"Left {some(names)} out of {cells.label}, as a summary of the rest. Rename it if it was "
            "measured."
        )
        kept[total_rows] = False
        values, columns = np.delete(values, total_columns, axis=1), columns.delete(total_columns)
        above = above.drop(index=total_columns).reset_index(drop=True)
    if not kept.all():
        values, beside = values[kept], beside[kept].reset_index(drop=True)
    if not values.size:
        raise ValueError(f"Found no values below the header of {cells.label}.")
    return Table(cells.label, columns, values, beside, above, decimal)


def _first_of_names(columns: dict[int, pd.Series], headings: list[str]) -> int:
    """Return the first column, unless it holds numbers and the names come later."""
    first = min(columns, default=0)
    if columns and headings[first] not in ("", "Unnamed: 0") and not may_hold_names(headings[first]):
        cells = [as_text(cell).strip() for cell in columns[first].iloc[:100]]
        if all(is_number(cell) or cell in MISSING_NUMBER for cell in cells):
            has_fractions = not is_annotation(headings[first]) and any("." in c or "," in c for c in cells)
            for place, column in columns.items():
                if may_hold_names(headings[place]):
                    has_words = not all(is_number(as_text(cell)) for cell in column.iloc[:100])
                    if has_fractions or has_words or names_samples(headings[place]):
                        return place
    return first


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _texts(columns: dict[int, pd.Series]) -> set[str]:
    """Return the numbers that are still text, in the columns that mostly hold numbers."""
    found: set[str] = set()
    for column in columns.values():
        if not _is_numeric(column):
            texts = [cell for cell in column.unique() if isinstance(cell, str)]
            numbers = [text for text in texts if is_number(text)]
            found.update(numbers if 2 * len(numbers) >= len(texts) else ())
    return found


def _parse(column: pd.Series, missing: set[str], decimal: str) -> _Column:
    if _is_numeric(column):
        return _Column(column.to_numpy(dtype=np.float64, na_value=np.nan))
    cells = column.to_numpy(dtype=object)
    numbers, words = np.full(len(cells), np.nan), {}
    for row, cell in enumerate(cells):
        if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
            numbers[row] = cell
        elif (text := as_text(cell).strip()) not in missing:
            number = to_number(text, decimal)
            if number is None:
                words[row] = text
            else:
                numbers[row] = number
    return _Column(numbers, pd.Series(words, dtype=object) if words else None)


def _measured(columns: dict[int, _Column]) -> dict[int, _Column]:
    """Return the columns of measurements. True and false count where there are no numbers but 0 and 1."""

    def holds_numbers(column: _Column) -> bool:
        if column.words is None:
            return True
        words = [word for word in column.words if not BELOW_LIMIT.fullmatch(word)]
        n_numbers = int(np.count_nonzero(~np.isnan(column.numbers)))
        if all(map(_NEARLY_NUMBER.fullmatch, words)):
            return True
        # One or two words over and over, such as "Filtered", stand for values however many they are.
        return n_numbers >= len(words) or (n_numbers > 0 and len(set(words)) <= 2)

    found = {place: column for place, column in columns.items() if holds_numbers(column)}
    if all(np.isin(column.numbers[~np.isnan(column.numbers)], (0, 1)).all() for column in found.values()):
        for place, column in columns.items():
            if column.words is not None:
                truths = column.words.str.lower().map(_TRUTHS)
                if truths.notna().all():
                    column.numbers[truths.index] = truths
                    found[place] = _Column(column.numbers)
    return dict(sorted(found.items()))


def _read_words(
    words: dict[int, pd.Series], values: Array, rows: pd.Series, columns: pd.Index, label: str
) -> tuple[Mask, pd.DataFrame]:
    """Return the rows that hold words in place of numbers, and those words as annotations of the columns."""
    described, above = np.zeros(len(values), dtype=bool), pd.DataFrame(index=range(len(columns)))
    if not words:
        return described, above
    cells = pd.concat(words).rename_axis(["column", "row"]).rename("word").reset_index()
    low = cells["word"].map(lambda word: BELOW_LIMIT.fullmatch(word) is not None).to_numpy(dtype=bool)
    if low.any():
        warn(
            f"{low.sum():,} values in {label} are below a limit of detection "
            f"({some(cells['word'][low].unique(), 3)}), and are read as missing. Fit with detection_limit=, "
            "so that they count as low and not as unknown."
        )
    numbered = np.flatnonzero(~np.isnan(values).all(axis=1))
    for row, found in cells[~low].groupby("row"):
        described[row], name = True, rows.iloc[row].strip()
        repeats_header = (
            len(found) > 1 and (found["word"].to_numpy() == columns[found["column"]].str.strip()).all()
        )
        if repeats_header or (name.startswith("#") and np.isnan(values[row]).all()):
            continue
        if len(numbered) and row < numbered[0]:
            above[name] = found.set_index("column")["word"].reindex(above.index, fill_value="")
        elif len(numbered) and row > numbered[-1]:
            warn(f"Left out the row {name!r} at the end of {label}, which holds words and no numbers.")
        else:
            column, _, word = found.iloc[0]
            raise ValueError(
                f"{word!r} in {label}, at row {name!r} and column {columns[column]!r}, is not a number. "
                "Correct it, name it with missing= if it means that there is no value, or name the column "
                "with annotations= if it is no measurement."
            )
    if len(above.columns):
        logger.info("In %s, these rows hold no numbers and are annotations: %s.", label, some(above.columns))
    return described, above


def _notes(values: Array, beside: pd.DataFrame) -> Mask:
    """Mark empty rows, comments, and sentences below the table."""
    notes = np.zeros(len(values), dtype=bool)
    blank = np.flatnonzero(np.isnan(values[:, 0]))
    blank = blank[np.isnan(values[blank]).all(axis=1)]
    at_end = blank == np.arange(len(values) - len(blank), len(values))
    for row, last, cells in zip(blank, at_end, beside.to_numpy()[blank], strict=True):
        text = " ".join(cells).strip()
        notes[row] = (
            not any(map(str.isalnum, text)) or text.startswith("#") or (last and " " in cells[0].strip())
        )
        # pandas puts the name of the index on a row of its own.
        notes[row] |= row == 0 and may_hold_names(text)
    return notes
