"""Finding a model's modalities and features in an object."""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd
from anndata import AnnData

from .._assays import Composition
from .._core.arrays import Array, Index, Mask, as_dense
from .._messages import decide, either, some
from .._model import ModalityModel, Model
from .._objects import Data, modalities_of
from .containers import check_axis, check_flat
from .matrices import open_matrix

logger = logging.getLogger("muon_pesca")

# A match below both of these is taken for two naming schemes that coincide here and there.
_LEAST_SHARE = 0.1
_ENOUGH_FEATURES = 50
# The z score of a rank test, and the share of the whole that a full profile may be off by.
_RARER, _WHOLE = 2.5, 0.02
_COHORT = 5


def holder(data: Data, model: Model, modality: str) -> AnnData | None:
    """Return what holds the values of samples that the model has placed; None in a query without them."""
    if model.projected and not model[modality].coverage.any():
        return None
    part, available = model[modality], modalities_of(data)
    if isinstance(data, AnnData):
        adata = data
    elif modality in available or not model.projected:
        adata = available.get(modality)
    else:
        strays = (table for name, table in available.items() if name not in model.modalities)
        adata = next((table for table in strays if part.feature_names.isin(table.var_names).any()), None)
    if adata is not None and model.projected and isinstance(part.preparation, Composition):
        listed = part.feature_names[part.informative].isin(adata.var_names)
        if part.coverage.max() > listed.mean() + 1e-6:
            return _with_zeros(adata, part)
    return adata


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
        modalities = _of_panel(query, model) or {_modality_like(query, features): query}
    else:
        for name in available.keys() & features.keys():
            check_flat(name, available[name])
        # A slice of a MuData keeps the modalities that none of its samples has.
        modalities = {n: adata for n, adata in available.items() if n in features and 0 not in adata.shape}
        unused = []
        for name in (name for name in available if name not in features):
            parts = {n: adata for n, adata in _of_panel(available[name], model).items() if n not in available}
            modalities = parts | modalities
            if not parts:
                unused.append(name)
        if not modalities:
            way_out = either(
                "Give its modalities the same names as the reference's.",
                "Name the tables alike, with NAME=PATH.",
            )
            raise KeyError(
                f"The query has values in none of the reference's modalities, {some(features, 30)}; it has "
                f"{some(available, 30) or 'none'}. {way_out}"
            )
        if unused:
            logger.warning("The reference has no modality %s, so the projection ignores it.", some(unused))
    for name, adata in modalities.items():
        panel_only = is_panel(adata, model, name)
        if not panel_only and _is_profile(adata, model[name]):
            modalities[name] = _with_zeros(adata, model[name])
            decide(
                f"Modality {name!r} lists only what was seen, so the "
                f"{modalities[name].n_vars - adata.n_vars:,} features that it lacks are taken to be 0.",
                "If they were not looked for, list them with NaN.",
            )
        _check_features(name, features[name], modalities[name].var_names, panel_only)
    return modalities


def is_panel(adata: AnnData, model: Model, name: str) -> bool:
    """Tell whether a query has little more of a modality than the markers of its outcomes."""
    fitted = model[name].feature_names[model[name].informative]
    matched = fitted.isin(adata.var_names)
    markers = fitted[matched].isin(model.panel_features(name))
    return bool(markers.sum() > matched.sum() / 2 and matched.mean() < 0.5)


def _of_panel(table: AnnData, model: Model) -> dict[str, AnnData]:
    """Return the table for each modality whose markers it has, if it is mostly of those."""
    markers = {name: table.var_names.isin(model.panel_features(name)) for name in model.modalities}
    if not table.n_vars or np.any([*markers.values()], axis=0).mean() <= 0.5:
        return {}
    names = [name for name in markers if markers[name].any()]
    owners = np.sum([table.var_names.isin(model[name].feature_names) for name in names], axis=0)
    if (owners > 1).any():
        raise ValueError(
            f"The markers {some(table.var_names[owners > 1])} are features of more than one of "
            f"{some(names)}. Give each modality's markers in a table of its name."
        )
    return dict.fromkeys(names, table)


def _is_profile(adata: AnnData, part: ModalityModel) -> bool:
    """Tell whether a composition lacks taxa because they were not seen, and not because they were not sought.

    Then its shares add up to the whole without them, or they are the rarer ones.
    """
    preparation, listed = part.preparation, part.feature_names.isin(adata.var_names)
    if not isinstance(preparation, Composition) or listed.all() or not listed.any():
        return False
    amounts = np.maximum(np.exp2(part.parameters.offsets) - preparation.pseudocount, 0)
    # One sample may lack most of what is usual, but a cohort does not.
    if adata.n_obs >= _COHORT and amounts[~listed].sum() > amounts[listed].sum():
        return False
    values = _values(adata, part)[:, adata.var_names.isin(part.feature_names)]
    all_seen = (values > 0).any(axis=0).all()
    if all_seen and preparation.whole is not None:
        # As shares or as percentages.
        ratios = np.median(np.nansum(values, axis=1)) / preparation.whole * np.array([0.01, 1, 100])
        if np.abs(ratios - 1).min() < _WHOLE:
            return True
    ranks = pd.Series(amounts).rank(pct=True)
    rarer = (ranks[listed].mean() - ranks[~listed].mean()) * np.sqrt(12 * listed.mean() * (~listed).sum())
    return bool(_enough(listed) and rarer > (_RARER / 2 if all_seen and adata.n_obs < _COHORT else _RARER))


def _with_zeros(adata: AnnData, part: ModalityModel) -> AnnData:
    values, unlisted = _values(adata, part), part.feature_names.difference(adata.var_names)
    zeros = np.where(np.isnan(values).all(axis=1, keepdims=True), np.nan, np.zeros(len(unlisted)))
    values = np.hstack([values, zeros])
    var = pd.concat([adata.var, pd.DataFrame(index=unlisted)])
    return AnnData(values, adata.obs.copy(), var, layers={part.layer: values} if part.layer else None)


def _values(adata: AnnData, part: ModalityModel) -> Array:
    return as_dense(open_matrix(part.name, adata, part.layer).read(np.arange(adata.n_obs)))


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


def _check_features(name: str, fitted: pd.Index, given: pd.Index, panel_only: bool) -> None:
    matched = fitted.isin(given)
    if not _enough(matched) and not panel_only:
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
