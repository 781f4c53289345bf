"""Telling which known format a table has."""

from collections.abc import Iterable, Set

from .._messages import option
from .cells import Cells, Options, as_text, logger
from .formats import FORMATS, Format, Quantity, pattern
from .numbers import is_number
from .samples import loosely
from .usual_headings import are_features, are_samples

_ENDS = 12


def recognise(cells: Cells, options: Options, known: Set[str]) -> Format | None:
    """Return the format that the table has. ``known`` has the keys of the names in the metadata."""
    rows = outer_names(cells)
    labels = [*cells.described, *(row[0] for row in cells.preamble if row)]
    for form in FORMATS:
        signature = ((form.rows, rows), (form.labels, labels), (form.headings, cells.headings))
        if not all(first(texts, expression) for wanted, texts in signature for expression in wanted):
            continue
        if (form.samples and not first(cells.headings, *form.samples)) or not _has_quantity(cells, form):
            continue
        if form.refusal:
            if options.annotations is not None:
                continue
            reason = form.refusal.format(metadata=option("metadata"))
            raise ValueError(f"Cannot use {cells.label}: it is {form.name}, and {reason}.")
        if not (form.quantities or form.samples) and _is_turned(cells, form, options, known):
            return None
        logger.info("%s is %s.", cells.label, form.name)
        return form
    return None


def _is_turned(cells: Cells, form: Format, options: Options, known: Set[str]) -> bool:
    """A table that was turned may keep the heading in its corner."""
    if options.samples_in is not None:
        return options.samples_in != form.samples_in
    rows = outer_names(cells)
    listed = [name for name in rows if loosely(name) in known]
    # Numbered features may match numbered samples, but not at both ends of the table.
    share = 0.75 if all(map(is_number, listed)) else 0.25
    turned = len(listed) > share * len(rows) or are_samples(rows) or are_features(cells.headings)
    return turned and form.samples_in == "columns"


def outer_names(cells: Cells) -> list[str]:
    """Return the first and last cells of the first column, and of the second if the first has no heading."""
    body = cells.body.iloc[:, : 1 if cells.headings[0] else 2]
    return [
        as_text(cell).strip() for part in (body[:_ENDS], body[-_ENDS:]) for cell in part.to_numpy().ravel()
    ]


def first(texts: Iterable[str], *patterns: str) -> str | None:
    """Return the first text that matches the first pattern that any matches."""
    return next((text for wanted in patterns for text in filter(pattern(wanted).fullmatch, texts)), None)


def columns_of(quantity: Quantity, form: Format, headings: list[str]) -> dict[int, str]:
    """Return the positions of a quantity's columns, and the sample of each."""
    if form.samples:
        places = [n for n, heading in enumerate(headings) if heading.casefold() == quantity.name.casefold()]
        return dict.fromkeys(places[:1], "") if first(headings, quantity.where) else {}
    wanted, aside = pattern(quantity.where), pattern(*form.annotations)
    # "S1 MaxLFQ Intensity" is no intensity of a sample "S1 MaxLFQ".
    longer = pattern(*(other.where for other in form.quantities if len(other.name) > len(quantity.name)))
    return {
        n: match[1]
        for n, heading in enumerate(headings)
        if (match := wanted.fullmatch(heading))
        and not aside.fullmatch(heading)
        and not longer.fullmatch(heading)
    }


def _has_quantity(cells: Cells, form: Format) -> bool:
    return not form.quantities or any(
        columns_of(quantity, form, cells.headings) for quantity in form.quantities
    )
