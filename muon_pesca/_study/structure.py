"""A table of factors x modalities that is held fixed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Mask
from .._messages import quote, some, unknown


def read_structure(given: Any, names: Sequence[str]) -> Mask:
    """Return the table with its columns in the core's order. ``names`` are in the user's order."""
    if isinstance(given, dict):
        given = pd.DataFrame(given)
    table = _by_name(given, names) if isinstance(given, pd.DataFrame) else _by_position(given, names)
    for name in names:
        for value in table[name]:
            if pd.isna(value) is not False or value not in (0, 1):
                raise ValueError(
                    f"structure must be True or False throughout, but has {quote(value)} for modality "
                    f"{name!r}."
                )
    structure = table[sorted(names)].to_numpy(dtype=bool)
    if len(structure) == 0:
        raise ValueError(
            "structure has no rows. Give one for each factor, or leave it out to have it learned."
        )
    inactive = ~structure.any(axis=1)
    if inactive.any():
        raise ValueError(
            f"These rows of structure are active in no modality: {some(table.index[inactive])}. Remove them."
        )
    return structure


def _by_name(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    for column in table.columns:
        if column not in names:
            raise KeyError(
                f"{unknown('modality', column, names, where='the columns of structure')} "
                "It has a row per factor and a column per fitted modality."
            )
    if sorted(table.columns) != sorted(names):
        raise ValueError(
            f"structure needs one column for each of {some(names, 30)}, but it has {some(table.columns, 30)}."
        )
    return table


def _by_position(given: Any, names: Sequence[str]) -> pd.DataFrame:
    values = np.asarray(given, dtype=object)
    if values.ndim != 2 or values.shape[1] != len(names):
        raise ValueError(
            f"structure needs a row per factor and a column for each of {some(names, 30)}, but its shape is "
            f"{values.shape}. A DataFrame with these columns is the safest form."
        )
    return pd.DataFrame(values, columns=list(names))
