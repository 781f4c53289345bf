"""How the samples are related: their subjects, their cohorts and batches, and their times or places."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.arrays import Array, Mask
from .._messages import option, quote, some
from .._objects import Data, modalities_of
from .._text import dates
from .columns import respelt
from .containers import obs_column
from .covariates import as_labels

_MOST_COORDINATES = 3


def read_labels(data: Data, argument: str, key: str, used: Mask) -> pd.Series:
    """Return a column as categories of text, sorted, without those that no ``used`` sample has."""
    labels = as_labels(respelt(obs_column(data, key), keep_unknown=True, numbers=False))
    if (lacking := labels.isna().to_numpy() & used).any():
        raise ValueError(
            f"{option(argument, key)} is missing for {lacking.sum():,} of the samples: "
            f"{some(labels.index[lacking])}. Fill these in, or remove the samples."
        )
    return labels.cat.set_categories(sorted(labels[used].unique()))


def read_subjects(data: Data, key: str, used: Mask) -> pd.Series:
    """Return labels as :func:`read_labels` does. A sample whose subject is unknown is one of its own."""
    labels = as_labels(respelt(obs_column(data, key), numbers=False))
    if labels[used].isna().any():
        labels = as_labels(labels.astype(object).fillna("sample " + labels.index.to_series()))
    return labels.cat.set_categories(sorted(labels[used].unique()))


def check_subjects(data: Data, key: str, used: Mask) -> None:
    labels = read_labels(data, "subjects", key, used)
    if len(labels.cat.categories) < 2:
        raise ValueError(
            f"{option('subjects', key)} is {quote(labels[used].iloc[0])} for every sample, so no two samples "
            "would be independent. Leave it out, and read the result as one about this subject."
        )


def check_cohorts(data: Data, key: str, used: Mask) -> None:
    sizes = read_labels(data, "cohorts", key, used)[used].value_counts()
    if len(sizes) < 2:
        raise ValueError(
            f"{option('cohorts', key)} is {quote(sizes.index[0])} for every sample. Leave it out."
        )
    if (sizes < 2).any():
        raise ValueError(
            f"{option('cohorts', key)} has cohorts of one sample, in which nothing can vary: "
            f"{some(sizes.index[sizes < 2])}. Merge them with others, or remove their samples."
        )


def finest_batches(data: Data, keys: Sequence[str], used: Mask) -> list[str]:
    """Leave out a column that another one implies, as a run is implied by its lanes."""
    table = pd.DataFrame({key: read_labels(data, "batches", key, used)[used] for key in keys})
    kept = list(table)
    for key in reversed(list(table)):
        if table[key].nunique() < 2:
            raise ValueError(
                f"{option('batches', key)} is {quote(table[key].iloc[0])} for every sample. Leave it out."
            )
        if any(len(table[[key, k]].drop_duplicates()) == table[k].nunique() for k in kept if k != key):
            kept.remove(key)
    return kept


def read_positions(data: Data, key: str, used: Mask) -> Array:
    """Return samples x coordinates, from a key of ``obsm`` or a column of ``obs``. Dates count in days."""
    if not isinstance(key, str):
        raise TypeError(f"smooth must name a column of obs or a key of obsm, not a {type(key).__name__}.")
    modalities = modalities_of(data) if not isinstance(data, AnnData) else {}
    holders = [part for part in (data, *modalities.values()) if key in part.obsm and key not in modalities]
    if holders and key not in data.obs:
        tables = [
            pd.DataFrame(np.asarray(part.obsm[key]), part.obs_names).reindex(data.obs_names)
            for part in holders
        ]
        table = tables[0]
        for other in tables[1:]:
            table = table.fillna(other)
    else:
        table = respelt(obs_column(data, key)).to_frame()
    if not 1 <= table.shape[1] <= _MOST_COORDINATES:
        raise ValueError(
            f"{option('smooth', key)} has {table.shape[1]} columns. Give a time, or up to "
            f"{_MOST_COORDINATES} coordinates."
        )
    positions = np.column_stack([_as_numbers(column, key) for _, column in table.items()])
    if (lacking := ~np.isfinite(positions).all(axis=1) & used).any():
        raise ValueError(
            f"{option('smooth', key)} is missing or infinite for {lacking.sum():,} of the samples: "
            f"{some(data.obs_names[lacking])}. Fill these in, or remove the samples."
        )
    return np.where(np.isfinite(positions), positions, np.nan)


def check_positions_vary(positions: Array, key: str, used: Mask) -> None:
    if not np.ptp(positions[used], axis=0).any():
        raise ValueError(
            f"{option('smooth', key)} is the same for every sample, so nothing can be smooth along it. "
            "Leave it out."
        )


def _as_numbers(column: pd.Series, key: str) -> Array:
    column = column.astype(object).infer_objects()
    kind = pd.api.types.infer_dtype(column.dropna())
    if (times := dates(column)) is not None:
        column, kind = times - pd.Timestamp(0), "timedelta"
    if kind in ("timedelta64", "timedelta"):
        return (pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(dtype=np.float64)
    try:
        return pd.to_numeric(column.where(column.notna(), np.nan)).to_numpy(dtype=np.float64)
    except (TypeError, ValueError):
        raise TypeError(
            f"{option('smooth', key)} holds {some(column.dropna().unique()[:3])}, which have no distances. "
            "Convert it to numbers, or to dates with pandas.to_datetime."
        ) from None
