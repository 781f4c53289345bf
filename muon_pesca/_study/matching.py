"""Finding a model's modalities and features in an object."""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.arrays import Index, Mask
from .._messages import either, some
from .._model import ModalityModel, Model
from .._objects import Data, modalities_of
from .containers import check_axis, check_flat

logger = logging.getLogger("muon_pesca")

# A match below both of these is taken for two naming schemes that coincide here and there.
_LEAST_SHARE = 0.1
_ENOUGH_FEATURES = 50


def holder(data: Data, model: Model, modality: str) -> AnnData | None:
    """Return what holds the values of samples that the model has placed; None in a query without them."""
    if model.projected and not model[modality].coverage.any():
        return None
    # A query that is an AnnData stands for the one modality in which it was measured.
    return data if isinstance(data, AnnData) else modalities_of(data).get(modality)


def columns_in(adata: AnnData, part: ModalityModel, *, by_name: bool) -> Index:
    """Return the column of each of ``part.var_names``, or -1. A name that it repeats matches nothing."""
    if not by_name:
        return np.arange(len(part.var_names))
    unique = np.flatnonzero(~adata.var_names.duplicated(keep=False))
    return np.append(unique, -1)[adata.var_names[unique].get_indexer(part.var_names)]


def query_modalities(query: Data, model: Model) -> dict[str, AnnData]:
    """Return the query's modalities by the model's names, once it is certain that their features match."""
    available = modalities_of(query)
    check_axis(query)
    if query.n_obs == 0:
        raise ValueError("The query has no samples. Check the subset that it was made from.")
    features = {name: model[name].feature_names[model[name].informative] for name in model.modalities}
    if isinstance(query, AnnData):
        modalities = {_modality_like(query, features): query}
    else:
        for name in available.keys() & features.keys():
            check_flat(name, available[name])
        # A slice of a MuData keeps the modalities that none of its samples has.
        modalities = {n: adata for n, adata in available.items() if n in features and 0 not in adata.shape}
        if not modalities:
            way_out = either(
                "Give its modalities the same names as the reference's.",
                "Name the tables alike, with NAME=PATH.",
            )
            raise KeyError(
                f"The query has values in none of the reference's modalities, {some(features, 30)}; it has "
                f"{some(available, 30) or 'none'}. {way_out}"
            )
        if unused := [name for name in available if name not in features]:
            logger.warning("The reference has no modality %s, so the projection ignores it.", some(unused))
    for name, adata in modalities.items():
        _check_features(name, features[name], adata.var_names)
    return modalities


def _modality_like(adata: AnnData, features: Mapping[str, pd.Index]) -> str:
    """Tell by its features which of the reference's modalities an AnnData is."""
    alike = [name for name, fitted in features.items() if _enough(fitted.isin(adata.var_names))]
    if len(features) == 1 or len(alike) == 1:
        return (alike or list(features))[0]
    raise ValueError(
        f"The query is an AnnData, and its features ({some(adata.var_names, 3)}) match "
        f"{some(alike) if alike else f'none of {some(features, 30)}'}. Use the reference's feature names, "
        f"and say which modality it is, as in mudata.MuData({{{(alike or list(features))[0]!r}: query}})."
    )


def _enough(matched: Mask) -> bool:
    return bool(matched.sum() >= max(min(_LEAST_SHARE * len(matched), _ENOUGH_FEATURES), 1))


def _check_features(name: str, fitted: pd.Index, given: pd.Index) -> None:
    matched = fitted.isin(given)
    if not _enough(matched):
        raise ValueError(
            f"Only {matched.sum():,} of the {len(fitted):,} features that were fitted in modality {name!r} "
            f"are in the query. The reference has {some(fitted[~matched], 3)}, and the query has "
            f"{some(given, 3)}. Use the same feature names, or leave this modality out of the query."
        )
    for side, names in (("reference", fitted[matched]), ("query", given[given.isin(fitted)])):
        if not names.is_unique:
            raise ValueError(
                f"The features of modality {name!r} cannot be matched one to one, because the {side} repeats "
                f"{some(names[names.duplicated()].unique())}. Give features unique names on both sides, or "
                "drop these from the query."
            )
    logger.info("Modality %r: matched %d of the reference's %d features.", name, matched.sum(), len(fitted))
