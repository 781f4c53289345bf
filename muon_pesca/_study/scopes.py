"""Covariates and batches that hold for some modalities alone."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._core.arrays import Mask
from .._messages import option, some, unknown
from .._objects import Data, modalities_of
from .columns import respelt
from .containers import obs_column
from .options import as_names


def read_columns(
    data: Data, argument: str, given: Any, names: Sequence[str]
) -> list[str] | dict[str, list[str]] | None:
    """Return an argument's columns: a list for all modalities, or a list for some of the fitted ``names``."""
    if not isinstance(given, Mapping):
        return None if given is None else as_names(argument, given) or None
    for name in given:
        if name not in modalities_of(data):
            raise KeyError(unknown("modality", name, modalities_of(data), where=f"the argument {argument}"))
    listed = {name: as_names(argument, given[name]) for name in names if given.get(name) is not None}
    return {
        name: [_as_in_modality(data, name, key) for key in keys] for name, keys in listed.items() if keys
    } or None


def _as_in_modality(data: Data, name: str, key: str) -> str:
    """Name the modality's own column, if its plain name would give other values."""
    adata = modalities_of(data)[name]
    if adata is data or key not in adata.obs:
        return key
    # The modalities may disagree on a column of theirs.
    with suppress(ValueError):
        plain, own = (obs_column(data, column).astype(object) for column in (key, f"{name}:{key}"))
        if plain[own.notna()].equals(own.dropna()):
            return key
    return f"{name}:{key}"


def check_needed(
    data: Data, argument: str, keys: Sequence[str], scope: Sequence[str], measured: Mapping[str, Mask]
) -> None:
    """Refuse a column that covers only some modalities of its ``scope``, and say how to give it to those."""
    for key in keys:
        lacking = respelt(obs_column(data, key), keep_unknown=True).isna().to_numpy()
        covered = [name for name in scope if not (lacking & measured[name]).any()]
        if 0 < len(covered) < len(scope):
            lacking = lacking & np.any([measured[name] for name in scope], axis=0)
            raise ValueError(
                f"{option(argument, key)} is missing for {lacking.sum():,} of the samples: "
                f"{some(data.obs_names[lacking])}. Fill these in, or remove the samples. If it concerns only "
                f"{some(covered)}, pass {option(argument, dict.fromkeys(covered, key))}."
            )
