"""Making modalities of a long table, which has a row for each sample and feature."""

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.arrays import Array, Mask
from .._messages import some
from . import exports, limits
from .annotations import typed
from .cells import Cells, Options, as_text, as_texts, check_size, logger, trimmed
from .formats import Format
from .long_layouts import Layout, is_constant
from .measurements import check_has_values, numbers_of
from .modalities import modality


def read(
    cells: Cells, layout: Layout, form: Format | None, name: str, options: Options
) -> dict[str, AnnData]:
    """Return a modality for each view. Other columns go to the samples or features that they describe."""
    logger.info(
        "%s is a long table, with a row for each %r and %r.", cells.label, layout.sample, layout.feature
    )
    form = form or Format("")
    options = options.with_missing(form.missing)
    cells = cells.with_rows(_are_entries(cells, layout, form))
    if layout.value is None:
        return {name: _events(cells, layout, form, options)}
    cells = cells.with_rows(exports.wanted_rows(cells, form, options))
    check_has_values(cells.body.size, cells.label)
    cells = _by_channel(cells, layout.sample, form.channel)
    values, marks = numbers_of(cells, layout.value, layout.feature, options)
    if layout.view is None:
        return {name: _pivoted(cells, values, marks, layout, form, options)}
    codes, views = _keys(cells, layout.view)
    return {
        view: _pivoted(
            replace(cells.with_rows(codes == n), label=f"view {view!r} of {cells.label}"),
            *(values[codes == n], None if marks is None else marks[codes == n], layout, form, options),
        )
        for n, view in enumerate(views)
    }


def _are_entries(cells: Cells, layout: Layout, form: Format) -> Mask:
    """Mark the rows that are no notes, empty rows or repeats of the header."""
    samples, features = cells.column(layout.sample), cells.column(layout.feature)
    kept = ~samples.isin([layout.sample]).to_numpy()
    if form.repeats:
        return kept & ~_is_empty(features)
    rows = np.flatnonzero(_is_empty(cells.column(layout.value or layout.feature)))
    is_comment = as_texts(cells.body.iloc[rows, 0]).str.startswith("#").to_numpy(dtype=bool)
    unnamed = _is_empty(samples.iloc[rows]) | (_is_empty(features.iloc[rows]) & (layout.value is not None))
    kept[rows[is_comment | unnamed]] = False
    return kept


def _by_channel(cells: Cells, sample: str, channel: str) -> Cells:
    """Where a run has several channels, each is a sample, called by both."""
    if not channel or channel not in cells.headings or cells.column(channel).nunique() < 2:
        return cells
    body = cells.body.copy(deep=False)
    names = as_texts(cells.column(sample)) + "_" + as_texts(cells.column(channel))
    body.isetitem(cells.headings.index(sample), names)
    return replace(cells, body=body)


def _is_empty(column: pd.Series) -> Mask:
    return (column.isna() if column.dtype.kind == "f" else column.isna() | column.isin([""])).to_numpy()


def _keys(cells: Cells, heading: str, *, samples: bool = True) -> tuple[Array, pd.Index]:
    """Return each row's position among the distinct names of a column, and those names."""
    codes, levels = pd.factorize(cells.column(heading), use_na_sentinel=False)
    names = trimmed(pd.Index(map(as_text, levels), dtype=object), cells.label, samples=samples)
    merged, names = pd.factorize(names)
    return merged[codes], names


def _pivoted(
    cells: Cells, entries: Array, marks: Array | None, layout: Layout, form: Format, options: Options
) -> AnnData:
    rows, samples = _keys(cells, layout.sample)
    columns, features = _keys(cells, layout.feature, samples=False)
    check_size(cells.label, len(samples), len(features))
    values = np.full((len(samples), len(features)), np.nan)
    present = ~np.isnan(entries)
    values[rows[present], columns[present]] = entries[present]
    if form.repeats:
        repeated = present & (values[rows, columns] != entries)
    else:
        repeated = np.bincount(cell := rows * len(features) + columns)[cell] > 1
    if repeated.any():
        row = repeated.argmax()
        raise ValueError(
            f"In {cells.label}, sample {samples[rows[row]]!r} has more than one value of "
            f"{features[columns[row]]!r}. Keep one, or give replicates names of their own."
        )
    used = ("", layout.sample, layout.feature, layout.value, layout.view)
    extra = [heading for heading in dict.fromkeys(cells.headings) if heading not in used]
    # What is the same throughout describes an export's panel, or the one group of a study's samples.
    axes = [columns, rows] if form.name else [rows, columns]
    owner = {h: next((codes for codes in axes if is_constant(cells.column(h), codes)), None) for h in extra}
    of_samples, of_features = ([h for h in extra if owner[h] is codes] for codes in (rows, columns))
    if unused := [heading for heading in extra if owner[heading] is None]:
        logger.info(
            "Left out of %s, as they describe neither samples nor features: %s.", cells.label, some(unused)
        )
    if layout.name in of_features:
        of_features = [layout.feature if heading == layout.name else heading for heading in of_features]
        features = pd.Index(_firsts(cells, [str(layout.name)], columns).iloc[:, 0], dtype=object)
    quiet = cells.headings if form.name else ()
    obs, var = (
        typed(_firsts(cells, headings, codes), cells.label, options, cells.decimal, quiet=quiet)
        for headings, codes in ((of_samples, rows), (of_features, columns))
    )
    adata = modality(values, obs.set_axis(samples), var.set_axis(features), cells.label)
    if marks is not None:
        words = np.full(values.shape, None)
        words[rows, columns] = marks
        limits.note(adata, words, cells.decimal, cells.label)
    return adata


def _firsts(cells: Cells, headings: list[str], codes: Array) -> pd.DataFrame:
    rows = np.flatnonzero(~pd.Series(codes).duplicated())
    return pd.DataFrame(
        {heading: as_texts(cells.column(heading).iloc[rows]) for heading in headings}, index=rows
    )


def _events(cells: Cells, layout: Layout, form: Format, options: Options) -> AnnData:
    """Return 1 where a sample has an event in a feature. A note may list samples that have none."""
    rows, samples = _keys(cells, layout.sample)
    notes = (" ".join(row) for row in cells.preamble)
    listed = [
        note.split(":", 1)[1].split() for note in notes if note.lower().startswith(form.described_above)
    ]
    samples = pd.Index(dict.fromkeys([*samples, *(name for names in listed for name in names)]), dtype=object)
    kept = exports.wanted_rows(cells, form, options)
    columns, features = _keys(cells.with_rows(kept), layout.feature, samples=False)
    check_size(cells.label, len(samples), len(features))
    values = np.zeros((len(samples), len(features)))
    values[rows[kept], columns] = 1
    logger.info(
        "In %s, a listed event is 1 and any other 0. A sample that it never names is missing.", cells.label
    )
    return modality(values, pd.DataFrame(index=samples), pd.DataFrame(index=features), cells.label)
