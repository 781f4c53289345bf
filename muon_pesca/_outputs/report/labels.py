"""The names under which features are shown."""

import pandas as pd

from ... import _study
from ..._messages import unknown
from ..._model import Stored

_USUAL = ("symbol", "gene_symbol", "gene_symbols", "gene_name", "name")


def label_columns(stored: Stored, labels: str | None) -> dict[str, str | None]:
    """Return each modality's column of ``var``: the one given, or else one with a usual heading."""
    modalities = _study.modalities_of(stored.data)
    held = {
        name: [] if (source := stored.source(name)) not in modalities else list(modalities[source].var)
        for name in stored.modalities
    }
    if labels is None:
        return {
            name: next((column for usual in _USUAL for column in own if str(column).lower() == usual), None)
            for name, own in held.items()
        }
    if not any(labels in own for own in held.values()):
        valid = dict.fromkeys(c for own in held.values() for c in own if c not in stored.model_slots)
        raise KeyError(unknown("var column", labels, valid))
    return {name: labels if labels in own else None for name, own in held.items()}


def labels_of(stored: Stored, features: pd.DataFrame, columns: dict[str, str | None]) -> pd.Series:
    """Return a label for each ``modality`` and ``feature``, or its own name where there is none."""
    found = features["feature"].astype(object)
    for name, column in columns.items():
        if column is not None and (rows := features["modality"] == name).any():
            known = stored.labels(name, column).astype(object)
            known = known[~known.index.duplicated() & known.notna() & (known != "")].map(str)
            found = found.mask(rows & found.isin(known.index), found.map(known))
    return found


def shown(stored: Stored, features: pd.DataFrame, columns: dict[str, str | None]) -> pd.Series:
    """Return short labels, with the features' own names where two would look alike."""
    labels = labels_of(stored, features, columns).map(_short).astype(object)
    return labels.mask(
        labels.duplicated(keep=False), labels + " (" + features["feature"].astype(object) + ")"
    )


def _short(name: str) -> str:
    """Keep the last ranks of a long lineage, which are what tells microbes apart."""
    ranks = name.split(";")
    return "…" + ";".join(ranks[-2:]) if len(name) > 60 and len(ranks) > 3 else name
