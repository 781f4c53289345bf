"""The table that describes the samples."""

from collections.abc import Mapping

import pandas as pd
from anndata import AnnData

from ..._messages import some, unknown, warn
from .annotations import typed
from .cells import Cells, Options, as_text, logger, trimmed
from .samples import Place, check_names, counts_rows, in_metadata, name_columns, places_of


def read(cells: Cells, options: Options, others: list[Place]) -> pd.DataFrame:
    """Return the metadata indexed by sample. ``others`` is where the tables may name their samples."""
    body = cells.body.set_axis([name.strip() for name in cells.header], axis=1)
    if options.names is not None and options.names not in body:
        raise KeyError(unknown("column", options.names, body.columns, where=cells.label))
    text = body.astype(object).map(as_text)
    filled = text.map(str.strip) != ""
    # A line with one cell and a space in it is a note, and no sample.
    joined = text.agg("".join, axis=1).str.strip() if len(text) else pd.Series(dtype=object)
    rows = (filled.sum(axis=1) > 1) | joined.str.fullmatch(r"\w\S*")
    rows &= (text != text.columns).any(axis=1)
    columns = filled.any().to_numpy() | (text.columns != "")
    body, text = body.loc[rows, columns], text.loc[rows, columns]

    place = in_metadata(places_of(text.columns[1:], text, options), others, cells.label)
    if place.position is None:
        names = name_columns(text, options)[0]
        body = text.iloc[:, 1:].set_axis(names.names.str.strip()).T
        logger.info("In %s, the samples are the columns.", cells.label)
    else:
        numbered = counts_rows(Place(pd.Index(text.iloc[:, 0]), 0, text.columns[0]))
        body = body.iloc[:, [n for n in range(int(numbered), body.shape[1]) if n != place.position]]
        logger.info("In %s, the samples are named by %s.", cells.label, repr(place.heading or "the index"))
    body = body.set_axis(trimmed(place.names, cells.label))
    if "" in body.index:
        warn(f"Left out the rows of {cells.label} that name no sample: {(body.index == '').sum():,}.")
        body = body[body.index != ""]
    check_names(body.index, cells.label)
    return typed(body, cells.label, options, cells.decimal)


def joined(
    metadata: pd.DataFrame | None, modalities: Mapping[str, AnnData], samples: pd.Index
) -> pd.DataFrame:
    """Return the metadata of these samples, with the tables' own annotations where those agree."""
    obs = pd.DataFrame(index=samples)
    if metadata is not None:
        if len(lacking := samples.difference(metadata.index, sort=False)):
            warn(
                f"{len(lacking):,} samples are not in the metadata: {some(lacking)}. If these are columns of "
                "annotation, name them with annotations=."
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
