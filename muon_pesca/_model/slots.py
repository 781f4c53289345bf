"""The names under which results are stored, and their content taken out of an object."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._assays import ASSAYS  # noqa: F401, as it brings the preparations
from .._core.arrays import Array
from .._core.parts import ModelPart
from .._core.result import Parameters  # noqa: F401, as it brings all the parts that are stored
from .._messages import Message, either
from .._objects import Data, modalities_of

FORMAT_VERSION = 5

#: What may be stored per sample (``obsm``), per feature (``var``) and per feature and column (``varm``).
OBSM = (
    "scores",
    "coverage",
    "log_size",
    "level",
    "closure",
    "covariates",
    "noise",
    "contribution",
    "mismatch",
    "imputed",
    "borrowed",
    "outcomes",
    "fit_id",
    "checksum",
    "in_reference",
)
#: Columns of ``obs``.
OBS = ("subtype", "subtype_certainty")
_N_AXES = {
    part.saved: len(part.axes) for part in ModelPart.declared() if part.saved and "feature" in part.axes
}
VAR = (*(name for name, n_axes in _N_AXES.items() if n_axes == 1), "trials", "copy")
VARM = tuple(name for name, n_axes in _N_AXES.items() if n_axes > 1)
#: Those that move with the values.
LOCATED = {part.saved for part in ModelPart.declared() if part.saved and part.located}
#: In a modality's ``uns``: its column of the variance table, which ties its loadings to one fit.
STAMP = "variance_explained"
#: The tables in ``uns`` that later analyses add, and that a projection does not inherit.
ANALYSES = (
    "associations",
    "association_arguments",
    "enrichment",
    "stability",
    "validation",
    "query_predictability",
    "query_outcomes",
    "query_subjects",
)


class FeatureSlots(NamedTuple):
    names: pd.Index
    #: By the names in ``VAR`` and ``VARM``, each with a row per name.
    arrays: Mapping[str, Any]


@dataclass(frozen=True)
class Slots:
    """What is stored under one key, by the slots' short names. It may be the object's own memory."""

    key: str
    obs_names: pd.Index
    summary: Mapping[str, Any]
    per_sample: Mapping[str, Any]
    #: Given a modality's name. A function, because most tables do without, even after its removal.
    per_feature: Callable[[str], FeatureSlots]
    obs: Mapping[str, pd.Series] = field(default_factory=dict)
    #: The object, once they are stored in one.
    data: Data | None = None

    def array(self, name: str) -> Array:
        """Return one of ``per_sample``."""
        return required(self.per_sample, self.key, name, "obsm")


def slot(key: str, name: str) -> str:
    return f"X_{key}" if name == "scores" else f"{key}_{name}"


def required(arrays: Mapping[str, Any], key: str, name: str, where: str) -> Array:
    if name not in arrays:
        raise KeyError(f"The fit is incomplete: {slot(key, name)!r} is missing from {where}. {fit_again()}.")
    return np.asarray(arrays[name], dtype=np.float64)


def fit_again() -> str:
    return either("Call tl.fit again", "Run pesca fit again")


def slots_in(data: Data, key: str) -> Slots:
    per_sample = _present(data.obsm, key, OBSM)
    borrowed = per_sample.pop("borrowed", None)
    if borrowed is not None and np.shape(per_sample.get("scores", [])) == borrowed.shape:
        per_sample["scores"] = per_sample["scores"] - borrowed
    return Slots(
        key,
        data.obs_names,
        data.uns[key],
        per_sample,
        partial(_feature_slots, data, key),
        _present(data.obs, key, OBS),
        data,
    )


def _present(container: Any, key: str, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: container[slot(key, name)] for name in names if slot(key, name) in container}


def _feature_slots(data: Data, key: str, modality: str) -> FeatureSlots:
    summary = data.uns[key]
    if "reference" in summary:
        copy = summary["reference"][str(summary["modalities"].index.get_loc(modality))]
        var, varm = copy["var"], copy["varm"]
    else:
        if (adata := modalities_of(data).get(modality)) is None:
            raise KeyError(
                f"Modality {modality!r} was fitted, but is no longer in the object. {fit_again()}."
            )
        stamp = adata.uns.get(slot(key, STAMP))
        if stamp is not None and not np.array_equal(stamp, summary[STAMP][modality].to_numpy()):
            raise ValueError(
                f"The loadings in modality {modality!r} come from another fit with the key {key!r}, as "
                "happens when a modality is fitted on its own or is part of two objects. Call tl.fit again, "
                "and give each fit its own key_added."
            )
        var, varm = adata.var, adata.varm
    return FeatureSlots(var.index, _present(var, key, VAR) | _present(varm, key, VARM))


def is_fit(entry: object) -> bool:
    """Tell whether an entry of ``uns`` holds results of this package."""
    return isinstance(entry, Mapping) and "format_version" in entry


def subtype_columns(data: Data) -> set[str]:
    """Return the columns of ``obs`` that any fit's subtypes may have written."""
    return {slot(key, name) for key, entry in data.uns.items() if is_fit(entry) for name in OBS}


def factor_names(n_factors: int) -> pd.Index:
    return pd.Index([f"Factor{number}" for number in range(1, n_factors + 1)], dtype=str)


def message_table(messages: Sequence[Message]) -> pd.DataFrame:
    return numbered(
        pd.DataFrame([(str(text), text.problem) for text in messages], None, ["message", "problem"], str)
    )


def numbered(table: pd.DataFrame) -> pd.DataFrame:
    """Number the rows from 0, with the type of index that a file gives back."""
    return table.set_axis(pd.Index(np.arange(len(table), dtype=np.int64)))
