"""The table that describes the samples."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
from anndata import AnnData

from .._messages import option, some, warn
from .annotations import typed
from .cells import Cells, Options, as_text, logger, trimmed
from .exports import as_metadata
from .samples import Place, annotation_columns, check_names, in_metadata, keys_of, name_columns, places_of

_TYPE = re.compile(r"(?i)#.*|(types?|categorical|numeric|string|number|boolean|CDE_ID:\d*)?")
_OF_A_RUN = re.compile(
    r"(?i).*(fastq|file|lane|flow.?cell|md5).*|(fq|read|r)_?[12]|bam|unit|run(.?(id|accession))?"
)


@dataclass(frozen=True)
class Metadata:
    """The metadata, before it is known where it names the samples."""

    label: str
    body: pd.DataFrame
    text: pd.DataFrame
    places: list[Place]
    decimal: str | None
    #: The columns that a row of types declares to be categories.
    categorical: list[str]

    @cached_property
    def keys(self) -> set[str]:
        """The keys of all names that may be samples."""
        return keys_of(p for p in self.places if p.position is not None and 2 * len(p.keys) > len(p.names))


def cleaned(cells: Cells, options: Options) -> Metadata:
    """Leave out notes, empty rows and columns, and rows that are a further header or declare types."""
    cells = as_metadata(cells)
    body = cells.body.set_axis(cells.headings, axis=1)
    if options.names is not None:
        cells.check_has(options.names)
    text = body.astype(object).map(as_text)
    filled = text.map(str.strip) != ""
    # A line with one cell and a space in it is a note, and no sample.
    joined = text.agg("".join, axis=1).str.strip() if len(text) else pd.Series(dtype=object)
    rows = (filled.sum(axis=1) > 1) | joined.str.fullmatch(r"\w\S*")
    rows &= 2 * (text == text.columns).sum(axis=1) <= text.shape[1]
    categorical = []
    for n, row in text.iloc[:3].iterrows():
        if all(_TYPE.fullmatch(cell.strip()) for cell in row) and filled.loc[n].sum() > 1:
            rows.loc[n], categorical = False, list(row.index[row.str.strip().str.lower() == "categorical"])
            logger.info("In %s, the row %r gives types and is no sample.", cells.label, row.iloc[0])
    columns = filled.any().to_numpy() | (text.columns != "")
    body, text = body.loc[rows, columns], text.loc[rows, columns]
    places = places_of(text.columns[1:], text, options)
    return Metadata(cells.label, body, text, places, cells.decimal, categorical)


def read(table: Metadata, options: Options, others: list[Place]) -> pd.DataFrame:
    """Return the metadata indexed by sample. ``others`` is where the tables may name their samples."""
    body, text = table.body, table.text
    place = in_metadata(table.places, others, table.label)
    if place.position is None:
        names = name_columns(text, options)[0]
        body = text.iloc[:, 1:].set_axis(names.names.str.strip()).T
        logger.info("In %s, the samples are the columns.", table.label)
    else:
        body = body.iloc[:, annotation_columns(text, place)]
        logger.info("In %s, the samples are named by %s.", table.label, repr(place.heading or "the index"))
    body = body.set_axis(trimmed(place.names, table.label))
    if "" in body.index:
        logger.info("Left out %d rows of %s that name no sample.", (body.index == "").sum(), table.label)
        body = body[body.index != ""]
    if not body.index.is_unique:
        body = _without_lanes(body, table.label)
    check_names(body.index, table.label)
    return typed(body, table.label, options, table.decimal, categorical=table.categorical)


def _without_lanes(body: pd.DataFrame, label: str) -> pd.DataFrame:
    """Merge each sample's rows, if they differ only in what describes a sequencing run."""
    differs = body.groupby(level=0).nunique(dropna=False).gt(1).any().to_numpy()
    if not all(map(_OF_A_RUN.fullmatch, body.columns[differs])):
        return body
    logger.info(
        "Merged each sample's rows in %s, without the columns [%s].", label, some(body.columns[differs])
    )
    return body.loc[~body.index.duplicated(), ~differs]


def joined(
    metadata: pd.DataFrame | None, modalities: Mapping[str, AnnData], samples: pd.Index
) -> pd.DataFrame:
    """Return the metadata of these samples, with the tables' own annotations where those agree."""
    obs = pd.DataFrame(index=samples)
    if metadata is not None:
        if len(lacking := samples.difference(metadata.index, sort=False)):
            warn(
                f"{len(lacking):,} samples are not in the metadata: {some(lacking)}.",
                f"If these are columns of annotation, name them with {option('annotations')}.",
            )
        if len(unused := metadata.index.difference(samples, sort=False)):
            logger.info("Left out %d samples that only the metadata has: %s.", len(unused), some(unused))
        obs = metadata.astype({name: "boolean" for name in metadata.select_dtypes(bool) if len(lacking)})
        obs = obs.reindex(samples)
    for name in dict.fromkeys(name for modality in modalities.values() for name in modality.obs):
        if name not in obs:
            parts = [modality.obs[name].dropna() for modality in modalities.values() if name in modality.obs]
            values = pd.concat([part.astype(object) for part in parts])
            if values.groupby(level=0).nunique().le(1).all():
                column = values[~values.index.duplicated()].reindex(samples)
                numeric = all(part.dtype.kind in "iuf" for part in parts)
                obs[name] = pd.to_numeric(column) if numeric else column.map(str, "ignore").astype("category")
    return obs
