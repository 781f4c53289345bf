"""From a lab's tables to a MuData."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Literal, TypeAlias, TypeVar

import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._compat import quiet_copies
from .._messages import quote, some, unknown, warn
from ._tables import metadata as described
from ._tables import modalities, samples, sources
from ._tables.cells import Options
from ._tables.sources import Source
from ._tables.table import Table, sort_cells

_T = TypeVar("_T")
PerTable: TypeAlias = _T | Mapping[str, _T] | None

_METADATA = "metadata"
# One value of these would hardly suit both the measurements and the metadata.
_NOT_FOR_METADATA = ("samples_in", "names", "annotations", "sheet", "skip_rows")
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
) -> MuData:
    """Read a table per modality, and match their samples by name.

    How each table is laid out is found from its content, and logged. Where that is ambiguous, the error names
    the argument that settles it. Each of those arguments takes one value, or a mapping from a table's name
    (or ``"metadata"``) to a value.

    Parameters
    ----------
    tables
        A mapping from modality to a DataFrame, a text file (which may be compressed) or an ``.xlsx``
        workbook. Paths alone are named by their files. A long table, with the columns ``sample``,
        ``feature``, ``view`` and ``value``, gives a modality per view.
    metadata
        A table that describes the samples. It becomes ``obs``.
    samples_in
        ``"rows"`` or ``"columns"``. By default, the direction whose names occur in the other tables.
    names
        The column that names the rows. By default, the one that holds the samples' names, or the first.
    annotations
        Columns of numbers that are not measurements. By default, those with a usual heading such as
        ``Length`` or ``age``. Columns of text are always annotations.
    missing
        Further ways in which a missing value is written, such as ``"Filtered"`` or ``"-999"``.
    sheet
        The sheet of a workbook. By default, the one that is called like the modality, or the only table.
    skip_rows
        How many rows lie above the header.
    separator, decimal, encoding
        The character between the cells, the decimal mark and the encoding of a text file.

    Returns
    -------
    A MuData with samples in rows, and NaN where a value is missing. Annotations are in ``obs`` and ``var``.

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
    }
    options = _options(given, list(named), with_metadata=metadata is not None)
    # The metadata is small, so a fault in it should not wait for the large tables.
    cells = None if metadata is None else sources.read(metadata, _METADATA, options[_METADATA], all_text=True)
    read = {name: _read(source, name, options[name]) for name, source in named.items()}
    wide = {name: table for name, table in read.items() if isinstance(table, Table)}
    long = [view for views in read.values() if isinstance(views, dict) for view in views.values()]

    places = {name: samples.places_of(t.columns, t.beside, options[name]) for name, t in wide.items()}
    certain = [samples.Place(view.obs_names) for view in long]
    obs = None
    if cells is not None:
        obs = described.read(
            cells, options[_METADATA], [*certain, *(p for own in places.values() for p in own)]
        )
        certain.append(samples.Place(obs.index))
    known = set().union(*(place.keys for place in certain))
    settled = samples.in_tables(places, {name: table.label for name, table in wide.items()}, known)

    found: dict[str, AnnData] = {}
    for name, table in read.items():
        if isinstance(table, Table):
            table = {name: modalities.from_wide(table, settled[name], options[name])}
        for view, modality in table.items():
            _check_name(view, found)
            found[view] = modality
    spelt = {f"modality {name!r}": modality.obs_names for name, modality in found.items()}
    samples.check_spelling(spelt if obs is None else {**spelt, "the metadata": obs.index})
    for name, table in wide.items():
        _warn_of_strays(name, table, settled[name], found, obs)
    with quiet_copies():
        data = MuData(found)
    data.obs = described.joined(obs, found, data.obs_names)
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
    chosen: dict[str, dict[str, Any]] = {name: {} for name in [*tables, *[_METADATA] * with_metadata]}
    for argument, values in given.items():
        if not isinstance(values, Mapping):
            values = dict.fromkeys(tables if argument in _NOT_FOR_METADATA else chosen, values)
        for name, value in values.items():
            if name not in chosen:
                raise KeyError(unknown("table", name, chosen, where=f"the argument {argument}"))
            if value is not None:
                chosen[name][argument] = _checked(argument, value)
    return {name: Options(**values) for name, values in chosen.items()}


def _checked(argument: str, value: Any) -> Any:
    if argument in ("annotations", "missing"):
        return [str(each) for each in ([value] if pd.api.types.is_scalar(value) else value)]
    if argument == "skip_rows":
        if not isinstance(value, Integral) or value < 0:
            raise ValueError(f"skip_rows must be a whole number of at least 0, not {quote(value)}.")
    elif not isinstance(value, str):
        raise TypeError(f"The argument {argument} must be text, not {quote(value)}.")
    elif argument in _CHOICES and value not in _CHOICES[argument]:
        raise ValueError(unknown("value", value, _CHOICES[argument], where=f"the argument {argument}"))
    elif argument == "separator" and len(value) != 1:
        raise ValueError(f"The argument separator must be one character, not {value!r}.")
    return value


def _read(source: Source, name: str, options: Options) -> Table | dict[str, AnnData]:
    cells = sources.read(source, name, options)
    return (
        modalities.from_long(cells, name, options)
        if modalities.is_long(cells)
        else sort_cells(cells, options)
    )


def _warn_of_strays(
    name: str, table: Table, place: samples.Place, found: Mapping[str, AnnData], obs: pd.DataFrame | None
) -> None:
    """Point out what may have been taken for a sample or a feature, or not taken for one."""
    own = found[name]
    others = [modality.obs_names for other, modality in found.items() if other != name]
    known = set().union(*others, () if obs is None else obs.index)
    if place.direction == "rows":
        if place.heading in known:
            raise ValueError(
                f"The header of {table.label} starts with the sample {place.heading!r}. Add a row that names "
                "the features."
            )
        strays = [] if obs is None else own.var_names.intersection(obs.columns)
        problem = "are fitted as features, but the metadata has them too"
    else:
        if lost := [heading for heading in table.beside if heading in known - set(own.obs_names)]:
            raise ValueError(
                f"Column {lost[0]!r} of {table.label} is a sample, but was not read as numbers: it holds "
                f"{some(table.beside[lost[0]].to_numpy().ravel()[:3])}. Correct it, or name such words with "
                "missing=. If it holds numbers, put the features' names first, and list the annotations "
                "with annotations=."
            )
        strays = [] if obs is not None or not known else [s for s in own.obs_names if s not in known]
        problem = "are taken as samples, but no other table has them"
    if len(strays):
        warn(
            f"These columns of {table.label} {problem}: {some(strays)}. If they are not measurements, name "
            "them with annotations=."
        )
