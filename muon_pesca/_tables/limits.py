"""Cells that a table marks as too low to detect, such as "<LOD" and "<0.5"."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.arrays import Array
from .._messages import decide, option, some
from .numbers import to_number

_COLUMN = "detection_limit"


def note(modality: AnnData, marks: Array, decimal: str | None, label: str) -> None:
    """Record each feature's limit, or that it must be estimated. ``marks`` has the marked cells' words."""
    rows, features = np.nonzero(pd.notna(marks))
    if not len(rows):
        return
    words = pd.Series(marks[rows, features])
    limits = np.full(modality.n_vars, np.nan)
    columns = {name.casefold(): column for name, column in modality.var.select_dtypes("number").items()}
    is_stated = True
    for word, marked in pd.Series(features).groupby(words):
        bound = str(word).lstrip("< ").casefold()
        if bound in columns:
            stated = columns[bound].to_numpy(dtype=np.float64)[marked]
        else:
            stated = np.full(len(marked), to_number(bound, decimal or ".") or to_number(bound, ",") or np.nan)
        is_stated &= not np.isnan(stated).any()
        limits[marked] = np.fmax(limits[marked], stated)
    if is_stated:
        # Where limits differ between samples, one for all must not exceed a value that was measured.
        modality.var[_COLUMN] = np.minimum(limits, np.fmin.reduce(modality.X, initial=np.inf))
    modality.uns["detection_limit"] = _COLUMN if is_stated else "estimate"
    decide(
        f"{len(words):,} values in {label} are marked as too low to detect ({some(words.unique(), 3)}).",
        f"To take them as unknown, name the marks with {option('missing')}.",
    )
