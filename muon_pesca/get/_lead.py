"""The factors that the command, the plots and the report all lead with, and how they are announced."""

import numpy as np
import pandas as pd

from .. import _model
from .._objects import Data
from ._tables import factors

# Without reliable factors, those that explain this share of some modality, but not too few or too many.
_MAIN_SHARE, _FEWEST, _MOST = 0.02, 3, 12


def main_factors(data: Data, key: str) -> pd.Index:
    """Return the reliable factors in their own order or, if there are none, the strongest."""
    table = factors(data, key=key)
    if "reliable" in table and table["reliable"].any():
        return table.index[table["reliable"]]
    best = _model.read(data, key).table("variance_explained").max(axis=1)
    count = int(np.clip((best >= _MAIN_SHARE).sum(), _FEWEST, _MOST))
    return table.index[table.index.isin(best.nlargest(count).index)]


def headline(data: Data, key: str) -> str:
    """Return "9 reliable factors, and 41 weaker ones", or the like."""
    table, saturated = factors(data, key=key), _model.read(data, key).saturated
    if "reliable" not in table:
        return _count(len(table), "factor") + (", as many as were allowed" if saturated else "")
    n_reliable = int(table["reliable"].sum())
    text = _count(n_reliable, "reliable factor")
    if n_reliable < len(table):
        text += f", and {_count(len(table) - n_reliable, 'weaker one' if n_reliable else 'weak one')}"
    return f"{text} (the search stopped at its bound)" if saturated else text


def _count(n: int, noun: str) -> str:
    return f"{n} {noun}" if n == 1 else f"{n} {noun}s"
