"""The user's object: a MuData, or an AnnData that stands for one modality."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from numpy.typing import NDArray

from ._messages import quote, some, unknown

Data: TypeAlias = MuData | AnnData


def modalities_of(data: Data) -> dict[str, AnnData]:
    """Return the modalities by name. An AnnData is one modality, named "X"."""
    if isinstance(data, MuData):
        return dict(data.mod)
    if isinstance(data, AnnData):
        return {"X": data}
    raise TypeError(
        f"Expected a MuData or an AnnData, not {type(data).__name__}. "
        "Build one with mudata.MuData({'name': anndata.AnnData(table), ...})."
    )


def shuffled(names: pd.Index) -> NDArray[np.intp]:
    """Order by a hash of the name, which follows neither the order of the rows nor a prefix."""
    return np.argsort(hashed(names), kind="stable")


def hashed(names: pd.Index) -> NDArray[np.uint64]:
    return pd.util.hash_array(names.to_numpy(dtype=object), categorize=False)


def checksum_of_names(names: pd.Index) -> int:
    """Return a number that does not depend on their order."""
    return int(hashed(names).sum(dtype=np.uint64) >> np.uint64(12))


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


def typed_table(rows: Sequence[Sequence[object]], types: Mapping[str, type]) -> pd.DataFrame:
    """Return a table with these columns, even without rows. ``astype`` would take several times as long."""
    columns = enumerate(types.items())
    return pd.DataFrame({name: pd.Index([row[n] for row in rows], dtype=kind) for n, (name, kind) in columns})
