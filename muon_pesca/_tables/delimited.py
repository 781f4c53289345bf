"""Reading text files: the separator and the header are found here, and pandas parses."""

import csv
import io
import lzma
import re
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from gzip import BadGzipFile
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any

import pandas as pd

from .._messages import option, warn
from .._text import decode, open_uncompressed
from .cells import Cells, Options, check_size, logger
from .header import MARKER, find_header, is_comment
from .numbers import MISSING_NUMBER, decimal_mark, is_number
from .usual_headings import may_hold_names

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_HEAD_LINES, _HEAD_CHARACTERS, _FEWEST_LINES = 500, 2**19, 6
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
_BLOCK_BYTES, _NARROW = 2**24, 200


def read(path: Path, label: str, options: Options, *, all_text: bool) -> Cells:
    """Read a table. With ``all_text`` no column is turned into numbers."""
    try:
        return _read(path, label, options, all_text)
    except (EOFError, zlib.error, lzma.LZMAError, BadGzipFile, csv.Error, pd.errors.ParserError) as error:
        raise ValueError(f"Cannot read {label}, which is damaged or has an unclosed quote: {error}") from None


def _bytes(path: Path, label: str) -> bytes:
    """Return the whole file, unless there is no room for both its bytes and its text."""
    content = io.BytesIO()
    with open_uncompressed(path) as file:
        while content.write(file.read(_BLOCK_BYTES)):
            check_size(f"just the first bytes of {label}", content.tell(), 1, itemsize=2)
    return content.getvalue()


def _as_utf8(path: Path, label: str, encoding: str | None) -> bytes:
    """Return the file in the form that pandas parses, with a line feed at the end of each line."""
    way_out = f"Name its encoding with {option('encoding')}."
    try:
        text = _bytes(path, label).decode(encoding) if encoding else decode(_bytes(path, label))
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"Cannot read {label} as text: {error}. {way_out}") from None
    if text is None or "\0" in text:  # pandas would silently end a cell there
        raise ValueError(f"Cannot read {label}: it is neither a text table nor an .xlsx workbook. {way_out}")
    text = io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)
    return text.removeprefix("\ufeff").encode()


def _lines(content: bytes, n_skipped: int) -> Iterator[str]:
    return map(bytes.decode, islice(io.BytesIO(content), n_skipped, None))


def _read(path: Path, label: str, options: Options, all_text: bool) -> Cells:
    content, skipped = _as_utf8(path, label, options.encoding), options.skip_rows or 0
    opening, lines = _opening(_lines(content, skipped), label)
    separator = options.separator or _separator(lines)
    rows, ends = _split(lines, separator)
    top = find_header(rows, label, is_first=options.skip_rows is not None and not opening)
    n_above = skipped + len(opening) + ends[top.position]
    below = [row for row in rows[top.position + 1 :] if _is_data(row)]
    header = _completed(top.names, below)
    width, start = len(header), sum(map(len, islice(io.BytesIO(content), n_above)))
    # pandas takes the width from the first line, so it gets a header of the right one.
    content = b"".join([separator.join(["0"] * width).encode(), b"\n", memoryview(content)[start:]])
    rows_by_count = Counter(map(bytes.count, io.BytesIO(content), repeat(separator.encode())))
    check_size(label, rows_by_count.total() - 1, width)
    is_even = set(rows_by_count) == {width - 1} and b'"' not in content
    if not is_even:
        _check_rows(_lines(content, 1), n_above, width, separator, label)

    texts = set(range(width)) if all_text else _text_columns(header, below)
    values = [cell for row in below for place, cell in enumerate(row) if all_text or place not in texts]
    # Among whole numbers, 1.234 may well be a thousand; but not where commas separate, as they do in English.
    among_whole = separator != "," and any(re.fullmatch(r"[1-9]\d{0,2}", cell) for cell in values)
    doubted = "" if all_text else ",." if among_whole else ","
    decimal = options.decimal or decimal_mark(values, label, doubted=doubted)
    spaced = all(cell[:1] == " " for cell in lines[ends[top.position] - 1].split(separator)[1:])
    missing = [*MISSING_NUMBER, *(text for text in options.missing if not is_number(text))]
    parsing = _keeping_text(texts, width, missing)
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        body = pd.read_csv(
            io.BytesIO(content),
            sep=separator,
            header=0,
            names=range(width),
            usecols=None if is_even else range(width),
            index_col=False,
            **parsing,
            decimal=decimal or ".",
            keep_default_na=False,
            skipinitialspace=separator == " " or spaced,
        )
    for place in parsing.get("converters", ()):
        body[place] = body[place].str[1:]
    logger.info(
        "Read %s, separated by %s%s, with its header on line %d.",
        label,
        _SEPARATORS.get(separator, repr(separator)),
        ", with decimal commas" if decimal == "," else "",
        n_above,
    )
    preamble = [*(row for line in opening for row in _split([line], separator)[0]), *rows[: top.position]]
    return Cells(label, header, body, decimal, preamble, described=top.steps, aside=top.aside)


def _keeping_text(places: set[int], width: int, missing: list[str]) -> dict[str, Any]:
    """Return pandas' arguments that read these columns as written, so that the gene NA is not missing."""
    if width > _NARROW:  # a list for each column would be slow, so the names get a mark before them
        return {"converters": dict.fromkeys(places, "'{}".format), "na_values": missing}
    gaps = {place: missing for place in range(width) if place not in places}
    return {"dtype": dict.fromkeys(places, object), "na_values": gaps}


def _opening(lines: Iterator[str], label: str) -> tuple[list[str], list[str]]:
    """Return the description that ends in a marker, if the file has one, and the first lines after it."""
    seen = []
    for line in lines:
        seen.append(line)
        if MARKER.match(line):
            return seen, _head(lines, label)
        if not seen[0].lstrip('"').startswith(("!", "^")):
            break
    return [], _head(chain(seen, lines), label)


def _head(lines: Iterator[str], label: str) -> list[str]:
    head, size, n_plain = [], 0, 0
    for line in lines:
        head.append(line)
        if line.strip() and not line.startswith("#"):
            n_plain += 1
            if not line.startswith(("\t\t", ",,", ";;")):  # as the upper rows of a header in steps do
                size += len(line)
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
    rows = [(row, reader.line_num) for row in reader]
    return [row for row, _ in rows], [end for _, end in rows]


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


def _check_rows(lines: Iterator[str], number: int, width: int, separator: str, label: str) -> None:
    """Refuse rows that do not match the header: pandas would pad them.

    Short rows pass if no row ends in an empty cell, since those have then been trimmed.
    """
    short, padded, empty_end = [], False, separator + "\n"
    for line in lines:
        number += 1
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
            "are read as empty.",
            "If a cell was lost further left, restore it.",
        )


def _uneven(line: str, width: int, separator: str) -> ValueError:
    return ValueError(
        f"{line}, and the header has {width:,}. Check that the file is whole and that names with "
        f"{_SEPARATORS.get(separator, 'the separator')} are in quotes, or give {option('separator')} or "
        f"{option('skip_rows')}."
    )


def _quotes_are_plain(line: str, separator: str) -> bool:
    pieces = line.split('"')
    return len(pieces) % 2 == 1 and separator not in "".join(pieces[1::2])


def _text_columns(header: list[str], rows: list[list[str]]) -> set[int]:
    """Return the columns that may hold names, in which 007 and NA must stay as they are."""
    first = min((next(n for n, cell in enumerate(row) if cell.strip()) for row in rows), default=0)
    named = {n for n, name in enumerate(header) if may_hold_names(name) or name.lower() in ("view", "group")}
    counts = Counter(
        place
        for row in rows
        for place, cell in enumerate(row[: len(header)])
        if not _PLAIN_NUMBER.fullmatch(cell)
        and (re.fullmatch(r"0\d+", cell) or not (is_number(cell) or cell.strip() in MISSING_NUMBER))
    )
    return {first} | named | {place for place, count in counts.items() if count > len(rows) / 2}
