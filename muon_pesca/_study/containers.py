"""Modalities and annotations of a MuData or an AnnData."""

from typing import TypeVar

import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._compat import quiet_copies
from .._messages import quote, some, unknown
from .._objects import Data, modalities_of
from .._storage import is_backed
from .._text import in_natural_order

#: For a function that returns the kind of container that it was given.
Container = TypeVar("Container", MuData, AnnData)


def check_axis(data: Data) -> None:
    if isinstance(data, MuData) and data.axis == 1:
        raise ValueError(
            f"This MuData has axis=1: {some(data.mod)} hold different samples of the same features, and the "
            "model needs different features of the same samples. Join them with anndata.concat(mdata.mod), "
            "or build the MuData with axis=0."
        )


def check_flat(name: str, adata: Data) -> None:
    if isinstance(adata, MuData):
        raise TypeError(
            f"Modality {name!r} is itself a MuData, of {some(adata.mod)}. Put its modalities at the top "
            "level, or leave it out."
        )


def check_copyable(data: Data) -> None:
    """Refuse ``copy=True`` where the copy would fail once the work is done."""
    for name, adata in modalities_of(data).items():
        if isinstance(adata, MuData):
            check_copyable(adata)
        elif is_backed(adata):
            raise ValueError(
                f"copy=True cannot copy modality {name!r}, whose values are in a file. Leave copy out: the "
                "results are kept in memory and the file is not changed. Or read the file into memory."
            )


def copy_of(data: Container) -> Container:
    with quiet_copies():
        return data.copy()


def obs_column(data: Data, key: str, *, prefer: str | None = None) -> pd.Series:
    """Return a column over ``data.obs_names``, with NaN for the samples that it does not cover.

    ``key`` is a column of ``data.obs`` or of the modalities' ``obs``, or is ``"modality:column"``. The
    modality that ``prefer`` names is searched first.
    """
    if not isinstance(key, str):
        raise TypeError(f"Give the name of a column of obs, not a {type(key).__name__}.")
    modalities = modalities_of(data) if isinstance(data, MuData) else {}
    if prefer in modalities and key in modalities[prefer].obs:
        return _aligned(data, str(prefer), key).rename(key)
    # MuData's own copy of a "modality:column" is out of date until the next update(), so it comes second.
    for name, adata in modalities.items():
        if key.startswith(f"{name}:") and key[len(name) + 1 :] in adata.obs:
            return _aligned(data, name, key[len(name) + 1 :]).rename(key)
    if key in data.obs:
        return data.obs[key].copy()
    holders = [name for name, adata in modalities.items() if key in adata.obs]
    if not holders:
        prefixed = (f"{name}:{column}" for name, adata in modalities.items() for column in adata.obs)
        raise KeyError(unknown("column", key, dict.fromkeys([*data.obs, *prefixed]), where="obs"))
    return _merged({name: _aligned(data, name, key) for name in holders}, key)


def natural_categories(values: pd.Series) -> pd.Series:
    """Give text the order that saving and scanpy would give it, with "2" before "10"."""
    if isinstance(values.dtype, pd.CategoricalDtype) or pd.api.types.infer_dtype(values) != "string":
        return values.astype("category")
    return values.astype(pd.CategoricalDtype(in_natural_order(values.dropna().unique())))


def check_unique(names: pd.Index, where: str) -> None:
    if not names.is_unique:
        raise ValueError(
            f"Sample names are repeated in {where}: {some(names[names.duplicated()].unique())}. Samples are "
            "matched by name, so give each a name of its own, the same in every modality."
        )


def _aligned(data: MuData, modality: str, column: str) -> pd.Series:
    values = data.mod[modality].obs[column]
    check_unique(values.index, f"modality {modality!r}")
    return values.reindex(data.obs_names)


def _merged(columns: dict[str, pd.Series], key: str) -> pd.Series:
    """Join the modalities' versions of a column, which must agree where they overlap."""
    first, *others = columns.values()
    if not others:
        return first
    merged = first.astype(object)
    for name, column in list(columns.items())[1:]:
        values = column.astype(object)
        both = (merged.notna() & values.notna()).to_numpy()
        differing = merged.index[both][merged.to_numpy()[both] != values.to_numpy()[both]]
        if len(differing):
            raise ValueError(
                f"Modalities {some(columns)} each have a column {key!r}, and they disagree on sample "
                f"{quote(differing[0])}. Choose one, as in {f'{name}:{key}'!r}."
            )
        merged[values.notna()] = values[values.notna()]
    if any(isinstance(column.dtype, pd.CategoricalDtype) for column in columns.values()):
        return merged.astype(first.dtype if all(first.dtype == c.dtype for c in others) else "category")
    return merged.infer_objects()
