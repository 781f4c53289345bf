"""From a lab's tables to a MuData."""

import os
from collections.abc import Mapping, Sequence
from itertools import chain
from numbers import Integral
from typing import Any, Literal, TypeAlias, TypeVar

import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._compat import quiet_copies
from .._messages import either, option, quote, some, unknown, warn
from .._tables import metadata as metadata_table
from .._tables import reading, respelling, samples, sources
from .._tables.cells import Options
from .._tables.families import ALL
from .._tables.measurements import Table
from .._tables.sources import Source

_T = TypeVar("_T")
PerTable: TypeAlias = _T | Mapping[str, _T] | None

_METADATA = "metadata"
# One value of these would hardly suit both the measurements and the metadata.
_NOT_FOR_METADATA = ("samples_in", "names", "annotations", "sheet", "skip_rows", "quantity", "keep_decoys")
_CHOICES = {"samples_in": ("rows", "columns"), "decimal": (".", ",")}


def read_tables(
    tables: Mapping[str, Source] | Sequence[str | os.PathLike[str]] | Source,
    metadata: Source | None = None,
    *,
    samples_in: PerTable[Literal["rows", "columns"]] = None,
    names: PerTable[str] = None,
    annotations: PerTable[Sequence[str]] = None,
    missing: PerTable[Sequence[str]] = None,
    sheet: PerTable[str] = None,
    skip_rows: PerTable[int] = None,
    separator: PerTable[str] = None,
    decimal: PerTable[Literal[".", ","]] = None,
    encoding: PerTable[str] = None,
    quantity: PerTable[str] = None,
    keep_decoys: PerTable[bool] = None,
) -> MuData:
    """Read a table per modality, and match their samples by name.

    How each table is laid out is found from its content, and logged. Where that is ambiguous, the error names
    the argument that settles it. Each of those arguments takes one value, or a mapping from a table's name
    (or ``"metadata"``) to a value.

    Parameters
    ----------
    tables
        A mapping from modality to a DataFrame, a text file (which may be compressed) or an ``.xlsx``
        workbook. Paths alone are named by their files. A table may be wide, long, or the export of a
        :doc:`known instrument or repository </guide/data>`. One with the columns ``sample``, ``feature``,
        ``view`` and ``value`` gives a modality per view.
    metadata
        A table that describes the samples. It becomes ``obs``.
    samples_in
        ``"rows"`` or ``"columns"``. By default, the direction whose names occur in the other tables.
    names
        The column that names the rows, or a long table's samples. By default, the one that holds the
        samples' names, or the first.
    annotations
        Columns or rows of numbers that are not measurements. By default, those with a usual heading such as
        ``Length`` or ``age``. Columns of text are always annotations.
    missing
        Further ways in which a missing value is written, such as ``"Filtered"`` or ``"-999"``.
    sheet
        The sheet of a workbook. By default, the one that is called like the modality, or the only table.
    skip_rows
        How many rows lie above the header.
    separator, decimal, encoding
        The character between the cells, the decimal mark and the encoding of a text file.
    quantity
        Which of several to read: a family of columns such as ``"iBAQ"``, a long table's column of values, or
        a taxonomic rank such as ``"genus"``. By default, a known format's usual one. ``"all"`` keeps every
        column of an unknown format, and every rank.
    keep_decoys
        Keep what a known format marks as a decoy, a contaminant, a control or a silent mutation, and the
        blanks, pools and standards that the metadata does not list.

    Returns
    -------
    A MuData with samples in rows, and NaN where a value is missing. Annotations are in ``obs`` and ``var``.
    A modality in a known format has the kind of its raw values in ``uns["assay"]``. One with cells such as
    ``<LOD`` has ``uns["detection_limit"]``: the column of ``var`` with the limits, or ``"estimate"``.

    Notes
    -----
    - Text may be UTF-8, UTF-16 or Windows-1252, and compressed by gzip, bzip2 or xz. Cells are separated by
      commas, tabs, semicolons, bars or spaces. The header may lie below titles or ``#`` lines, in steps, or
      as R or QIIME write it. Rows whose empty ends were trimmed are filled up, with a warning.
    - Empty cells, ``NA``, ``NaN``, ``n/a``, ``NULL``, ``-``, ``[Not Available]`` and Excel's errors are
      missing. ``<LOD``, ``<LOQ``, ``<0.01``, ``BDL`` and ``n.d.`` are too low to detect.
    - Empty rows and columns are skipped, and so are a last ``Total``, ``Sum`` or ``Mean`` and counters such
      as ``__no_feature``. Of taxa at several ranks, the species or else the lowest rank is read.
    - A formula is read as the value saved with it, and refused if it has none. Some scripts save 0 in its
      place, so open and save a workbook that a script wrote.
    - Names such as ``007`` and ``NA`` stay as written, and repeated features are numbered. Dates become text,
      and a ``/`` in a heading becomes ``|``, which a saved object can hold.
    - Without metadata, two tables that share no sample could be matched by their genes, unless a heading or
      the identifiers show them to be genes.
    - Of a TCGA patient's barcodes, only those with the lowest tissue code take the patient's name. The others
      become samples such as ``TCGA-OR-A5J1-11``.
    - In the metadata, a sample's rows are merged if they differ only in files, lanes or runs. A sample that
      only the metadata has is left out. A column of a table that the metadata does not list is an annotation
      if it stands outside the samples, and is unlike them in both name and values.
    - A MAF's ``#sequenced_samples`` line gives the samples that have no mutation.

    Examples
    --------
    >>> mdata = pesca.io.read_tables({"rna": "rna.csv", "protein": "protein.xlsx"}, metadata="patients.csv")
    """
    named = _named(tables)
    if metadata is not None and _METADATA in named:
        raise ValueError(f"A table is called {_METADATA!r}, which is the name of the metadata. Rename it.")
    given = {
        "samples_in": samples_in,
        "names": names,
        "annotations": annotations,
        "missing": missing,
        "sheet": sheet,
        "skip_rows": skip_rows,
        "separator": separator,
        "decimal": decimal,
        "encoding": encoding,
        "quantity": quantity,
        "keep_decoys": keep_decoys,
    }
    options = _options(given, list(named), with_metadata=metadata is not None)
    # The metadata is small, so a fault in it should not wait for the large tables.
    cells = None if metadata is None else sources.read(metadata, _METADATA, options[_METADATA], all_text=True)
    description = None if cells is None else metadata_table.cleaned(cells, options[_METADATA])
    listed = set() if description is None else description.keys
    read: dict[str, reading.Reading] = {}
    for name, source in named.items():
        for view, table in reading.read(source, name, options[name], listed).items():
            _check_name(view, read)
            read[view] = table

    labels = {name: table.label for name, table in read.items()}
    places = {name: table.places(listed) for name, table in read.items()}
    obs = None
    if description is None:
        places = respelling.to_each_other(places, labels)
    else:
        places = respelling.to_metadata(places, description.places, labels)
        obs = metadata_table.read(description, options[_METADATA], list(chain(*places.values())))
    listed = set() if obs is None else samples.Place(obs.index).keys
    long = [places[name][0] for name, table in read.items() if not isinstance(table.content, Table)]
    settled = samples.in_tables(places, labels, listed | samples.keys_of(long))

    modalities = {name: reading.finish(table, settled[name], listed) for name, table in read.items()}
    _check_quantities(read, modalities, per_table=isinstance(quantity, Mapping))
    spelt = {f"modality {name!r}": modality.obs_names for name, modality in modalities.items()}
    samples.check_spelling(spelt if obs is None else {**spelt, "the metadata": obs.index})
    for name, table in read.items():
        if isinstance(table.content, Table):
            _check_doubtful_columns(name, table.content, settled[name], modalities, obs)
    with quiet_copies():
        data = MuData(modalities)
    data.obs = metadata_table.joined(obs, modalities, data.obs_names)
    return data


def _named(tables: Any) -> dict[str, Source]:
    if isinstance(tables, pd.DataFrame):
        return {"X": tables}
    if isinstance(tables, Mapping):
        pairs = list(tables.items())
    else:
        paths = [tables] if isinstance(tables, str | os.PathLike) else tables
        if not isinstance(paths, Sequence) or not all(isinstance(path, str | os.PathLike) for path in paths):
            raise TypeError("Give the tables as a mapping from modality to path or DataFrame, or as paths.")
        pairs = [(sources.name_of(path), path) for path in paths]
    if not pairs:
        raise ValueError("There is no table to read. Give at least one, as in {'rna': 'rna.csv'}.")
    named: dict[str, Source] = {}
    for name, source in pairs:
        _check_name(name, named)
        named[name] = source
    return named


def _check_name(name: object, taken: Mapping[str, object]) -> None:
    if not isinstance(name, str) or name in ("", ".") or "/" in name:
        raise ValueError(f"A modality cannot be called {quote(name)}. Give it a name of text without '/'.")
    if name in taken:
        raise ValueError(f"Two tables would both be the modality {name!r}. Give each a name of its own.")


def _options(given: dict[str, Any], tables: list[str], *, with_metadata: bool) -> dict[str, Options]:
    names = [*tables, _METADATA] if with_metadata else tables
    chosen: dict[str, dict[str, Any]] = {name: {} for name in names}
    for argument, values in given.items():
        if not isinstance(values, Mapping):
            values = dict.fromkeys(tables if argument in _NOT_FOR_METADATA else chosen, values)
        for name, value in values.items():
            if name not in chosen:
                raise KeyError(unknown("table", name, chosen, where=option(argument)))
            if value is not None:
                chosen[name][argument] = _checked(argument, value)
    return {name: Options(**values) for name, values in chosen.items()}


def _checked(argument: str, value: Any) -> Any:
    if argument in ("annotations", "missing"):
        return [str(entry) for entry in ([value] if pd.api.types.is_scalar(value) else value)]
    if argument == "skip_rows":
        if not isinstance(value, Integral) or value < 0:
            raise ValueError(f"{option(argument)} must be a whole number of at least 0, not {quote(value)}.")
    elif argument == "keep_decoys":
        if not isinstance(value, bool):
            raise TypeError(
                f"{option(argument)} must be {either('True or False', 'yes or no')}, not {quote(value)}."
            )
    elif not isinstance(value, str):
        raise TypeError(f"{option(argument)} must be text, not {quote(value)}.")
    elif argument in _CHOICES and value not in _CHOICES[argument]:
        raise ValueError(unknown("value", value, _CHOICES[argument], where=option(argument)))
    elif argument == "separator" and len(value) != 1:
        raise ValueError(f"{option(argument)} must be one character, not {value!r}.")
    return value


def _check_quantities(
    read: Mapping[str, reading.Reading], modalities: Mapping[str, AnnData], *, per_table: bool
) -> None:
    """Refuse a quantity that chose nothing. One value for all tables need only apply to one of them."""
    asked = {name: table for name, table in read.items() if table.options.quantity not in (None, ALL)}
    unused = [
        table
        for name, table in asked.items()
        if modalities[name].uns.get("quantity", "").casefold() != str(table.options.quantity).casefold()
    ]
    if unused and (per_table or len(unused) == len(asked)):
        raise ValueError(
            f"There is no family of columns, column of values or rank {unused[0].options.quantity!r} in "
            f"{unused[0].label}. Leave out {option('quantity')}."
        )


def _check_doubtful_columns(
    name: str, table: Table, place: samples.Place, modalities: Mapping[str, AnnData], obs: pd.DataFrame | None
) -> None:
    """Point out what may have been taken for a sample or a feature, or not taken for one."""
    adata = modalities[name]
    others = [modality.obs_names for other, modality in modalities.items() if other != name]
    known = set().union(*others, () if obs is None else obs.index)
    if place.direction == "rows":
        if place.heading in known:
            raise ValueError(
                f"The header of {table.label} starts with the sample {place.heading!r}. Add a row that names "
                "the features."
            )
        doubtful = [] if obs is None else adata.var_names.intersection(obs.columns)
        problem = "are fitted as features, but the metadata has them too"
    else:
        if lost := [heading for heading in table.beside if heading in known - set(adata.obs_names)]:
            raise ValueError(
                f"Column {lost[0]!r} of {table.label} is a sample, but was not read as numbers: it holds "
                f"{some(table.beside[lost[0]].to_numpy().ravel()[:3])}. Correct it, or name such words with "
                f"{option('missing')}. If it holds numbers, put the features' names first, and list the "
                f"annotations with {option('annotations')}."
            )
        doubtful = [] if obs is not None or not known else [s for s in adata.obs_names if s not in known]
        problem = "are taken as samples, but no other table has them"
    if len(doubtful):
        warn(
            f"These columns of {table.label} {problem}: {some(doubtful)}.",
            f"If they are not measurements, name them with {option('annotations')}.",
        )
