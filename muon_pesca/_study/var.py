"""The modalities that a call names, and the user's annotations of their features."""

from collections.abc import Iterable

import pandas as pd

from .._messages import unknown
from .._model import Model
from .._objects import Data
from .matching import holder
from .options import as_names


def chosen_modalities(model: Model, modality: str | Iterable[str]) -> list[str]:
    """Return one fitted modality or several as a list."""
    names = as_names("modality", modality) if isinstance(modality, Iterable) else [modality]
    if not names:
        raise ValueError("modality is empty. Name at least one.")
    return [model[name].name for name in names]


def feature_annotations(data: Data, model: Model, modality: str) -> pd.DataFrame:
    """Return the user's columns of ``var``, for all of the model's ``var_names``. A query has its own."""
    names, adata = model[modality].var_names, holder(data, model, modality)
    if adata is None:
        return pd.DataFrame(index=names.copy())
    var = adata.var.drop(columns=model.slot_names, errors="ignore")
    return var[~var.index.duplicated()].reindex(names) if model.projected else var


def feature_labels(data: Data, model: Model, modality: str, column: str) -> pd.Series:
    var = feature_annotations(data, model, modality)
    if column not in var.columns:
        where = f"the query's modality {modality!r}" if model.projected else f"modality {modality!r}"
        raise KeyError(unknown("var column", column, var.columns, where=where))
    return var[column]


def label_columns(
    data: Data, model: Model, modalities: list[str], labels: str | None
) -> dict[str, str | None]:
    """Return ``labels`` for the modalities that have this column, and None for the rest. One must have it."""
    columns = {
        name: labels if labels is not None and labels in feature_annotations(data, model, name) else None
        for name in modalities
    }
    if labels is not None and not any(columns.values()):
        feature_labels(data, model, modalities[0], labels)
    return columns
