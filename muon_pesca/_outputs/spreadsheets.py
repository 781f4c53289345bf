"""Writing named tables as one workbook, or as a folder of CSV files."""

import csv
import math
import os
import re
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._files import check_holds_no_data, check_ours, replacing
from .._messages import either, some
from ..pl._style.text import writable

#: The table that lists the others, under these headings. In a folder it also tells which files are ours.
CONTENTS, HEADINGS = "contents", ["table", "description"]
_MOST_ROWS, _MOST_COLUMNS = 1_048_575, 16_384
_OTHER_FILES = re.compile(r"\.(csv|tsv|txt|xls[mb]?|ods|html?|h5\w*|hdf5|zarr|zip|gz|rds|parquet)", re.I)
# What a spreadsheet may run, and the apostrophe that guards it. A signed number is harmless.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)(\s*[=+@-]|['\t\r])")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def check_path(path: Path, overwrite: bool) -> None:
    """Refuse a path that is neither a workbook nor a folder for tables."""
    if is_workbook(path):
        check_holds_no_data(path)
        if not overwrite:
            check_ours(path, _is_our_workbook, "a workbook")
    elif _OTHER_FILES.fullmatch(path.suffix) or path.is_file():
        check_holds_no_data(path)
        raise ValueError(
            f"Cannot write {os.fspath(path)!r}: the results are several tables. End the name in .xlsx for a "
            "workbook, or name a folder for CSV files."
        )
    if not path.resolve().parent.is_dir():
        raise FileNotFoundError(f"Cannot write {os.fspath(path)!r}: its folder does not exist.")


def _is_our_workbook(path: Path) -> bool:
    """A sheet that the user has added makes it theirs."""
    with pd.ExcelFile(path, engine="calamine") as book:
        contents = book.parse(CONTENTS)
        return list(contents) == HEADINGS and set(book.sheet_names) <= {CONTENTS, *contents["table"]}


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    for name, table in tables.items():
        if len(table) > _MOST_ROWS or table.shape[1] > _MOST_COLUMNS:
            raise ValueError(
                f"The table {name!r} has {len(table):,} rows and {table.shape[1]:,} columns, which is more "
                "than Excel can hold. Name a folder in place of the workbook, to get CSV files."
            )
    with replacing(path) as temporary:
        options = {"constant_memory": True, "tmpdir": temporary.parent, "use_zip64": True}
        book = Workbook(content := BytesIO(), options)
        for name, table in tables.items():
            _add_sheet(book, name, table)
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None
        temporary.write_bytes(content.getbuffer())


def _add_sheet(book: Any, name: str, table: pd.DataFrame) -> None:
    sheet, widest = book.add_worksheet(name), 120 if name == CONTENTS else 45
    # With this format a cell stays text when it is edited.
    as_text, as_heading = (book.add_format({"num_format": "@", "bold": bold}) for bold in (False, True))
    sheet.freeze_panes("B2")
    for column, (heading, values) in enumerate(table.items()):
        texts = [str(heading), *(value for value in values.iloc[:200] if isinstance(value, str))]
        sheet.set_column(column, column, min(max(9, *map(len, texts)) + 2, widest))
        _write_text(sheet, 0, column, writable(heading), as_heading)
    for row, values in enumerate(table.itertuples(index=False, name=None), start=1):
        for column, value in enumerate(values):
            if isinstance(value, str):
                _write_text(sheet, row, column, writable(value), as_text)
            elif isinstance(value, float) and math.isinf(value):
                sheet.write_string(row, column, "Inf" if value > 0 else "-Inf", as_text)
            elif not pd.isna(value):
                sheet.write(row, column, value.item() if isinstance(value, np.generic) else value)


def _write_text(sheet: Any, row: int, column: int, text: str, look: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup of rich text, and copy it into the XML as it is.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], look)
    else:
        sheet.write_string(row, column, text, look)


def write_folder(tables: Mapping[str, pd.DataFrame], folder: Path, overwrite: bool) -> None:
    """Replace the tables of an earlier call once all new ones are whole, and touch no other file."""
    paths = {name: folder / f"{name}.csv" for name in tables}
    earlier = _listed_in(folder)
    foreign = [path.name for name, path in paths.items() if name not in earlier and path.exists()]
    if foreign and not overwrite:
        raise FileExistsError(
            f"Cannot write to {os.fspath(folder)!r}: it has {some(foreign)} from somewhere else, which would "
            f"be lost. Name a new folder, or {either('pass overwrite=True', 'give --overwrite')}."
        )
    is_new = not folder.exists()
    folder.mkdir(exist_ok=True)
    try:
        with ExitStack() as stack:
            for name, table in tables.items():
                temporary = stack.enter_context(replacing(paths[name]))
                _for_csv(table).to_csv(temporary, index=False, encoding="utf-8")
    except BaseException:
        if is_new:
            with suppress(OSError):
                folder.rmdir()
        raise
    for name in earlier - tables.keys():
        (folder / f"{name}.csv").unlink(missing_ok=True)


def _for_csv(table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy()
    for heading in table.select_dtypes(exclude="number"):
        table[heading] = table[heading].astype(object).map(_as_cell)
    return table.rename(columns=_as_cell)


def _as_cell(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        # R reads True as text, and TRUE as a truth value.
        return "TRUE" if value else "FALSE"
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _listed_in(folder: Path) -> set[str]:
    """Return the tables that an earlier call left in a folder."""
    with (
        suppress(OSError, ValueError, csv.Error),
        (folder / f"{CONTENTS}.csv").open(encoding="utf-8") as file,
    ):
        if next(rows := csv.reader(file), None) == HEADINGS:
            return {CONTENTS, *(row[0] for row in rows if row and row[0].isidentifier())}
    return set()
