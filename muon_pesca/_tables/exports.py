"""Making a plain table of a known format's, as its description says."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.arrays import Mask
from .._messages import decide, option, some, unknown
from . import families
from .cells import Cells, Options, as_texts, logger
from .formats import FORMATS, SHEETS, Format, Quantity, pattern
from .numbers import is_number
from .signatures import columns_of, first

_SAMPLED = 100_000


def arranged(cells: Cells, form: Format, options: Options) -> tuple[Cells, Options, Quantity]:
    """Return a wide table with only the wanted rows and columns, and how to read it."""
    if options.samples_in not in (None, form.samples_in):
        raise ValueError(
            f"The samples of {cells.label} are its {form.samples_in}, as it is {form.name}. Give "
            f"{option('samples_in')} only for the other tables."
        )
    cells = with_descriptions(cells, form)
    cells = cells.with_rows(wanted_rows(cells, form, options))
    if not options.keep_decoys:
        cells = _without_decoy_columns(cells, form)
    quantity, columns = chosen_quantity(cells, form, options)
    if columns:
        cells, options = families.only(cells, columns), replace(options, annotations=())
    else:
        aside = filter(pattern(*form.annotations).fullmatch, cells.headings)
        cells = replace(cells, aside=(*cells.aside, *aside, *_tallies(cells, form.tally)))
    if form.parts:
        cells = _with_parts(cells, form.parts)
    names = [
        name for name in (options.names, *(first(cells.headings, usual) for usual in form.names)) if name
    ]
    if options.names is None and not columns and _starts_with_other_names(cells, names):
        names = []
    if names and names[0] in cells.headings:
        cells = _named_by(cells, names)
        options = replace(options, names=names[0])
    return cells, replace(options.with_missing(form.missing), samples_in=form.samples_in), quantity


def with_descriptions(cells: Cells, form: Format) -> Cells:
    """Collect the rows that describe the columns. Cells such as "sex: f" give a row for each key."""
    described, width = dict(cells.described), len(cells.header)
    for row in cells.preamble if form.described_above else ():
        if len(row) >= width and row[0].startswith(form.described_above):
            label = row[0].removeprefix(form.described_above)
            for n, cell in enumerate(row[1:width], 1):
                key, colon, value = cell.partition(": ")
                key, value = (key, value) if colon and label.startswith("characteristics") else (label, cell)
                if value:
                    described[key] = texts = list(described.get(key, [""] * width))
                    texts[n] = f"{texts[n]}; {value}" if texts[n] else value
    cells = replace(cells, described=described)
    if form.described_below:
        names = as_texts(cells.body.iloc[:, 0])
        describes = names.str.fullmatch(pattern(form.described_below, form.header)).to_numpy(dtype=bool)
        rows = {row[0]: row for row in (list(as_texts(row)) for _, row in cells.body[describes].iterrows())}
        described = {**described, cells.headings[0]: cells.header, **rows}
        header = list(described.pop(form.header, cells.header))
        cells = replace(cells.with_rows(~describes), header=header, described=described)
    return cells


def _with_parts(cells: Cells, expression: str) -> Cells:
    """Split the samples' headings into their names and what describes them."""
    matches = [
        None if name in cells.aside else pattern(expression).fullmatch(name) for name in cells.headings
    ]
    parts = {
        part: [(match and match[part]) or "" for match in matches] for part in pattern(expression).groupindex
    }
    names = parts.pop("sample", cells.header)
    described = {part: texts for part, texts in parts.items() if any(texts)}
    header = [name or heading for name, heading in zip(names, cells.header, strict=True)]
    return replace(cells, header=header, described={**cells.described, **described})


def as_metadata(cells: Cells) -> Cells:
    """Return the description of the samples that stands above an export's table, or else the table."""
    for form in FORMATS:
        if not form.described_above or form.events or cells.described:
            continue
        if described := with_descriptions(cells, form).described:
            body = pd.DataFrame([cells.header, *described.values()], dtype=object).T[1:]
            return Cells(cells.label, ["sample", *described], body.reset_index(drop=True))
    return cells


def wanted_rows(cells: Cells, form: Format, options: Options) -> Mask:
    """Mark the rows that are no decoys, contaminants, controls or doubtful identifications."""
    kept = np.ones(len(cells.body), dtype=bool)
    if options.keep_decoys:
        return kept
    marks = {
        heading: _matches(cells.column(heading), value)
        for where, value in form.decoys.items()
        for heading in filter(pattern(where).fullmatch, cells.headings)
    }
    for heading, highest in form.at_most.items():
        if heading in cells.headings:
            marks[heading] = (pd.to_numeric(cells.column(heading), errors="coerce") > highest).to_numpy()
    for marked in marks.values():
        kept &= ~marked
    _report_decoys(kept, "rows", [heading for heading, marked in marks.items() if marked.any()], cells.label)
    return kept


def _without_decoy_columns(cells: Cells, form: Format) -> Cells:
    for label in form.decoys.keys() & cells.described.keys():
        kept = ~_matches(pd.Series(cells.described[label]), form.decoys[label])
        _report_decoys(kept, "columns", [label], cells.label)
        cells = cells.with_columns(np.flatnonzero(kept).tolist())
    return cells


def _matches(column: pd.Series, value: str) -> Mask:
    codes, levels = pd.factorize(column, use_na_sentinel=False)
    texts = as_texts(pd.Series(levels))
    return np.array([pattern(value).fullmatch(text) is not None for text in texts], dtype=bool)[codes]


def _report_decoys(kept: Mask, what: str, marks: Sequence[str], label: str) -> None:
    if not kept.all():
        decide(
            f"Left out {(~kept).sum():,} {what} of {label} by their {some(marks)}.",
            f"Give {option('keep_decoys', True)} to keep them.",
        )


def chosen_quantity(cells: Cells, form: Format, options: Options) -> tuple[Quantity, dict[int, str]]:
    """Return the quantity that was asked for, or else the first that was measured, and its columns."""
    if not form.quantities:
        return Quantity("", "", form.assay), {}
    headings = ["" if name in (options.annotations or ()) else name for name in cells.headings]
    present = [(kind, columns) for kind in form.quantities if (columns := columns_of(kind, form, headings))]
    choices = list(dict.fromkeys(kind.name for kind, _ in present))
    if wanted := options.quantity:
        where = present[0][0].where if present else ""
        samples = {sample for _, columns in present for sample in columns.values()}
        present = [pair for pair in present if pair[0].name.casefold() == wanted.casefold()]
        if form.samples and wanted in headings:
            present.append((Quantity(wanted, where, None), {headings.index(wanted): ""}))
        elif (columns := families.called(wanted, headings)) and samples >= set(columns.values()):
            present.append((Quantity(wanted, "", None), columns))
    if not present:
        raise ValueError(unknown("quantity", wanted, choices, where=cells.label))
    quantity, columns = next((pair for pair in present if _has_values(cells, pair[1])), present[0])
    others = [name for name in choices if name != quantity.name]
    choice = f" With {option('quantity')}, choose from {some(others, 12)}." if others else ""
    logger.info("The values of %s are its %r.%s", cells.label, quantity.name, choice)
    return quantity, columns


def _has_values(cells: Cells, columns: dict[int, str]) -> bool:
    return any(not cells.body.iloc[:, n].dropna().isin([0, "0", ""]).all() for n in columns)


def _tallies(cells: Cells, total: str) -> list[str]:
    """Return the columns that hold whole numbers no larger than those of ``total``."""
    if not total or total not in cells.headings:
        return []
    limit = pd.to_numeric(cells.column(total), errors="coerce")
    parts = (pd.to_numeric(column, errors="coerce")[limit.notna()] for _, column in cells.body.items())
    return [
        heading
        for heading, part in zip(cells.headings, parts, strict=True)
        if part.any() and ((part % 1 == 0) & (part <= limit.dropna())).all()
    ]


def _starts_with_other_names(cells: Cells, usual: list[str]) -> bool:
    """Tell whether someone has put names of their own before the format's columns."""
    if cells.headings[0] in (*usual, *cells.aside):
        return False
    names = as_texts(cells.body.iloc[:, 0])
    return not all(map(is_number, names.iloc[:100]))


def _named_by(cells: Cells, headings: list[str]) -> Cells:
    """Put the first of these columns first, with its gaps filled from the others."""
    place = cells.headings.index(headings[0])
    names = as_texts(cells.column(headings[0]))
    for heading in headings[1:]:
        if (names == "").any():
            names = names.mask(names == "", as_texts(cells.column(heading)))
    if place:
        cells = cells.with_columns([place, *(n for n in range(len(cells.header)) if n != place)])
    body = cells.body.copy(deep=False)
    body.isetitem(0, names)
    return replace(cells, body=body)


def note(modality: AnnData, quantity: Quantity, label: str, sheet: str) -> None:
    """Record the quantity, and its assay unless the values have been transformed since the export."""
    if quantity.name:
        modality.uns["quantity"] = quantity.name
    if quantity.assay is None:
        return
    values = modality.X[:, :: max(modality.X.size // _SAMPLED, 1)]
    positive = values[values > 0]
    if (values < 0).any() or not positive.size:
        raw = False
    elif quantity.assay == "counts":
        raw = np.mean(positive % 1 == 0) > 0.2
    else:
        logged = np.median(positive) > 3 and positive.max() < 45 and sheet not in SHEETS["values"]
        raw = quantity.assay != "intensity" or not logged
    if not raw:
        logger.info("The values of %s do not look like raw %r, so no assay is noted.", label, quantity.assay)
        return
    modality.uns["assay"] = quantity.assay
    if quantity.assay == "intensity" and (zeros := modality.X == 0).any():
        modality.X[zeros] = np.nan
        logger.info("In %s, %s zeros mean undetected, and are read as missing.", label, f"{zeros.sum():,}")
