"""Reading text files: the encoding, the separator and the header are found here, and pandas parses."""

import bz2
import codecs
import csv
import gzip
import lzma
import re
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice, repeat
from pathlib import Path
from typing import IO, Any

import pandas as pd

from .._messages import warn
from .cells import Cells, Options, check_size, logger
from .header import MARKER, find_header, is_comment
from .headings import may_hold_names
from .numbers import MISSING_NUMBER, decimal_mark, is_number

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_HEAD_LINES, _HEAD_CHARACTERS, _FEWEST_LINES = 500, 2**19, 6
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
_LONGEST_LINE, _NARROW = 2**27, 200


def read(path: Path, label: str, options: Options, *, all_text: bool) -> Cells:
    """Read a table. With ``all_text`` no column is turned into numbers."""
    try:
        encoding = options.encoding or _marked_encoding(path)
        try:
            return _read(path, label, options, encoding or "utf-8", all_text)
        except UnicodeDecodeError:
            if encoding is not None:
                raise
            return _read(path, label, options, "cp1252", all_text)
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"Cannot read {label} as text: {error}. Name its encoding with encoding=.") from None
    except (
        EOFError,
        zlib.error,
        lzma.LZMAError,
        gzip.BadGzipFile,
        csv.Error,
        pd.errors.ParserError,
    ) as error:
        raise ValueError(f"Cannot read {label}, which is damaged or has an unclosed quote: {error}") from None


def _read(path: Path, label: str, options: Options, encoding: str, all_text: bool) -> Cells:
    skipped = options.skip_rows or 0
    with _open(path, encoding) as file:
        opening, rest = _opening(islice(_lines(file, label), skipped, None))
        lines = _head(rest, label)
    separator = options.separator or _separator(lines)
    rows, ends = _split(lines, separator)
    found = find_header(rows, label, is_first=options.skip_rows is not None and not opening)
    position = found.position
    n_above = skipped + len(opening) + ends[position]
    below = [row for row in rows[position + 1 :] if _is_data(row)]
    header = _completed(found.names, below)
    with _open(path, encoding, n_above) as file:
        is_even = _is_even(file, len(header), separator, label)
    if not is_even:
        with _open(path, encoding, n_above) as file:
            _check_rows(_lines(file, label), n_above, len(header), separator, label)

    as_text = set(range(len(header))) if all_text else _text_columns(header, below)
    values = [cell for row in below for place, cell in enumerate(row) if all_text or place not in as_text]
    # Among whole numbers, 1.234 may well be a thousand; but not where commas separate, as they do in English.
    among_whole = separator != "," and any(re.fullmatch(r"[1-9]\d{0,2}", cell) for cell in values)
    doubted = "" if all_text else ",." if among_whole else ","
    decimal = options.decimal or decimal_mark(values, label, doubted=doubted)
    spaced = all(cell[:1] == " " for cell in lines[ends[position] - 1].split(separator)[1:])
    missing = [*MISSING_NUMBER, *(text for text in options.missing or () if not is_number(text))]
    parsing = _keeping_text(as_text, len(header), missing)
    with _open(path, encoding, n_above) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        body = pd.read_csv(
            _Padded(file, separator, len(header)),
            sep=separator,
            header=0,
            names=range(len(header)),
            usecols=None if is_even else range(len(header)),
            index_col=False,
            **parsing,
            decimal=decimal or ".",
            keep_default_na=False,
            skipinitialspace=separator == " " or spaced,
        )
    for place in parsing.get("converters", ()):
        body[place] = body[place].str[1:]
    logger.info(
        "Read %s as %s, separated by %s%s, with its header on line %d.",
        label,
        encoding.removesuffix("-sig").upper(),
        _SEPARATORS.get(separator, repr(separator)),
        ", with decimal commas" * (decimal == ","),
        n_above,
    )
    preamble = [*(row for line in opening for row in _split([line], separator)[0]), *rows[:position]]
    return Cells(label, header, body, decimal, preamble, described=found.steps, aside=found.aside)


def _keeping_text(places: set[int], width: int, missing: list[str]) -> dict[str, Any]:
    """Return pandas' arguments that read these columns as written, so that the gene NA is not missing."""
    if width > _NARROW:  # a list for each column would be slow, so the names get a mark before them
        return {"converters": dict.fromkeys(places, "'{}".format), "na_values": missing}
    gaps = {place: missing for place in range(width) if place not in places}
    return {"dtype": dict.fromkeys(places, object), "na_values": gaps}


class _Padded:
    """A file with a header of the right width before it. pandas takes the width from the first line."""

    def __init__(self, file: IO[str], separator: str, width: int) -> None:
        self._file, self._first = file, separator.join(f'"{n}"' for n in range(width)) + "\n"

    def read(self, size: int = -1) -> str:
        first, self._first = self._first, ""
        return first or self._file.read(size)

    def __iter__(self) -> Iterator[str]:
        return chain([self._first], self._file)


def _open(path: Path, encoding: str | None, n_skipped: int = 0) -> Any:
    with path.open("rb") as file:
        start = file.read(8)
    opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), open)
    if encoding is None:
        return opener(path, "rb")
    text = opener(path, "rt", encoding="utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding)
    for _ in range(n_skipped):
        text.readline()
    return text


def _marked_encoding(path: Path) -> str | None:
    with _open(path, None) as file:
        start = file.read(400)
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero byte of each digit and separator.
    for half, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if half.count(0) > max(len(half) / 2, 0.9 * start.count(0)):
            return encoding
    return "utf-8" if start.startswith(codecs.BOM_UTF8) else None


def _lines(file: IO[str], label: str) -> Iterator[str]:
    for line in iter(partial(file.readline, _LONGEST_LINE), ""):
        if len(line) == _LONGEST_LINE:
            raise ValueError(f"A line of {label} exceeds the limit of {_LONGEST_LINE:,} characters.")
        if "\0" in line:
            raise ValueError(f"Cannot read {label}: it is neither a text table nor an .xlsx workbook.")
        yield line


def _opening(lines: Iterator[str]) -> tuple[list[str], Iterator[str]]:
    """Return the description that ends in a marker, if the file has one, and the lines after it."""
    seen = []
    for line in lines:
        seen.append(line)
        if MARKER.match(line):
            return seen, lines
        if not seen[0].lstrip('"').startswith(("!", "^")):
            break
    return [], chain(seen, lines)


def _head(lines: Iterator[str], label: str) -> list[str]:
    head, size, n_plain = [], 0, 0
    for line in lines:
        head.append(line)
        if line.strip() and not line.startswith("#"):
            is_step = line.startswith(("\t\t", ",,", ";;"))
            size, n_plain = size + len(line) * (not is_step), n_plain + 1
        if n_plain == _HEAD_LINES or (size > _HEAD_CHARACTERS and n_plain >= _FEWEST_LINES):
            break
    if not n_plain:
        raise ValueError(f"Found no table in {label}: it is empty.")
    return head


def _split(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """Return the rows, and the line on which each ends."""
    # A note that lists thousands of samples would exceed the size of a cell.
    longest = csv.field_size_limit()
    lines = [
        line.replace(" ", separator) if line[0] in "#!" and len(line) > longest else line for line in lines
    ]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    found = [(row, reader.line_num) for row in reader]
    return [row for row, _ in found], [end for _, end in found]


def _is_data(row: list[str]) -> bool:
    return sum(bool(cell.strip()) for cell in row) > 1 and not is_comment(row)


def _separator(lines: list[str]) -> str:
    """Return the separator that gives the most rows of one width, the header included."""
    scores = {}
    for separator in _SEPARATORS:
        try:
            widths = [len(row) for row in _split(lines, separator)[0] if _is_data(row)]
        except csv.Error:  # a whole line in one cell
            continue
        if widths:
            ((width, count),) = Counter(reversed(widths)).most_common(1)
            scores[separator] = count + (widths[max(widths.index(width) - 1, 0)] == width - 1)
            if separator == "\t":  # no accident, even in rows of different widths
                scores[separator] = len(widths)
    # Names have spaces too often for spaces to win narrowly.
    scores[" "] = scores.get(" ", 0) // 2
    return max(_SEPARATORS, key=lambda separator: scores.get(separator, 0))


def _completed(header: list[str], rows: list[list[str]]) -> list[str]:
    """Give R's header, which has no cell above the row names, that cell. Drop empty cells at the end."""
    longer = [row for row in rows if len(row) == len(header) + 1]
    if len(longer) > len(rows) / 2 and any(row[-1].strip() for row in longer):
        return ["", *header]
    while not header[-1].strip() and not any("".join(row[len(header) - 1 :]).strip() for row in rows):
        header = header[:-1]
    return header


def _is_even(file: IO[str], width: int, separator: str, label: str) -> bool:
    """Tell quickly whether all rows have the header's width, and no quotes."""
    n_rows = 0
    while block := file.read(_HEAD_CHARACTERS) + file.readline(_LONGEST_LINE):
        lines = block.removesuffix("\n").split("\n")
        if '"' in block or "\0" in block or set(map(str.count, lines, repeat(separator))) != {width - 1}:
            return False
        n_rows += len(lines)
        check_size(
            label if len(block) < _HEAD_CHARACTERS else f"just the first rows of {label}", n_rows, width
        )
    return True


def _check_rows(lines: Iterator[str], number: int, width: int, separator: str, label: str) -> None:
    """Refuse a table that is too large, or whose rows do not match its header: pandas would pad them.

    Short rows pass if no row ends in an empty cell, since those have then been trimmed.
    """
    n_rows, step = 0, max(2**20 // width, 1)
    short, padded, empty_end = [], False, separator + "\n"
    for line in lines:
        number, n_rows = number + 1, n_rows + 1
        if n_rows % step == 0:
            check_size(f"just the first rows of {label}", n_rows, width)
        if line.count(separator) == width - 1 and ('"' not in line or _quotes_are_plain(line, separator)):
            padded = padded or line.endswith(empty_end)
            continue
        reader = csv.reader(chain([line], lines), delimiter=separator, skipinitialspace=True)
        row = next(reader)
        is_note = not "".join(row[1:]).strip() or (is_comment(row) and not any(map(is_number, row[1:])))
        if not is_note and (len(row) < width or "".join(row[width:]).strip()):
            short.append(
                f"Line {number:,} of {label}, which starts with {row[0][:40]!r}, has {len(row):,} cells"
            )
            if len(row) > width or not line.endswith("\n") or not row[-1].strip():
                raise _uneven(short[-1], width, separator)
        number += reader.line_num - 1
    if short and (padded or separator == " " or (len(short) == 1 and separator != "\t")):
        raise _uneven(short[0], width, separator)
    if short:
        warn(
            f"{short[0]}, and the header has {width:,}. The last cells of such rows ({len(short):,} in all) "
            "are read as empty. If a cell was lost further left, restore it."
        )
    check_size(label, n_rows, width)


def _uneven(line: str, width: int, separator: str) -> ValueError:
    return ValueError(
        f"{line}, and the header has {width:,}. Check that the file is whole and that names with "
        f"{_SEPARATORS.get(separator, 'the separator')} are in quotes, or give separator= or skip_rows=."
    )


def _quotes_are_plain(line: str, separator: str) -> bool:
    pieces = line.split('"')
    return len(pieces) % 2 == 1 and separator not in "".join(pieces[1::2])


def _text_columns(header: list[str], rows: list[list[str]]) -> set[int]:
    """Return the columns that may hold names, in which 007 and NA must stay as they are."""
    first = min((next(n for n, cell in enumerate(row) if cell.strip()) for row in rows), default=0)
    places = {
        first,
        *(
            place
            for place, name in enumerate(header)
            if may_hold_names(name) or name.lower() in ("view", "group")
        ),
    }
    counts = Counter(
        place
        for row in rows
        for place, cell in enumerate(row[: len(header)])
        if not _PLAIN_NUMBER.fullmatch(cell)
        and (re.fullmatch(r"0\d+", cell) or not (is_number(cell) or cell.strip() in MISSING_NUMBER))
    )
    return places | {place for place, count in counts.items() if count > len(rows) / 2}
