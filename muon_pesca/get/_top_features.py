"""The features that stand for a factor."""

from collections.abc import Sequence
from numbers import Integral
from typing import Literal

import numpy as np
import pandas as pd

from .. import _model
from .._core.arrays import Array, Index
from .._messages import quote, some, unknown, warn
from .._model import Model
from .._model.feature_shares import feature_shares
from .._objects import Data
from .._study import chosen_modalities, feature_labels, label_columns

_RANKINGS = ("explained", "loading")


def top_features(
    data: Data,
    modality: str | Sequence[str],
    *,
    factor: str,
    n: int = 10,
    labels: str | None = None,
    rank_by: Literal["explained", "loading"] = "explained",
    key: str = "pesca",
) -> pd.DataFrame:
    """Return the features of which a factor explains the most.

    Parameters
    ----------
    data
        A fitted or projected object.
    modality
        A fitted modality; ``"X"`` for an AnnData. Or a list of them, to compare features across them.
    factor
        A name such as ``"Factor1"``.
    n
        The most features to choose in each modality.
    labels
        A column of the modality's ``var``, such as gene symbols. After ``tl.project``, the query's own.
        Of several modalities, those without the column keep their features' names.
    rank_by
        ``"explained"`` ranks by the factor's share of a feature's variance, which does not depend on units
        and is small for a barely detected feature. ``"loading"`` ranks by the absolute loading.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A row per feature, best first, with its signed ``loading`` and the share ``explained``, from 0 to 1.
    With ``labels`` there is also a ``label``, which is the feature's name where that column has none.
    With the sparse prior, ``probability`` is the chance that the loading is not zero, and ``attrs["n_real"]``
    counts the modality's features for which that is over a half. It is often most of them: the table then
    holds the clearest examples of a broad pattern, and is no short list of the features that matter.
    Zero loadings are never listed: if the factor is absent from the modality, the table is empty and a
    warning says so.

    For a list, the table also has ``modality`` and ``top``. Each modality has its own best features first,
    for which ``top`` is true, and then those of the others that it has under the same name. Their loadings
    may be zero; a feature that it did not fit has no row. ``table.pivot(columns="modality",
    values="loading")`` sets them side by side. ``attrs["n_real"]`` is then a dict by modality.
    """
    model = _model.read(data, key)
    names = chosen_modalities(model, modality)
    model.factor_position(factor)
    if isinstance(n, bool) or not isinstance(n, Integral) or n < 1:
        raise ValueError(f"n must be a whole number of at least 1, not {quote(n)}.")
    if rank_by not in _RANKINGS:
        raise ValueError(unknown("rank_by", rank_by, _RANKINGS))
    columns = label_columns(data, model, names, labels)
    tables = {name: _ranked(data, model, name, factor, columns[name], rank_by) for name in names}
    for table in tables.values():
        table["top"] = np.arange(len(table)) < min(n, np.count_nonzero(table["loading"]))
    chosen = {feature for table in tables.values() for feature in table.index[table["top"]]}
    if not chosen:
        active = model.table("structure").loc[factor]
        others = some(name for name in active.index[active] if name not in names)
        warn(
            f"{factor} has no loadings in {'modality' if len(names) == 1 else 'modalities'} {some(names)}."
            + (f" It is active in {others}." if others else "")
        )
    n_real = {
        name: int((ranked["probability"] > 0.5).sum())
        for name, ranked in tables.items()
        if "probability" in ranked
    }
    if isinstance(modality, str):
        table = tables[modality][tables[modality]["top"]].drop(columns=["fitted", "top"])
    else:
        table = pd.concat(
            ranked[ranked["top"] | (ranked["fitted"] & ranked.index.isin(chosen))].assign(modality=name)
            for name, ranked in tables.items()
        ).drop(columns="fitted")
        table.insert(0, "modality", table.pop("modality"))
    if labels is None:
        del table["label"]
    if n_real:
        table.attrs["n_real"] = n_real[modality] if isinstance(modality, str) else n_real
    return table


def _ranked(
    data: Data, model: Model, modality: str, factor: str, labels: str | None, rank_by: str
) -> pd.DataFrame:
    """Return all of a modality's features, best first."""
    loadings, position = model[modality].loadings, model.factor_position(factor)
    values, shares = loadings.iloc[:, position].to_numpy(), feature_shares(model, modality)[:, position]
    names = loadings.index
    if labels is not None:
        pairs = zip(names, feature_labels(data, model, modality, labels), strict=True)
        names = pd.Index([name if pd.isna(label) or label == "" else str(label) for name, label in pairs])
    table = pd.DataFrame({"loading": values, "label": names, "explained": shares}, index=loadings.index)
    if (inclusion := model[modality].inclusion) is not None:
        table["probability"] = inclusion.iloc[:, position].to_numpy()
    table["fitted"] = np.isin(np.arange(len(table)), model[modality].features[model[modality].varying])
    return table.take(
        best_first(loadings.index, values, shares if rank_by == "explained" else np.abs(values))
    )


def best_first(names: pd.Index, loadings: Array, merits: Array) -> Index:
    """Order features by merit. Ties go by the loading and then by name, and never by the features' order."""
    return np.lexsort([names.to_numpy(dtype=str), -np.abs(loadings), -merits])
