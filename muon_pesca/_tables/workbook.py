"""Reading a sheet of an Excel workbook."""

import io
import posixpath
import zipfile
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
from python_calamine import CalamineError, SheetVisibleEnum

from .._messages import option, some, unknown, warn
from .cells import Cells, Options, as_text, check_size, logger
from .formats import SHEETS
from .header import MARKER, find_header
from .numbers import is_number

_HEAD_ROWS = 200
# A cell takes about this much of the unpacked file, and this much memory as a Python object.
_STORED_PER_CELL, _BYTES_PER_CELL = 30, 120


def read(path: Path, label: str, name: str, options: Options, *, all_text: bool) -> Cells:
    """Read the sheet that was asked for, the one called ``name``, or else the only one with a table."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist() if member.filename.endswith(".xml"))
        check_size(label, size // _STORED_PER_CELL, 1, _BYTES_PER_CELL)
        with pd.ExcelFile(path, engine="calamine") as book:
            sheet = _choose(book, label, name, options.sheet, all_text)
            grid = _grid(book, sheet).iloc[options.skip_rows or 0 :]
    except (zipfile.BadZipFile, CalamineError) as error:
        raise ValueError(f"Cannot read {label} as a whole .xlsx workbook: {error}") from None
    label = f"sheet {sheet!r} of {label}"
    _check_formulas(path, sheet, label, options.skip_rows or 0)
    rows = _head(grid)
    start = next((n + 1 for n, row in enumerate(rows) if MARKER.match(row[0])), 0)
    top = find_header(rows[start:], label, is_first=options.skip_rows is not None and not start)
    position = start + top.position
    logger.info("Read %s, with its header in row %d.", label, grid.index[position] + 1)
    body = grid.iloc[position + 1 :].reset_index(drop=True)
    if all_text:
        body = body.map(as_text)
    else:
        _warn_of_dates([*grid.iloc[position], *body.iloc[:, 0]], label)
    return Cells(label, top.names, body, options.decimal, rows[:position], sheet, top.steps, top.aside)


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
    shown = {sheet.name for sheet in book.book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible}
    tables = [
        sheet
        for sheet in sheets
        if sheet in shown and _has_table(_head(_grid(book, sheet, _HEAD_ROWS)), all_text)
    ]
    if len(tables) != 1:
        raise ValueError(
            f"{len(tables)} sheets of {label} hold a table. Choose one of {some(tables or sheets, 30)} with "
            f"{option('sheet')}."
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
            "SEPT2.",
            "If it did here, restore them in cells formatted as text.",
        )


def _check_formulas(path: Path, sheet: str, label: str, n_skipped: int) -> None:
    """Refuse formulas that were never calculated, as when a script wrote them.

    Calamine gives them as empty.
    """
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{part}"))
            for part in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        entry = next(entry for entry in book.iterfind("*/{*}sheet") if entry.get("name") == sheet)
        key = next(value for name, value in entry.items() if name.endswith("}id"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        content = archive.read(posixpath.join("xl", target).lstrip("/"))
    if b"<f>" not in content and b"<f " not in content:
        return
    for _, row in ElementTree.iterparse(io.BytesIO(content)):
        if row.tag.endswith("}row"):
            for cell in row.iterfind("*[{*}f]") if int(row.get("r", n_skipped + 1)) > n_skipped else ():
                # A formula of type "str" may have given empty text.
                if not cell.findtext("{*}v") and cell.get("t") != "str":
                    raise ValueError(
                        f"Cell {cell.get('r')} in {label} holds a formula without its value. Open the "
                        "workbook in Excel or LibreOffice and save it, which calculates it."
                    )
            row.clear()
