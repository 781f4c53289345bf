"""Storing a fit, a projection or an analysis: everything is prepared, then written in one transaction."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .. import _study
from .._core.arrays import Array, Index
from .._core.result import Result, SampleReport
from .._messages import quote, warn
from .._study import Extracted
from . import encoding
from .reading import Stored, is_fit
from .slots import ANALYSES, OBS, OBSM, STAMP, VAR, VARM, Data, Slots
from .transaction import Transaction, detach


def check_writable(data: Data, key: str) -> None:
    """Refuse, before any long computation, what could not be stored in ``data`` or saved."""
    if not isinstance(key, str):
        raise TypeError(f"The key must be a string such as 'pesca', not {quote(key)}.")
    if not key or "/" in key:
        raise ValueError(f"The key {key!r} could not be saved. Choose one that is not empty and has no '/'.")
    modalities = _study.modalities_of(data)
    if isinstance(data, MuData):
        for slot in (Slots(key)[name] for name in OBSM):
            if slot in modalities:
                raise ValueError(f"Modality {slot!r} has the name of a slot of key {key!r}. Use another key.")
    if any(_is_backed_view(part) for part in (data, *modalities.values())):
        raise ValueError(
            "Results cannot be stored in a view of a backed object. Use the whole object, or save the "
            "subset to a file of its own and open that."
        )


def warn_of_foreign_slots(data: Data, key: str) -> None:
    """Say so if a fit would replace what another tool has stored, as under scanpy's key "pca"."""
    held = {
        f"obsm[{Slots(key)['scores']!r}]": Slots(key)["scores"] in data.obsm,
        f"uns[{key!r}]": key in data.uns,
    }
    ours = is_fit(data.uns.get(key)) or Slots(key)["coverage"] in data.obsm
    if any(held.values()) and not ours:
        slots = " and ".join(slot for slot, there in held.items() if there)
        warn(
            f"The fit replaces {slots}, which muon-pesca did not write. Choose another key_added to keep "
            "both."
        )


def write_fit(
    data: Data,
    extracted: Extracted,
    result: Result,
    *,
    key: str,
    params: Mapping[str, Any],
    warnings: Sequence[str] = (),
) -> None:
    """Store a fit in place of whatever was under ``key``."""
    order = encoding.user_order(extracted)
    problem = extracted.problem
    per_sample = encoding.per_sample(
        result.scores,
        np.column_stack([problem.modalities[i].coverage for i in order]),
        [result.modalities[i].log_size for i in order],
        problem.design.coded,
    )
    per_sample |= encoding.per_sample_report(result.samples, extracted.names)
    preparations = [extracted.layouts[i].preparation for i in order]
    per_sample |= encoding.levels([None if own is None else own.levels for own in preparations])
    uns = encoding.summary(extracted, result, params)
    uns["warnings"] = encoding.numbered(pd.DataFrame({"message": pd.Series(list(warnings), dtype=str)}))
    models = {
        layout.name: {
            **encoding.per_feature(layout, own.parameters),
            STAMP: uns["variance_explained"][layout.name].to_numpy(copy=True),
        }
        for layout, own in zip(extracted.layouts, result.modalities, strict=True)
    }
    _write(data, key, extracted.obs_names, per_sample, uns, models)


def write_projection(
    query: Data,
    reference: Stored,
    *,
    scores: Array,
    coverage: Mapping[str, Array],
    log_sizes: Mapping[str, Array | None],
    covariates: Array,
    levels: Mapping[str, Array] | None = None,
    report: SampleReport | None = None,
    rows: Index | slice = slice(None),
    outcomes: Array | None = None,
    obs: pd.DataFrame | None = None,
) -> None:
    """Store projected samples under the reference's key, with a copy of its model.

    All arrays follow ``query.obs_names``. The mappings are keyed by the reference's modalities and may leave
    out those that the query lacks. ``coverage`` is the share of the reference's features that was observed,
    and ``covariates`` has the reference's coding. The ``report``'s ``rows`` are the query's samples.
    """
    names = reference.modalities
    absent = np.zeros(query.n_obs)
    sizes = [log_sizes.get(name) for name in names]
    per_sample = encoding.per_sample(
        scores,
        np.column_stack([coverage.get(name, absent) for name in names]),
        # An unmeasured modality is predicted at the reference's typical depth.
        [absent if s is None and reference.size_source(n) else s for n, s in zip(names, sizes, strict=True)],
        covariates,
    )
    unknown = {n: absent + np.nan for n in names if reference.has_levels(n)}
    per_sample |= encoding.levels([(unknown | dict(levels or {})).get(name) for name in names])
    described = encoding.per_sample_report(report or {}, names)
    per_sample |= {slot: values[rows] for slot, values in described.items()}
    if outcomes is not None:
        per_sample["outcomes"] = outcomes
    uns = {name: deepcopy(entry) for name, entry in reference.uns.items() if name not in ANALYSES}
    if query is not reference.data:
        # Numbered, because a modality's name need not be a valid key of a file.
        uns["reference"] = {str(i): _model_copy(reference, name) for i, name in enumerate(names)}
    # A query may be built from the modalities of a fitted object, and their model is not its to remove.
    spared = _study.modalities_of(reference.data if is_fit(query.uns.get(reference.key)) else query).values()
    _write(query, reference.key, query.obs_names, per_sample, uns, {}, list(spared), obs)


def write_table(
    data: Data,
    key: str,
    name: str,
    table: pd.DataFrame | dict[str, Any],
    *,
    obsm: Mapping[str, Array] | None = None,
    obs: pd.DataFrame | None = None,
) -> None:
    """Add the result of an analysis to a stored fit.

    ``obsm`` and ``obs`` follow ``data.obs_names``, and are named as in ``OBSM`` and ``OBS``.
    """
    if _is_backed_view(data):
        warn(f"The {name} table is returned but not stored, because this is a view of a backed object.")
        return
    slots, names = Slots(key), data.obs_names
    detach(data)
    rows = slice(None) if data.obs_names.equals(names) else names.get_indexer(data.obs_names)
    with Transaction() as transaction:
        transaction.replace(data.obsm, [], {slots[own]: values[rows] for own, values in (obsm or {}).items()})
        transaction.replace_columns(data, [], _columns(slots, obs, rows), "obs")
        # A new dict, because the old one may be shared with the object that this one was sliced from.
        transaction.replace(data.uns, [], {key: {**data.uns[key], name: deepcopy(table)}})


def _columns(slots: Slots, obs: pd.DataFrame | None, rows: Index | slice) -> dict[str, Any]:
    return {} if obs is None else {slots[str(name)]: column.array[rows] for name, column in obs.items()}


def _write(
    data: Data,
    key: str,
    obs_names: pd.Index,
    per_sample: Mapping[str, Array],
    uns: dict[str, Any],
    models: Mapping[str, Mapping[str, Array]],
    spared: Sequence[AnnData] = (),
    obs: pd.DataFrame | None = None,
) -> None:
    check_writable(data, key)
    slots = Slots(key)
    detach(data)
    rows = slice(None) if data.obs_names.equals(obs_names) else obs_names.get_indexer(data.obs_names)
    per_sample = {name: values[rows] for name, values in per_sample.items()}
    if "fit_id" in uns:
        per_sample = {**per_sample, "fit_id": np.full((data.n_obs, 1), float(uns["fit_id"]))}
    modalities = _study.modalities_of(data)
    changed = {
        name: adata
        for name, adata in modalities.items()
        if name in models or (_is_stale(data, adata, slots) and all(adata is not s for s in spared))
    }
    for adata in changed.values():
        detach(adata)

    with Transaction() as transaction:
        for name, adata in changed.items():
            model = models.get(name, {})
            transaction.replace_columns(adata, *_old_and_new(slots, VAR, model))
            transaction.replace(adata.varm, *_old_and_new(slots, VARM, model))
            transaction.replace(adata.uns, *_old_and_new(slots, [STAMP], model))
        if isinstance(data, MuData):
            # MuData copies its modalities' columns into its own var, and never takes them out again.
            prefixes = ["", *(f"{name}:" for name in modalities)]
            transaction.replace_columns(data, [p + slots[name] for p in prefixes for name in VAR], {})
        if is_fit(data.uns.get(key)) or obs is not None:
            transaction.replace_columns(
                data, [slots[name] for name in OBS], _columns(slots, obs, rows), "obs"
            )
        transaction.replace(data.obsm, *_old_and_new(slots, OBSM, per_sample))
        transaction.replace(data.uns, [], {key: uns})


def _old_and_new(
    slots: Slots, names: Iterable[str], arrays: Mapping[str, Array]
) -> tuple[list[str], dict[str, Array]]:
    return [slots[name] for name in names], {slots[name]: arrays[name] for name in names if name in arrays}


def _is_stale(data: Data, adata: AnnData, slots: Slots) -> bool:
    """Tell whether a modality holds an earlier model that is not that of a fit of its own."""
    if slots["loadings"] not in adata.varm and slots["offset"] not in adata.var:
        return False
    return adata is data or not is_fit(adata.uns.get(slots.key))


def _model_copy(reference: Stored, modality: str) -> dict[str, Any]:
    slots = Slots(reference.key)
    adata, features = reference.annotated(modality), reference.features(modality)
    var = adata.var.iloc[features][[slots[name] for name in VAR if slots[name] in adata.var]]
    return {
        "var": var.copy(),
        "varm": {slots[n]: adata.varm[slots[n]][features].copy() for n in VARM if slots[n] in adata.varm},
    }


def _is_backed_view(data: Data) -> bool:
    return bool(data.is_view and data.isbacked)
