"""How the samples are related: their subjects, their cohorts and batches, and their times or places."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._core.arrays import Array, Index, Mask
from .._messages import quote, some, warn
from .containers import modalities_of, obs_column
from .covariates import as_labels

_MOST_COORDINATES = 3
#: The fewest samples from which a query's new cohort or batch gets offsets of its own.
FEWEST_FOR_OFFSETS = 10


@dataclass(frozen=True)
class Designs:
    """The arguments of ``tl.fit`` of these names."""

    subjects: str | None = None
    cohorts: str | None = None
    smooth: str | None = None
    batches: list[str] | None = None

    @property
    def labels(self) -> list[str]:
        """The covariates that name groups even if they are numbers, and may have new levels in a query."""
        return [key for key in (self.cohorts, *(self.batches or ())) if key is not None]


def read_labels(data: MuData | AnnData, argument: str, key: str, used: Mask) -> pd.Series:
    """Return a column as categories of text, sorted, without those that no ``used`` sample has."""
    labels = as_labels(obs_column(data, key))
    if (lacking := labels.isna().to_numpy() & used).any():
        raise ValueError(
            f"{argument}={key!r} is missing for {lacking.sum():,} of the samples: "
            f"{some(labels.index[lacking])}. Fill these in, or remove the samples."
        )
    return labels.cat.set_categories(sorted(labels[used].unique()))


def read_subjects(data: MuData | AnnData, key: str, used: Mask) -> Index:
    labels = read_labels(data, "subjects", key, used)
    if len(labels.cat.categories) < 2:
        raise ValueError(
            f"subjects={key!r} is {quote(labels[used].iloc[0])} for every sample, so no two samples would be "
            "independent. Leave it out, and read the result as one about this subject."
        )
    return np.maximum(labels.cat.codes.to_numpy(dtype=np.intp), 0)


def read_cohorts(data: MuData | AnnData, key: str, used: Mask) -> tuple[Index, list[str]]:
    labels = read_labels(data, "cohorts", key, used)
    sizes = labels[used].value_counts()
    if len(sizes) < 2:
        raise ValueError(f"cohorts={key!r} is {quote(sizes.index[0])} for every sample. Leave it out.")
    if (sizes < 2).any():
        raise ValueError(
            f"cohorts={key!r} has cohorts of one sample, in which nothing can vary: "
            f"{some(sizes.index[sizes < 2])}. Merge them with others, or remove their samples."
        )
    return np.maximum(labels.cat.codes.to_numpy(dtype=np.intp), 0), list(labels.cat.categories)


def finest_batches(data: MuData | AnnData, keys: Sequence[str], used: Mask) -> list[str]:
    """Leave out a column that another one implies, as a run is implied by its lanes."""
    table = pd.DataFrame({key: read_labels(data, "batches", key, used)[used] for key in keys})
    kept = list(table)
    for key in reversed(list(table)):
        if table[key].nunique() < 2:
            raise ValueError(
                f"batches={key!r} is {quote(table[key].iloc[0])} for every sample. Leave it out."
            )
        if any(len(table[[key, k]].drop_duplicates()) == table[k].nunique() for k in kept if k != key):
            kept.remove(key)
    return kept


def new_batches(data: MuData | AnnData, designs: Designs, coding: pd.DataFrame, used: Mask) -> list[Index]:
    """Return the samples of each batch that the reference lacks, in the order of their names."""
    fitted = {key: coding[coding["covariate"] == key] for key in designs.batches or ()}
    labels = {key: read_labels(data, "batches", key, used) for key, own in fitted.items() if len(own)}
    if not labels:
        return []
    # A level that the reference has keeps its known effect, and does not divide a new batch.
    unseen = pd.DataFrame(
        {
            key: own.astype(str).mask(own.isin({*fitted[key]["level"], *fitted[key]["baseline"]}), "")
            for key, own in labels.items()
        }
    )
    table = unseen.assign(**{"": np.arange(data.n_obs)})[used & (unseen != "").any(axis=1)].sort_index()
    found = {name: own[""].to_numpy() for name, own in table.groupby(list(labels))}
    if small := [name for name, rows in found.items() if len(rows) < FEWEST_FOR_OFFSETS]:
        shown = [" ".join(filter(None, name)) for name in small]
        warn(
            f"The new batches {some(shown)} have fewer than {FEWEST_FOR_OFFSETS} samples, which is too few "
            "to estimate their effects. They get the reference's average, which may show in the scores."
        )
    return [rows for name, rows in found.items() if name not in small]


def read_positions(data: MuData | AnnData, key: str, used: Mask) -> Array:
    """Return samples x coordinates, from a key of ``obsm`` or a column of ``obs``. Dates count in days."""
    if not isinstance(key, str):
        raise TypeError(f"smooth must name a column of obs or a key of obsm, not a {type(key).__name__}.")
    modalities = modalities_of(data) if isinstance(data, MuData) else {}
    holders = [own for own in (data, *modalities.values()) if key in own.obsm and key not in modalities]
    if holders and key not in data.obs:
        tables = [
            pd.DataFrame(np.asarray(own.obsm[key]), own.obs_names).reindex(data.obs_names) for own in holders
        ]
        table = tables[0]
        for other in tables[1:]:
            table = table.fillna(other)
    else:
        table = obs_column(data, key).to_frame()
    if not 1 <= table.shape[1] <= _MOST_COORDINATES:
        raise ValueError(
            f"smooth={key!r} has {table.shape[1]} columns. Give a time, or up to {_MOST_COORDINATES} "
            "coordinates."
        )
    positions = np.column_stack([_as_numbers(column, key) for _, column in table.items()])
    if (lacking := ~np.isfinite(positions).all(axis=1) & used).any():
        raise ValueError(
            f"smooth={key!r} is missing or infinite for {lacking.sum():,} of the samples: "
            f"{some(data.obs_names[lacking])}. Fill these in, or remove the samples."
        )
    return np.where(np.isfinite(positions), positions, np.nan)


def check_positions_vary(positions: Array, key: str, used: Mask) -> None:
    if not np.ptp(positions[used], axis=0).any():
        raise ValueError(
            f"smooth={key!r} is the same for every sample, so nothing can be smooth along it. Leave it out."
        )


def _as_numbers(column: pd.Series, key: str) -> Array:
    column = column.astype(object).infer_objects()
    kind = pd.api.types.infer_dtype(column.dropna())
    if kind in ("datetime64", "datetime", "date"):
        column, kind = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC"), "timedelta"
    if kind in ("timedelta64", "timedelta"):
        return (pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(dtype=np.float64)
    try:
        return pd.to_numeric(column.where(column.notna(), np.nan)).to_numpy(dtype=np.float64)
    except (TypeError, ValueError):
        pass
    try:
        # The one way of writing dates that cannot be misread, and the one in which a file can hold them.
        return _as_numbers(pd.to_datetime(column, format="ISO8601", utc=True), key)
    except (TypeError, ValueError):
        raise TypeError(
            f"smooth={key!r} holds {some(column.dropna().unique()[:3])}, which have no distances. Convert it "
            "to numbers, or to dates with pandas.to_datetime."
        ) from None
