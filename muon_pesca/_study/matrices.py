"""Finding a modality's matrix, and making sure that it holds numbers."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.arrays import Array, as_dense
from .._messages import either, option, quote, unknown
from .._storage import Matrix, stored_matrix
from .containers import check_flat
from .options import brief

IMPUTED = "imputed"


def layers_of(adata: AnnData) -> list[str]:
    # anndata 0.13 lists X among the layers, as None.
    return [name for name in adata.layers if name is not None]


def marks_imputed(adata: AnnData) -> bool:
    """Tell whether a layer marks the values that were filled in, as ``tl.impute`` leaves one."""
    return IMPUTED in layers_of(adata) and stored_matrix(adata, IMPUTED)[0].dtype == bool


def open_matrix(name: str, adata: AnnData, layer: str | None) -> Matrix:
    """Return ``X`` or a layer, with the modality's own rows and features. Imputed values are missing."""
    check_flat(name, adata)
    if not (layer is None or isinstance(layer, str)):
        raise TypeError(f"The layer of modality {name!r} must be a name or None, not {brief(layer)}.")
    if layer is not None and layer not in layers_of(adata):
        raise KeyError(
            f"{unknown('layer', layer, layers_of(adata), where=f'modality {name!r}')} "
            + either(
                "Where modalities differ, tl.fit takes a mapping from modality to layer.",
                "Where modalities differ, give --layer NAME=LAYER for each.",
            )
        )
    stored, rows, columns = stored_matrix(adata, layer)
    if stored is None:
        raise ValueError(
            f"Modality {name!r} has no X. Set it, name one of its layers with {option('layer')}, or leave "
            "it out."
        )
    where = f"{'X' if layer is None else f'layer {layer!r}'} of modality {name!r}"
    if isinstance(stored, np.ndarray) and stored.dtype.kind in "OUST":
        stored = stored if rows is None or columns is None else stored[np.ix_(rows, columns)]
        return Matrix.of(_parse(stored, where, adata))
    if layer != IMPUTED and marks_imputed(adata):
        stored = np.ma.masked_array(_in_memory(stored), _in_memory(stored_matrix(adata, IMPUTED)[0]) > 0)
    try:
        matrix = Matrix.of(stored, rows, columns)
    except TypeError as error:
        raise TypeError(f"Cannot read {where}: {error}.") from None
    if stored.dtype.kind not in "biuf":
        raise TypeError(f"The values in {where} have type {stored.dtype}. Convert them to real numbers.")
    return matrix


def position(sample: object, feature: object) -> str:
    return f"sample {quote(sample)}, feature {quote(feature)}"


def _in_memory(stored: Any) -> Array:
    """The result of ``tl.impute`` was dense in memory once."""
    return (
        stored
        if isinstance(stored, np.ndarray)
        else as_dense(Matrix.of(stored).read(np.arange(stored.shape[0])))
    )


def _parse(objects: Array, where: str, adata: AnnData) -> Array:
    """Convert what ``read_csv`` leaves in an array of objects."""
    entries = np.asarray(np.ma.filled(objects.astype(object), np.nan)).ravel()
    missing = pd.isna(entries)
    numbers = np.full(len(entries), np.nan)
    try:
        numbers[~missing] = entries[~missing]
    except (TypeError, ValueError):
        first = int(np.flatnonzero(~missing)[_first_non_number(entries[~missing])])
        row, column = divmod(first, objects.shape[1])
        raise ValueError(
            f"Found {quote(entries[first])} in {where} "
            f"({position(adata.obs_names[row], adata.var_names[column])}), which is not a number. "
            "Recode text as numbers, with a point for decimals and NaN for what is missing."
        ) from None
    return numbers.reshape(objects.shape)


def _first_non_number(entries: Iterable[Any]) -> int:
    for index, entry in enumerate(entries):
        try:
            float(entry)
        except (TypeError, ValueError):
            return index
    return 0
