"""Storing a model or an analysis in the user's object, each in one transaction."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._core.arrays import Array
from .._messages import decide, option, quote, warn
from .._objects import Data, modalities_of
from .analyses import PREDICTORS, AssociationArguments, Outcome
from .model import Model, read
from .mosaic import borrowed_scores
from .origins import with_origin
from .slots import ANALYSES, OBS, OBSM, STAMP, VAR, VARM, is_fit, numbered, slot
from .transaction import Transaction, detach


def check_writable(data: Data, key: str) -> None:
    """Refuse, before any long computation, what could not be stored in ``data`` or saved."""
    if not isinstance(key, str):
        raise TypeError(f"The key must be a string such as 'pesca', not {quote(key)}.")
    if not key or "/" in key:
        raise ValueError(f"The key {key!r} could not be saved. Choose one that is not empty and has no '/'.")
    modalities = modalities_of(data)
    if isinstance(data, MuData):
        for name in modalities.keys() & {slot(key, name) for name in OBSM}:
            raise ValueError(f"Modality {name!r} has the name of a slot of key {key!r}. Use another key.")
    _check_free(data, key)
    if any(_is_backed_view(part) for part in (data, *modalities.values())):
        raise ValueError(
            "Results cannot be stored in a view of a backed object. Use the whole object, or save the "
            "subset to a file of its own and open that."
        )


def _check_free(data: Data, key: str) -> None:
    """Refuse a key whose slots another tool has written, as scanpy does those of "pca"."""
    taken = [f"uns[{key!r}]"] if key in data.uns and not is_fit(data.uns[key]) else []
    # Joining objects drops uns, and keeps obsm.
    if key not in data.uns and slot(key, "coverage") not in data.obsm and key != "pesca":
        places = [("obsm", data.obsm, OBSM), ("obs", data.obs, OBS)]
        for adata in modalities_of(data).values():
            if slot(key, "offset") not in adata.var or slot(key, "loadings") not in adata.varm:
                places += [("var", adata.var, VAR), ("varm", adata.varm, VARM)]
        taken = [
            f"{where}[{slot(key, n)!r}]"
            for where, there, names in places
            for n in names
            if slot(key, n) in there
        ]
    if taken:
        raise ValueError(
            f"The key {key!r} would replace {taken[0]}, which muon-pesca did not write. Fit with another "
            "key_added, or delete that."
        )


def keep_own_fit(query: Data, reference: Model) -> None:
    """Copy a fit of the query's own, which a projection is about to replace, to a free key."""
    key = reference.key
    try:
        model = read(query, key)
        for name in model.modalities:
            model._slots.per_feature(name)
    except (KeyError, ValueError):
        return
    if model.projected or np.array_equal(model.table(STAMP), reference.table(STAMP)):
        return
    keys = (f"{key}_own{number or ''}" for number in count())
    free = next(name for name in keys if name not in query.uns and slot(name, "scores") not in query.obsm)
    store(query, Model(replace(model._slots, key=free)))
    decide(f"The query's own fit is kept under the key {free!r}.", f"Read it with {option('key', free)}.")


def store(data: Data, model: Model, reference: Data | None = None) -> None:
    """Put a model in place of whatever was under its key. A projection names its ``reference``."""
    slots, key = model._slots, model.key
    check_writable(data, key)
    summary, per_feature, borrowed = dict(slots.summary), {}, borrowed_scores(model)
    if reference is None:
        for name in model.modalities:
            per_feature[name] = {**slots.per_feature(name).arrays, STAMP: model.table(STAMP)[name].to_numpy()}
    elif reference is data:
        summary = {name: entry for name, entry in data.uns[key].items() if name not in ANALYSES}
    # A query may be built from the modalities of a fitted object, and their model is not its to remove.
    spared = (
        [] if reference is None else modalities_of(reference if is_fit(data.uns.get(key)) else data).values()
    )
    detach(data)
    if slots.data is None:
        summary["origins"] = with_origin(summary.get("origins"), "fit", data)
    if "validation" in summary and slots.data is None:
        scored = set(summary["query_outcomes"]["outcome"]) if "query_outcomes" in summary else set()
        used = [column for name in scored for column in _columns(model.outcomes[name])]
        summary["origins"] = with_origin(
            summary["origins"], "validation", data, [*sorted(used), model.designs.subjects]
        )
    rows = _rows(data, slots.obs_names)
    per_sample = {name: values[rows] for name, values in slots.per_sample.items()}
    if borrowed is not None:
        per_sample |= {"scores": per_sample["scores"] + borrowed[rows], "borrowed": borrowed[rows]}
    per_sample["fit_id"] = np.full((data.n_obs, 1), float(slots.summary["fit_id"]))
    modalities = modalities_of(data)
    changed = {
        name: adata
        for name, adata in modalities.items()
        if name in per_feature or (_is_stale(data, adata, key) and all(adata is not kept for kept in spared))
    }
    for adata in changed.values():
        detach(adata)

    with Transaction() as transaction:
        for name, adata in changed.items():
            arrays = per_feature.get(name, {})
            transaction.replace_columns(adata, *_old_and_new(key, VAR, arrays))
            transaction.replace(adata.varm, *_old_and_new(key, VARM, arrays))
            transaction.replace(adata.uns, *_old_and_new(key, [STAMP], arrays))
        if isinstance(data, MuData):
            # MuData copies its modalities' columns into its own var, and never takes them out again.
            prefixes = ["", *(f"{name}:" for name in modalities)]
            transaction.replace_columns(data, [p + slot(key, name) for p in prefixes for name in VAR], {})
        if is_fit(data.uns.get(key)) or slots.obs:
            columns = {name: column.array[rows] for name, column in slots.obs.items()}
            transaction.replace_columns(data, *_old_and_new(key, OBS, columns), "obs")
        transaction.replace(data.obsm, *_old_and_new(key, OBSM, per_sample))
        transaction.replace(data.uns, [], {key: summary})


def store_table(data: Data, key: str, name: str, table: pd.DataFrame) -> None:
    """Add the "enrichment" or the "stability" to a stored model."""
    _add(data, key, {name: table})


def store_associations(data: Data, key: str, table: pd.DataFrame, arguments: AssociationArguments) -> None:
    columns = [*table["covariate"].unique(), *arguments.as_table()["column"]]
    entries = {"associations": table, "association_arguments": arguments.as_table()}
    origins = with_origin(data.uns[key].get("origins"), "table of associations", data, columns)
    _add(data, key, entries | {"origins": origins})


def store_subtypes(data: Data, key: str, state: Mapping[str, Any], assigned: pd.DataFrame) -> None:
    """The arguments are those of :class:`StoredSubtypes`."""
    _add(data, key, {"subtypes": dict(state)}, obs=assigned)


def store_outcome(data: Data, model: Model, outcome: Outcome, predictions: Mapping[str, Array]) -> None:
    """Add an outcome and what its ``PREDICTORS`` give, in place of any of the same name."""
    kept = [other for other in model.outcomes.values() if other.name != outcome.name]
    values = [*(model.predictions(other.name) for other in kept), predictions]
    entries: dict[str, Any] = {
        "outcomes": {str(n): entry._asdict() for n, entry in enumerate([*kept, outcome])}
    }
    if model.has("query_outcomes"):
        scored = model._slots.summary["query_outcomes"]
        entries["query_outcomes"] = numbered(scored[scored["outcome"] != outcome.name])
    entries["origins"] = with_origin(
        model._slots.summary.get("origins"),
        f"outcome {outcome.name!r}",
        data,
        [*_columns(outcome), outcome.folds, model.designs.subjects],
    )
    columns = np.hstack([by_kind[kind] for by_kind in values for kind in PREDICTORS])
    _add(data, model.key, entries, obsm={"outcomes": columns})


def _columns(outcome: Outcome) -> list[str]:
    return [*outcome.columns, *outcome.adjust["covariate"].unique()]


def _add(
    data: Data,
    key: str,
    entries: Mapping[str, Any],
    *,
    obsm: Mapping[str, Array] | None = None,
    obs: pd.DataFrame | None = None,
) -> None:
    """``obsm`` and ``obs`` follow ``data.obs_names``, and are named as in ``OBSM`` and ``OBS``."""
    if _is_backed_view(data):
        warn(
            f"The {next(iter(entries))} table is returned but not stored, because this is a view of a "
            "backed object."
        )
        return
    names = data.obs_names
    detach(data)
    rows = _rows(data, names)
    with Transaction() as transaction:
        transaction.replace(data.obsm, [], {slot(key, n): values[rows] for n, values in (obsm or {}).items()})
        if obs is not None:
            columns = {slot(key, str(name)): column.array[rows] for name, column in obs.items()}
            transaction.replace_columns(data, [], columns, "obs")
        # A new dict, because the old one may be shared with the object that this one was sliced from.
        transaction.replace(data.uns, [], {key: {**data.uns[key], **deepcopy(entries)}})


def _rows(data: Data, names: pd.Index) -> Any:
    """Copying or detaching a MuData brings its samples up to date, which can drop or reorder them."""
    return slice(None) if data.obs_names.equals(names) else names.get_indexer(data.obs_names)


def _old_and_new(
    key: str, names: Iterable[str], arrays: Mapping[str, Any]
) -> tuple[Sequence[str], dict[str, Any]]:
    return [slot(key, name) for name in names], {
        slot(key, name): arrays[name] for name in names if name in arrays
    }


def _is_stale(data: Data, adata: AnnData, key: str) -> bool:
    """Tell whether a modality holds an earlier model that is not that of a fit of its own."""
    if slot(key, "loadings") not in adata.varm and slot(key, "offset") not in adata.var:
        return False
    return adata is data or not is_fit(adata.uns.get(key))


def _is_backed_view(data: Data) -> bool:
    return bool(data.is_view and data.isbacked)
