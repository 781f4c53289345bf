"""The modalities that a call names, the features and labels that it uses of each, and its samples."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .. import _study
from .._core.arrays import Index
from .reading import Stored


def chosen_modalities(stored: Stored, modality: str | Iterable[str]) -> list[str]:
    """Return one fitted modality or several as a list."""
    names = _study.as_names("modality", modality) if isinstance(modality, Iterable) else [modality]
    if not names:
        raise ValueError("modality is empty. Name at least one.")
    for name in names:
        stored.position(name)
    return names


def label_columns(stored: Stored, modalities: list[str], labels: str | None) -> dict[str, str | None]:
    """Return ``labels`` for the modalities that have this column, and None for the rest. One must have it."""
    columns: dict[str, str | None] = dict.fromkeys(modalities, labels)
    errors = []
    for name in modalities:
        try:
            if labels is not None:
                stored.labels(name, labels)
        except KeyError as error:
            columns[name] = None
            errors.append(error)
    if len(errors) == len(modalities):
        raise errors[0]
    return columns


def varying_features(stored: Stored, modality: str) -> Index:
    """Return the positions of the fitted features, less the constant ones, which could follow no factor."""
    return stored.features(modality)[~np.isnan(stored.parameters(modality).noise.dispersions)]


def shuffled(names: pd.Index) -> Index:
    """Order by a hash of the name, which follows neither the order of the rows nor a prefix."""
    return np.argsort(pd.util.hash_array(names.to_numpy(dtype=object), categorize=False), kind="stable")
