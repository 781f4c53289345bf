"""Modalities and annotations of a MuData or an AnnData."""

from typing import TypeVar

import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._compat import quiet_copies
from .._messages import some
from .._objects import Data, modalities_of
from .._objects import check_unique as check_unique
from .._objects import obs_column as obs_column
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


def natural_categories(values: pd.Series) -> pd.Series:
    """Give text the order that saving and scanpy would give it, with "2" before "10"."""
    if isinstance(values.dtype, pd.CategoricalDtype) or pd.api.types.infer_dtype(values) != "string":
        return values.astype("category")
    return values.astype(pd.CategoricalDtype(in_natural_order(values.dropna().unique())))
