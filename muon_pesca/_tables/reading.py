"""The steps from one source to its modalities, before and after the samples are found."""

from collections.abc import Set
from dataclasses import dataclass, replace

import numpy as np
from anndata import AnnData

from .._messages import decide
from . import exports, families, long, long_layouts, modalities, sources, taxa, unlisted
from .cells import Options
from .formats import NO_QUANTITY, Quantity
from .header import check_is_header
from .measurements import Table, sort_cells
from .samples import Place, check_names, loosely, places_of
from .signatures import outer_names, recognise


@dataclass(frozen=True)
class Reading:
    """A wide table, or the modality of a long one, with the options that its format adds to the user's."""

    label: str
    content: Table | AnnData
    options: Options
    quantity: Quantity
    sheet: str

    def places(self, listed: Set[str]) -> list[Place]:
        """Return where the samples may be named. Other rows count only if the header is not listed."""
        table = self.content
        if not isinstance(table, Table):
            return [Place(table.obs_names, 0)]
        is_unlisted = len(table.above.columns) and listed and listed.isdisjoint(map(loosely, table.columns))
        return places_of(table.columns, table.beside, self.options, table.above if is_unlisted else None)


def read(source: sources.Source, name: str, options: Options, listed: Set[str]) -> dict[str, Reading]:
    """Read a table, or a long table's views. ``listed`` has the keys of the names in the metadata."""
    cells = sources.read(source, name, options)
    outer = outer_names(cells)
    has_samples = any(all(loosely(name) in listed for name in names) for names in (cells.headings[1:], outer))
    if options.skip_rows is None and not has_samples:
        check_is_header(cells.header, outer, cells.label)
    layout = long_layouts.as_mofa_takes(cells, options)
    form = None if layout else recognise(cells, options, listed)
    # A signature as slight as one heading also fits a long table that was made from the export.
    if layout is None and (
        form is None or not (form.quantities or form.samples or form.labels or form.header or cells.described)
    ):
        layout = long_layouts.detected(cells, options, listed)
    quantity = NO_QUANTITY
    if layout:
        form, quantity = None, Quantity(str(layout.value), "", None)
    elif form and form.samples:
        layout, quantity = long_layouts.described(cells, form, options)
    if layout:
        views = long.read(cells, layout, form, name, options)
        return {
            view: Reading(cells.label, modality, options, quantity, cells.sheet)
            for view, modality in views.items()
        }
    if form:
        cells, options, quantity = exports.arranged(cells, form, options)
    if (
        not quantity.name
        and options.quantity
        and (columns := families.called(options.quantity, cells.headings))
    ):
        cells, quantity = families.only(cells, columns), Quantity(options.quantity, "", None)
        options = replace(options, samples_in=options.samples_in or "columns", annotations=())
    return {name: Reading(cells.label, sort_cells(cells, options), options, quantity, cells.sheet)}


def finish(reading: Reading, place: Place, listed: Set[str]) -> AnnData:
    """Return the modality, with the samples that ``place`` names. ``listed`` has the metadata's keys."""
    table, options = reading.content, reading.options
    if place.spelling:
        decide(
            f"Samples are matched apart from the starts or ends of their names: {place.spelling}.",
            "If these tell samples apart, give each sample the same name everywhere.",
        )
    left = np.zeros(len(place.names), dtype=bool)
    if not options.keep_decoys:
        left = unlisted.controls(place.names, listed, reading.label)
        place = replace(place, names=place.names[~left])
    if not isinstance(table, Table):
        check_names(place.names, reading.label)
        modality = table[~left].copy() if left.any() else table
        modality.obs_names = place.names
    else:
        if place.direction == "rows":
            table = table.without_rows(left)
        elif left.any():
            table = table.without_columns(np.flatnonzero(left).tolist())
        if place.direction == "columns" and not reading.quantity.name:
            table = replace(table, columns=place.names)
            if options.quantity != families.ALL:
                families.check(table.columns.tolist(), table.values, listed, table.label)
            if options.annotations is None:
                table = unlisted.as_annotations(table, listed)
            place = replace(place, names=table.columns)
        modality = modalities.from_wide(table, place, options)
    exports.note(modality, reading.quantity, reading.label, reading.sheet)
    is_used = str(options.quantity).casefold() == reading.quantity.name.casefold()
    modality = taxa.at_one_rank(modality, None if is_used else options.quantity, reading.label)
    if not options.keep_decoys:
        modality = taxa.without_strata(modality, reading.label)
    return modality
