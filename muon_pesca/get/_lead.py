"""The factors that the command, the plots and the report all lead with, and how they are announced."""

import numpy as np
import pandas as pd

from .. import _model
from .._objects import Data
from ._tables import factors

# Without reliable factors, those that explain this share of some modality, but not too few or too many.
_MAIN_SHARE, _FEWEST, _MOST = 0.02, 3, 12
_MOST_NAMED = 3


def main_factors(data: Data, key: str) -> pd.Index:
    """Return the reliable factors in their own order or, if there are none, the strongest."""
    table = factors(data, key=key)
    if "reliable" in table and table["reliable"].any():
        return table.index[table["reliable"]]
    best = _model.read(data, key).table("variance_explained").max(axis=1)
    best = best if table["technical"].all() else best[~table["technical"]]
    count = int(np.clip((best >= _MAIN_SHARE).sum(), _FEWEST, _MOST))
    return table.index[table.index.isin(best.nlargest(count).index)]


def headline(data: Data, key: str) -> str:
    """Return "9 reliable factors, and 41 weaker ones", or the like."""
    table, saturated = factors(data, key=key), _model.read(data, key).saturated
    if "reliable" not in table:
        return _count(len(table), "factor") + (", as many as were allowed" if saturated else "")
    n_reliable = int(table["reliable"].sum())
    text = _count(n_reliable, "reliable factor")
    others = {"technical one": int(table["technical"].sum())}
    others["weaker one" if n_reliable else "weak one"] = len(table) - n_reliable - others["technical one"]
    if counts := [_count(n, noun) for noun, n in others.items() if n]:
        text = f"{', '.join([text, *counts[:-1]])}, and {counts[-1]}"
    return f"{text} (the search stopped at its bound)" if saturated else text


def technical_note(data: Data, key: str) -> str:
    """Return "Factor2 follows the depth in 'rna'.", or the like for each cause; "" without any."""
    follows, sentences = _model.read(data, key).follows, []
    for cause in filter(None, follows.unique()):
        names = list(follows.index[follows == cause])
        shown = ", ".join(names) if len(names) <= _MOST_NAMED else f"{names[0]} and {len(names) - 1} others"
        sentences.append(f"{shown} {'follows' if len(names) == 1 else 'follow'} {cause}.")
    return " ".join(sentences)


def _count(n: int, noun: str) -> str:
    return f"{n} {noun}" if n == 1 else f"{n} {noun}s"
