"""Sorting a table's cells into measurements and annotations."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, takewhile

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._messages import decide, option, some
from .cells import Cells, Options, as_text, as_texts, logger
from .numbers import BELOW_LIMIT, MISSING_NUMBER, decimal_mark, is_number, to_number
from .usual_headings import (
    COUNTERS,
    describes_samples,
    is_annotation,
    is_total,
    may_hold_names,
    names_samples,
)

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
    #: The annotations that the file's layout or format names as such.
    aside: tuple[str, ...] = ()
    #: If any cells are marked as too low to detect, their words, in the shape of ``values``.
    marks: Array | None = None

    def without_columns(self, places: Sequence[int]) -> "Table":
        above = self.above.drop(index=list(places)).reset_index(drop=True)
        values = np.delete(self.values, places, axis=1)
        marks = None if self.marks is None else np.delete(self.marks, places, axis=1)
        return replace(self, columns=self.columns.delete(places), values=values, above=above, marks=marks)

    def without_rows(self, left: Mask) -> "Table":
        if not left.any():
            return self
        beside = self.beside[~left].reset_index(drop=True)
        marks = None if self.marks is None else self.marks[~left]
        return replace(self, values=self.values[~left], beside=beside, marks=marks)


@dataclass(frozen=True)
class _Column:
    """A column's numbers, and where it has any, the cells that hold something else."""

    numbers: Array
    words: pd.Series | None = None


def sort_cells(cells: Cells, options: Options) -> Table:
    """Keep what is neither empty nor a note, and refuse a word among the numbers."""
    header, body = cells.header, cells.body
    check_has_values(body.size, cells.label)
    given = [*(options.annotations or ()), *([options.names] if options.names is not None else [])]
    headings = cells.headings
    series = {
        place: column
        for place, (_, column) in enumerate(body.items())
        if headings[place] or any(as_text(cell).strip() for cell in column)
    }
    first = _first_of_names(series, headings)
    for name in given:
        if name not in headings and (name == options.names or name not in set(as_texts(series[first]))):
            cells.check_has(name)
    guessing, known = options.annotations is None, {*given, *cells.aside}
    aside = {
        place
        for place in series
        if place == first or headings[place] in known or (guessing and is_annotation(headings[place]))
    }
    rest = {place: column for place, column in series.items() if place not in aside}
    decimal = cells.decimal or decimal_mark(_texts(rest), cells.label)
    parsed = {place: _parse(column, options, decimal) for place, column in rest.items()}
    measured = _measured(parsed)
    if not measured:
        raise ValueError(
            f"Found no column of numbers in {cells.label}, whose header is {some(headings)}. Check "
            f"{option('separator')} and {option('skip_rows')}, or give a table that only describes the "
            f"samples with {option('metadata')}."
        )
    if unnamed := [place + 1 for place in measured if not headings[place]]:
        raise ValueError(
            f"Column {unnamed[0]} of {cells.label} has numbers but no name. Name it, or remove it."
        )

    n_fractions = sum(is_number(headings[place]) and not headings[place].isdecimal() for place in measured)
    if 2 * n_fractions > len(measured) and headings[first] and not may_hold_names(headings[first]):
        decide(
            f"The numbers in the first row of {cells.label} are taken as names: {some(headings)}.",
            "If they are values, add a row of names.",
        )

    values = np.empty((len(measured), len(body)))
    for row, column in zip(values, measured.values(), strict=True):
        row[:] = column.numbers
    values = values.T
    _mask_codes(values, options, decimal)
    others = [place for place in series if place not in measured]
    beside = pd.DataFrame(
        {place: series[place].astype(object).map(as_text) for place in others}, dtype=object
    )
    beside.columns = pd.Index([headings[place] for place in others], dtype=object)
    columns = pd.Index([header[place] for place in measured], dtype=object)
    words = {n: column.words for n, column in enumerate(measured.values()) if column.words is not None}
    described, above = _read_words(words, values, beside.iloc[:, 0], columns, cells.label)
    for label, texts in cells.described.items():
        above[label] = pd.Series([texts[place] for place in measured], dtype=object)
    quiet, marks = (*cells.aside, *cells.described), _marks(words, values.shape)
    table = Table(cells.label, columns, values, beside, above, decimal, quiet, marks)
    table = _without_summaries(
        _with_coded_rows(table.without_rows(described | _notes(values, beside, marks)), options), guessing
    )
    check_has_values(table.values.size, cells.label)
    return table


def check_has_values(n_cells: int, label: str) -> None:
    if not n_cells:
        raise ValueError(f"Found no values below the header of {label}.")


def numbers_of(cells: Cells, heading: str, names: str, options: Options) -> tuple[Array, Array | None]:
    """Return one column's numbers and marks. The column ``names`` says in a message where a word stands."""
    column = cells.column(heading)
    decimal = cells.decimal or decimal_mark(_texts({0: column}), cells.label)
    parsed = _parse(column, options, decimal)
    parsed = _measured({0: parsed}).get(0, parsed)
    if parsed.words is not None:
        words = parsed.words[~_below_limit(parsed.words)]
        if len(words):
            raise _no_number(words.iloc[0], cells.column(names).iloc[words.index[0]], heading, cells.label)
    values = parsed.numbers.copy()
    _mask_codes(values, options, decimal)
    marks = _marks({} if parsed.words is None else {0: parsed.words}, (len(values), 1))
    return values, None if marks is None else marks[:, 0]


def _mask_codes(values: Array, options: Options, decimal: str | None) -> None:
    for code in (to_number(text, decimal or ".") for text in options.missing):
        if code is not None:
            values[values == code] = np.nan


def _with_coded_rows(table: Table, options: Options) -> Table:
    """Make annotations of the rows of numbers that were named, or else of first rows with a usual heading."""
    names = table.beside.iloc[:, 0]
    if options.annotations is None:
        rows = list(range(len(list(takewhile(describes_samples, names)))))
    else:
        rows = np.flatnonzero(names.isin(set(options.annotations).difference(table.beside))).tolist()
    if not rows or len(rows) == len(names):
        return table
    if options.annotations is None:
        decide_annotations("By their names, these rows", names.iloc[rows], table.label)
    coded = {names.iloc[row].strip(): as_texts(pd.Series(table.values[row])) for row in rows}
    return replace(
        table.without_rows(np.isin(np.arange(len(names)), rows)), above=table.above.assign(**coded)
    )


def decide_annotations(subject: str, names: Iterable[str], label: str) -> None:
    decide(
        f"{subject} of {label} are taken as annotations and not fitted: {some(names)}.",
        f"If some are measurements, list only the others with {option('annotations')}.",
    )


def _without_summaries(table: Table, guessing: bool) -> Table:
    """Leave out totals at the end, and the counters of reads that belong to no gene."""

    def summaries(names: Sequence[str], totals: bool) -> list[int]:
        counters = [n for n, name in enumerate(names) if COUNTERS.fullmatch(name)]
        return sorted({*counters, *(n for n in range(len(names))[-2:] if totals and is_total(names[n]))})

    names = table.beside.iloc[:, 0]
    rows, columns = summaries(names.tolist(), True), summaries(table.columns.tolist(), guessing)
    # MS-DIAL ends with statistics of each class, and says so above them.
    columns = sorted({*columns, *np.flatnonzero(table.above.isin(["Average", "Stdev"]).any(axis=1))})
    if rows or columns:
        decide(
            f"Left {some([*names.iloc[rows], *table.columns[columns]])} out of {table.label}, as a summary "
            "of the rest.",
            "Rename it if it was measured.",
        )
        table = table.without_rows(np.isin(np.arange(len(names)), rows))
    return table.without_columns(columns) if columns else table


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
    written: set[str] = set()
    for column in columns.values():
        if not _is_numeric(column):
            texts = [cell for cell in column.unique() if isinstance(cell, str)]
            numbers = [text for text in texts if is_number(text)]
            written.update(numbers if 2 * len(numbers) >= len(texts) else ())
    return written


def _parse(column: pd.Series, options: Options, decimal: str | None) -> _Column:
    if _is_numeric(column):
        return _Column(column.to_numpy(dtype=np.float64, na_value=np.nan))
    cells, missing = column.to_numpy(dtype=object), {*MISSING_NUMBER, *options.missing}
    numbers, words = np.full(len(cells), np.nan), {}
    for row, cell in enumerate(cells):
        if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
            numbers[row] = cell
        elif (text := as_text(cell).strip()) not in missing:
            number = to_number(text, decimal or ".")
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

    measured = {place: column for place, column in columns.items() if holds_numbers(column)}
    if all(np.isin(column.numbers[~np.isnan(column.numbers)], (0, 1)).all() for column in measured.values()):
        for place, column in columns.items():
            if column.words is not None:
                truths = column.words.str.lower().map(_TRUTHS)
                if truths.notna().all():
                    column.numbers[truths.index] = truths
                    measured[place] = _Column(column.numbers)
    return dict(sorted(measured.items()))


def _read_words(
    words: dict[int, pd.Series], values: Array, rows: pd.Series, columns: pd.Index, label: str
) -> tuple[Mask, pd.DataFrame]:
    """Return the rows that hold words in place of numbers, and those words as annotations of the columns."""
    described, above = np.zeros(len(values), dtype=bool), pd.DataFrame(index=range(len(columns)))
    if not words:
        return described, above
    cells = pd.concat(words).rename_axis(["column", "row"]).rename("word").reset_index()
    low = _below_limit(cells["word"])
    numbered = np.flatnonzero(~np.isnan(values).all(axis=1))
    # Rows of codes, such as a class of 0 or 1, may stand among the rows of words.
    numbered = np.array(list(dropwhile(lambda row: describes_samples(rows.iloc[row]), numbered)))
    for row, in_row in cells[~low].groupby("row"):
        described[row], name = True, rows.iloc[row].strip()
        repeats_header = (
            len(in_row) > 1 and (in_row["word"].to_numpy() == columns[in_row["column"]].str.strip()).all()
        )
        if repeats_header or (name.startswith("#") and np.isnan(values[row]).all()):
            continue
        if len(numbered) and row < numbered[0]:
            above[name] = in_row.set_index("column")["word"].reindex(above.index, fill_value="")
        elif len(numbered) and row > numbered[-1]:
            logger.info("Left out the row %r at the end of %s, which holds no numbers.", name, label)
        else:
            column, _, word = in_row.iloc[0]
            raise _no_number(word, name, columns[column], label)
    if len(above.columns):
        logger.info("In %s, these rows hold no numbers and are annotations: %s.", label, some(above.columns))
    return described, above


def _below_limit(words: pd.Series) -> Mask:
    return words.map(lambda word: BELOW_LIMIT.fullmatch(word) is not None).to_numpy(dtype=bool)


def _marks(words: dict[int, pd.Series], shape: tuple[int, ...]) -> Array | None:
    low = {n: column[_below_limit(column)] for n, column in words.items()}
    if not any(map(len, low.values())):
        return None
    marks = np.full(shape, None)
    for n, column in low.items():
        marks[column.index, n] = column
    return marks


def _no_number(word: str, row: str, column: str, label: str) -> ValueError:
    return ValueError(
        f"{word!r} in {label}, at row {row!r} and column {column!r}, is not a number. Correct it, name it "
        f"with {option('missing')} if it means that there is no value, or name the column with "
        f"{option('annotations')} if it is no measurement."
    )


def _notes(values: Array, beside: pd.DataFrame, marks: Array | None) -> Mask:
    """Mark empty rows, comments, and sentences below the table."""
    notes = np.zeros(len(values), dtype=bool)
    blank = np.flatnonzero(np.isnan(values[:, 0]))
    blank = blank[np.isnan(values[blank]).all(axis=1)]
    if marks is not None:
        blank = blank[pd.isna(marks[blank]).all(axis=1)]
    at_end = blank == np.arange(len(values) - len(blank), len(values))
    for row, last, cells in zip(blank, at_end, beside.to_numpy()[blank], strict=True):
        text = " ".join(cells).strip()
        notes[row] = (
            not any(map(str.isalnum, text))
            or text.startswith(("#", "!"))
            or (last and " " in cells[0].strip())
        )
        # pandas puts the name of the index on a row of its own.
        notes[row] |= row == 0 and may_hold_names(text)
    return notes
