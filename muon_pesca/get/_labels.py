"""The names under which features are shown."""

from collections.abc import Mapping

import pandas as pd

from .. import _study
from .._messages import unknown
from .._model import Model
from .._objects import Data

_USUAL = ("symbol", "gene_symbol", "gene_symbols", "gene_name", "name")

#: For each modality that has them, its labels by the names of its features.
Labels = Mapping[str, pd.Series]


def usual_column(var: pd.DataFrame) -> str | None:
    return next((name for heading in _USUAL for name in var if str(name).lower() == heading), None)


def feature_labels(data: Data, model: Model, column: str | None) -> Labels:
    """Read this column of ``var``, or else one with a usual heading."""
    tables = {name: _study.feature_annotations(data, model, name) for name in model.modalities}
    if column is not None and not any(column in var for var in tables.values()):
        valid = dict.fromkeys(name for var in tables.values() for name in var)
        raise KeyError(unknown("var column", column, valid))
    labels = {}
    for modality, var in tables.items():
        if (chosen := usual_column(var) if column is None else column) in var:
            texts = var[chosen].astype(object)
            labels[modality] = texts[~texts.index.duplicated() & texts.notna() & (texts != "")].map(str)
    return labels


def with_labels(features: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """Add ``label`` after ``feature``, if any modality has labels."""
    if labels:
        features.insert(features.columns.get_loc("feature") + 1, "label", labels_of(features, labels))
    return features


def labels_of(features: pd.DataFrame, labels: Labels) -> pd.Series:
    """Return a label for each ``modality`` and ``feature``, or its name where there is none."""
    shown = names = features["feature"].astype(object)
    for modality, texts in labels.items():
        shown = shown.mask((features["modality"] == modality) & names.isin(texts.index), names.map(texts))
    return shown


def short_labels(features: pd.DataFrame, labels: Labels) -> pd.Series:
    """Return short labels, with the features' names where two would look alike."""
    short = labels_of(features, labels).map(_short).astype(object)
    return short.mask(short.duplicated(keep=False), short + " (" + features["feature"].astype(object) + ")")


def _short(name: str) -> str:
    """Keep the last ranks of a long lineage, which are what tells microbes apart."""
    ranks = name.split(";")
    return "…" + ";".join(ranks[-2:]) if len(name) > 60 and len(ranks) > 3 else name
