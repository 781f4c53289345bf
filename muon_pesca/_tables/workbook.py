"""Reading a sheet of an Excel workbook."""

import io
import re
import warnings
import zipfile
from datetime import datetime
from pathlib import Path
from typing import IO

import pandas as pd

from .._messages import some, unknown, warn
from .cells import Cells, Options, as_text, check_size, logger
from .formats import SHEETS
from .header import MARKER, find_header
from .numbers import is_number

_HEAD_ROWS = 200
# A cell takes about this much XML in the file, and this much memory as a Python object.
_XML_PER_CELL, _BYTES_PER_CELL = 30, 120
# Strict workbooks hold the same cells under other namespaces, which openpyxl does not know.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
# A formula without a value after it, unless it is of type "str" and so gave empty text.
_UNCALCULATED = re.compile(
    rb'<c (?![^>]*t="str")[^>]*?r="(\w+)"[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def read(path: Path, label: str, name: str, options: Options, *, all_text: bool) -> Cells:
    """Read the sheet that was asked for, the one called ``name``, or else the only one with a table."""
    with path.open("rb") as file, warnings.catch_warnings():
        # They are about styles and extensions, which hold no values.
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(
                    member.file_size for member in archive.infolist() if member.filename.endswith(".xml")
                )
        except zipfile.BadZipFile as error:
            raise ValueError(f"Cannot read {label} as a whole .xlsx workbook: {error}") from None
        check_size(label, size // _XML_PER_CELL, 1, _BYTES_PER_CELL)
        try:
            book = pd.ExcelFile(_transitional(file), engine="openpyxl")
        except Exception as error:  # another kind of archive can fail anywhere in openpyxl
            raise ValueError(f"Cannot read {label} as an .xlsx workbook: {error}") from error
        with book:
            sheet = _choose(book, label, name, options.sheet, all_text)
            label = f"sheet {sheet!r} of {label}"
            _check_formulas(book, sheet, label, options.skip_rows or 0)
            grid = _grid(book, sheet).iloc[options.skip_rows or 0 :]
    rows = _head(grid)
    start = next((n + 1 for n, row in enumerate(rows) if MARKER.match(row[0])), 0)
    found = find_header(rows[start:], label, is_first=options.skip_rows is not None and not start)
    position = start + found.position
    logger.info("Read %s, with its header in row %d.", label, grid.index[position] + 1)
    body = grid.iloc[position + 1 :].reset_index(drop=True)
    if not all_text:
        _warn_of_dates([*grid.iloc[position], *body.iloc[:, 0]], label)
    body = body.map(as_text) if all_text else body
    return Cells(label, found.names, body, options.decimal, rows[:position], sheet, found.steps, found.aside)


def _transitional(file: IO[bytes]) -> IO[bytes]:
    """Return the workbook, or a copy in the usual dialect if it is in the strict one."""
    with zipfile.ZipFile(file) as archive:
        if not _STRICT.search(archive.read("_rels/.rels")):
            return file
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as usual:
            for member in archive.namelist():
                usual.writestr(member, _STRICT.sub(_USUAL, archive.read(member)))
    return copy


def _check_formulas(book: pd.ExcelFile, sheet: str, label: str, n_skipped: int) -> None:
    """Refuse formulas that no spreadsheet has calculated, which would be read as empty cells."""
    with book.book[sheet]._get_source() as source:
        content = source.read()
    cells = [cell.decode() for cell in _UNCALCULATED.findall(content)] if b"<f" in content else []
    if cells := [cell for cell in cells if int(re.sub(r"\D", "", cell)) > n_skipped]:
        raise ValueError(
            f"The cells {some(cells)} in {label} hold formulas without their values. Open the workbook in "
            "Excel or LibreOffice and save it, which calculates them."
        )


def _grid(book: pd.ExcelFile, sheet: str, n_rows: int | None = None) -> pd.DataFrame:
    return pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=n_rows)


def _head(grid: pd.DataFrame) -> list[list[str]]:
    return [[as_text(cell) for cell in row] for row in grid.iloc[:_HEAD_ROWS].to_numpy()]


def _choose(book: pd.ExcelFile, label: str, name: str, wanted: str | None, all_text: bool) -> str:
    sheets = [str(sheet) for sheet in book.sheet_names]
    if wanted is not None:
        if wanted not in sheets:
            raise KeyError(unknown("sheet", wanted, sheets, where=label))
        return wanted
    for sheet in sheets:
        if sheet.casefold() == name.casefold() or len(sheets) == 1:
            return sheet
    for usual in SHEETS["metadata" if all_text else "values"]:
        if usual in sheets:
            return usual
    visible = [sheet for sheet in sheets if book.book[sheet].sheet_state == "visible"]
    tables = [sheet for sheet in visible if _has_table(_head(_grid(book, sheet, _HEAD_ROWS)), all_text)]
    if len(tables) != 1:
        raise ValueError(
            f"{len(tables)} sheets of {label} hold a table. Choose one of {some(tables or sheets, 30)} with "
            "sheet=."
        )
    return tables[0]


def _has_table(rows: list[list[str]], all_text: bool) -> bool:
    wide = [row for row in rows if sum(map(bool, row)) > 1]
    return sum(all_text or any(map(is_number, row[1:])) for row in wide) > 2


def _warn_of_dates(names: list[object], label: str) -> None:
    dates = [as_text(name) for name in names if isinstance(name, datetime)]
    if dates:
        warn(
            f"Some names in {label} are dates: {some(dates)}. Excel makes dates of genes such as MARCH1 and "
            "SEPT2. If it did here, restore them in cells formatted as text."
        )
