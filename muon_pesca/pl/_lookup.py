"""Finding what the user names: a column or a feature to colour by, and the features of a factor."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from .. import _model, _study, get
from .._core.arrays import Index
from .._messages import some, unknown
from .._model import Model
from .._objects import Data
from .._study.columns import tidied
from .._study.matching import holder
from ..get._labels import usual_column
from ._style.canvas import NO_FACTOR
from ._style.palette import distinct_colors
from ._style.points import Variable


def variable(data: Data, model: Model, name: str, labels: str | None) -> Variable:
    """Return the ``obs`` column of this name or, if there is none, the feature as it was fitted."""
    if not isinstance(name, str):
        raise TypeError(f"Name one column or feature, not {name!r}. For several, draw each on its own ax.")
    columns = _obs_names(data)
    if name in columns:
        values = tidied(_study.obs_column(data, name))
    else:
        values = _feature(data, model, name, labels, columns)
    values = values.infer_objects()
    if values.dtype.kind == "M":
        values = values.dt.year + (values.dt.day_of_year - 1) / (365 + values.dt.is_leap_year)
    if is_numeric_dtype(values) and not is_bool_dtype(values):
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        values = pd.Series(np.where(np.isfinite(numbers), numbers, np.nan), index=values.index)
        # Two values are two groups, as in tl.associate.
        if values.nunique() != 2:
            return Variable(name, values, {})
    values = _study.natural_categories(values)
    return Variable(name, values, _palette(data, name, values.cat.categories))


def _obs_names(data: Data) -> list[str]:
    names = list(data.obs.columns)
    for modality, adata in _study.modalities_of(data).items():
        names += [prefix + str(column) for column in adata.obs.columns for prefix in ("", f"{modality}:")]
    return list(dict.fromkeys(names))


def _feature(data: Data, model: Model, name: str, labels: str | None, columns: list[str]) -> pd.Series:
    modalities = _study.modalities_of(data)
    if labels is not None and not any(labels in adata.var for adata in modalities.values()):
        valid = dict.fromkeys(column for adata in modalities.values() for column in adata.var)
        raise KeyError(unknown("var column", labels, valid))
    candidates: list[tuple[str, int]] = []
    for modality, adata in modalities.items():
        spellings = [name, name.removeprefix(f"{modality}:")]
        matches = adata.var_names.isin(spellings)
        if labels is not None and labels in adata.var:
            matches = matches | adata.var[labels].isin(spellings).to_numpy()
        candidates += [(modality, int(position)) for position in np.flatnonzero(matches)]
    if not candidates:
        raise KeyError(
            f"{unknown('obs column', name, columns)} No feature has that name either; "
            "to look one up by a var column such as gene symbols, pass labels=."
        )
    if len(candidates) > 1:
        options = [
            f"{modality}:{modalities[modality].var_names[position]}" for modality, position in candidates
        ]
        way_out = "Name one of them." if len(set(options)) > 1 else "Make the var_names unique."
        raise ValueError(f"{name!r} could be any of the features {some(options)}. {way_out}")
    modality, position = candidates[0]
    fitted = (name for name in model.modalities if holder(data, model, name) is modalities[modality])
    layer = next((model[name].layer for name in fitted), None)
    values = _study.observed_values(data, modality, layer=layer, features=np.array([position]))
    return pd.Series(values[:, 0], index=data.obs_names)


def _palette(data: Data, name: str, categories: pd.Index) -> dict[object, str]:
    """Take scanpy's colours from the object, or from the modality that has the column, else make some."""
    # A list of colours follows the categories of the column that is stored beside it.
    places = [(data.uns.get(f"{name}_colors"), categories)]
    for modality, adata in _study.modalities_of(data).items():
        column = name.removeprefix(f"{modality}:")
        if column in adata.obs:
            stored_order = _study.natural_categories(adata.obs[column]).cat.categories
            places.append((adata.uns.get(f"{column}_colors"), stored_order))
    for colors, owners in places:
        if colors is not None:
            palette = dict(colors) if isinstance(colors, dict) else dict(zip(owners, colors, strict=False))
            if all(category in palette for category in categories):
                return palette
    return dict(zip(categories, distinct_colors(len(categories)), strict=True))


def chosen_factors(model: Model, factors: Iterable[str] | None) -> pd.Index:
    """Return the factors that the user names, or all of them."""
    if factors is None or model.factors.empty:
        return model.factors
    names = list(factors) if isinstance(factors, Iterable) and not isinstance(factors, str) else [factors]
    if not names:
        raise ValueError("factors is empty. Name at least one, or leave it out to draw them all.")
    return model.factors[[model.factor_position(name) for name in names]].unique()


def top_features(
    data: Data,
    modality: str,
    factor: str,
    n: int,
    labels: str | None,
    rank_by: Literal["explained", "loading"],
    key: str,
) -> tuple[pd.DataFrame, Index]:
    """Return the top features under the names to show, and their positions in the modality's ``var``."""
    labels = labels or usual_column(_study.feature_annotations(data, _model.read(data, key), modality))
    top = get.top_features(data, modality, factor=factor, n=n, labels=labels, rank_by=rank_by, key=key)
    # Names need not be unique, so the loading helps to find each feature again.
    column = get.loadings(data, modality, key=key)[factor]
    places: dict[tuple[str, float], list[int]] = {}
    for position in np.flatnonzero(column.index.isin(top.index)):
        places.setdefault((column.index[position], column.iloc[position]), []).append(int(position))
    positions = [places[entry].pop(0) for entry in top["loading"].items()]
    return top.set_axis(shown_names(top)), np.array(positions, dtype=np.intp)


def shown_names(top: pd.DataFrame) -> pd.Index:
    """Return the labels of a table of top features, or their names if it has none."""
    if "label" not in top:
        return top.index
    # A drug at two concentrations, or two probes of a gene, must not look like one feature.
    pairs = zip(top["label"], top.index, top["label"].duplicated(keep=False), strict=True)
    return pd.Index([f"{label} ({name})" if twice else label for label, name, twice in pairs])


def nothing_to_rank(model: Model, modalities: list[str], factor: str) -> str:
    """Say why a factor has no loadings in any of these modalities, or nothing if it has some."""
    if model.factors.empty:
        return NO_FACTOR
    if not any(model[name].loadings.iloc[:, model.factor_position(factor)].any() for name in modalities):
        return f"{factor} has no loadings in {' or '.join(modalities)}."
    return ""
