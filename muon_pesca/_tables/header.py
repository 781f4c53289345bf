"""The search for a table's header among its first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from .._messages import option
from .numbers import is_number
from .usual_headings import COUNTERS, may_hold_names, names_features, names_samples

Row = Sequence[str]

#: The line below which a table starts, in files that open with a description.
MARKER = re.compile(r'"?[!^]\w*table_begin', re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    """The row below which the values start, and the names of the columns."""

    position: int
    names: list[str]
    #: The rows of a header in steps, by their labels, and the headings to the left of the steps.
    steps: dict[str, list[str]] = field(default_factory=dict)
    aside: tuple[str, ...] = ()


def is_comment(row: Row) -> bool:
    return bool(row) and row[0].lstrip().startswith("#")


def find_header(rows: Sequence[Row], label: str, *, is_first: bool = False) -> Header:
    """Return the first row that names nearly all the columns that are in use."""
    if is_first and len(rows) > 1:
        return Header(0, list(rows[0]))
    filled = [{place for place, cell in enumerate(row) if cell.strip()} for row in rows]
    content = [n for n, places in enumerate(filled) if len(places) > 1 and not is_comment(rows[n])]
    if not content:
        raise ValueError(f"Found no table in {label}: no row has more than one cell.")
    if aligned := _of_an_alignment(rows):
        return aligned
    used = set().union(*(filled[n] for n in content[len(content) // 2 :]))
    if stepped := _in_steps(rows, {n: min(filled[n]) for n in content if 4 * len(filled[n]) > len(used)}):
        return stepped
    for n, places in enumerate(filled[:-1]):
        if is_comment(rows[n]):
            if places >= used and _is_commented_header(rows[n], rows[n + 1], len(places) == len(used)):
                return Header(n, list(rows[n]))
            continue
        wide = len(places) >= max(2, 0.8 * len(used) - 1) or (len(used) == 2 and places == {max(used)})
        if wide and not (min(used) in places and _is_title(rows[n], rows[n + 1], rows[n + 2 : n + 7])):
            return Header(n, list(rows[n]))
    raise ValueError(
        f"Found no header with values below it in {label}. Give each column a name, or say how many rows "
        f"lie above the header with {option('skip_rows')}."
    )


def _is_commented_header(row: Row, below: Row, same_width: bool) -> bool:
    """QIIME and HUMAnN write their header as a comment. cBioPortal ends its comments with a row of ranks."""
    if is_comment(below):
        return below[0].startswith("#q2:")
    numbers_below = all(map(is_number, below[1:]))
    if all(is_number(cell.lstrip("#")) for cell in row if cell) and not numbers_below:
        return False
    named = re.match(r"#\w", row[0]) is not None
    return named or numbers_below if same_width else named and may_hold_names(row[0])


def _is_title(row: Row, below: Row, later: Sequence[Row]) -> bool:
    """Tell whether a row as wide as a header, such as a title with commas, stands above the real one."""
    upper, lower = ([cell for cell in cells if cell.strip()] for cells in (row, below))
    if len(lower) < len(upper) or any(map(is_number, lower)):
        return False
    if len(lower) == len(upper) and may_hold_names(upper[0]):
        return False
    numbers_follow = any(is_number(cell) for cells in later for cell in cells)
    return names_samples(lower[0]) or names_features(lower[0]) or (len(upper) < len(lower) and numbers_follow)


def _in_steps(rows: Sequence[Row], starts: dict[int, int]) -> Header | None:
    """Read a header whose upper rows start further right, each with a label and a cell for every column."""
    if not starts:
        return None
    top, corner = next(iter(starts.items()))
    n = next((n for n in range(top, len(rows)) if "".join(rows[n][:corner]).strip()), None)
    if n is None:
        return None
    width = len(rows[top])
    upper = [[*rows[m], *[""] * width][:width] for m in starts if m < n and starts[m] == corner]
    steps = {row[corner].strip(): [""] * (corner + 1) + row[corner + 1 :] for row in upper}
    header = [*rows[n], *[""] * width][:width]
    left, right = header[: corner + 1], header[corner + 1 :]
    of_samples = [label for label in steps if names_samples(label)]
    if any(map(is_number, [*left, *steps])) or not (len(steps) > 1 or of_samples):
        return None
    numbers_below = any(is_number(cell) for row in rows[n + 1 : n + 6] for cell in row[corner : corner + 1])
    if (numbers_below or any(map(is_number, right))) and not (len(steps) > 1 and of_samples):
        return None
    # The lowest row may be empty above the values, or hold each sample's group.
    choices = [header, *(steps[label] for label in [*of_samples, *steps])]
    choices = [row for row in choices if _tells_apart(row, corner + 1)] or [header]
    names = choices[0][corner + 1 :]
    if names != right and any(right):
        steps[(left[-1].split() or ["group"])[0]] = [""] * (corner + 1) + right
    return Header(n, [*left, *names], steps, tuple(heading.strip() for heading in left))


def _of_an_alignment(rows: Sequence[Row]) -> Header | None:
    """Read MS-DIAL's steps, which may be of any width, and above samples or classes that are numbered."""
    n = next((n for n, row in enumerate(rows) if row and row[0] == "Alignment ID"), 0)
    names, steps = list(rows[n]), {}
    for row in rows[:n]:
        if (corner := next((place for place, cell in enumerate(row) if cell), None)) is not None:
            steps[row[corner]] = [*[""] * (corner + 1), *row[corner + 1 :], *[""] * len(names)][: len(names)]
    steps = {label: row for label, row in steps.items() if any(row)}
    left = takewhile(lambda column: not any(column[1:]), zip(names, *steps.values(), strict=True))
    return Header(n, names, steps, tuple(column[0].strip() for column in left)) if steps else None


def _tells_apart(row: Row, start: int) -> bool:
    names = [cell for cell in row[start:] if cell.strip()]
    return len(set(names)) == len(names) > 0


def check_is_header(header: Row, names: Row, label: str) -> None:
    """Refuse a first row of values. ``names`` are the first and last cells of the column below its start."""
    first, *values = [cell.strip() for cell in header if cell.strip()] or [""]
    if not (header[0].strip() and values and all(map(is_number, values))):
        return
    if is_number(first) or may_hold_names(first):
        return
    shapes = [re.sub(r"\d+", "0", name) for name in (first, *names)]
    like_the_names = "0" in shapes[0] and shapes[0] in shapes[1:]
    counted = any(map(COUNTERS.fullmatch, (first, *names)))
    if like_the_names or counted or len(set(values)) < max(len(values), 2):
        origin = " HTSeq and STAR write none, and a file for each sample: join those." if counted else ""
        raise ValueError(
            f"There is no header in {label}: its first row holds {first!r} and the value {values[0]}."
            f"{origin} Add a row that names the columns, or give {option('skip_rows', 0)} if these are "
            "their names."
        )
