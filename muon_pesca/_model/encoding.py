"""A model from the core's result, or from a projection. Nothing here touches the user's object."""

import zlib
from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._core.parts import Field, spread
from .._core.prediction.across import CrossPredictor
from .._core.problem import Problem
from .._core.result import Evidence, Parameters, PathStep, Result, SampleReport
from .._messages import Message
from .._objects import checksum_of_names, typed_table
from .analyses import PREDICTORS
from .anonymity import anonymous
from .layout import Designs, Layout
from .model import Model
from .prediction import closure
from .slots import (
    ANALYSES,
    FORMAT_VERSION,
    LOCATED,
    VAR,
    VARM,
    FeatureSlots,
    Slots,
    factor_names,
    message_table,
    numbered,
    slot,
)


def model_of_fit(
    problem: Problem,
    result: Result,
    layouts: Sequence[Layout],
    *,
    key: str,
    obs_names: pd.Index,
    coding: pd.DataFrame,
    cohorts: Sequence[str],
    params: Mapping[str, Any],
    warnings: Sequence[Message],
    decisions: Sequence[Message] = (),
    artefacts: pd.DataFrame | None = None,
) -> Model:
    """The ``layouts`` are in the user's order.

    Whatever has an order is a table, as files sort a dict's keys.
    """
    names = [layout.name for layout in layouts]
    core_names = [modality.name for modality in problem.modalities]
    order = [core_names.index(name) for name in names]
    fitted = [result.modalities[i] for i in order]
    modalities, factors = _index(names), factor_names(result.scores.shape[1])
    states = [
        part.parameters.state() | _assay_state(layout) for part, layout in zip(fitted, layouts, strict=True)
    ]

    def by_modality(values: Array, index: pd.Index, dtype: type) -> pd.DataFrame:
        values = np.asarray(values, dtype=dtype).reshape(len(index), len(order))
        return pd.DataFrame(values[:, order], index=index.copy(), columns=modalities.copy())

    offsets = b"".join(np.ascontiguousarray(part.parameters.offsets).tobytes() for part in result.modalities)
    covariate_shares = np.transpose([part.covariate_shares for part in result.modalities])
    summary = {
        "format_version": FORMAT_VERSION,
        # It goes with every sample's scores too, so that those of two fits cannot pass for one.
        "fit_id": zlib.crc32(offsets + result.score_model.precision.tobytes()),
        "params": _storable(params, names),
        "variance_explained": by_modality(result.variance_explained, factors, np.float64),
        "structure": by_modality(result.listed, factors, bool),
        "active": by_modality(result.structure, factors, bool),
        "modalities": pd.DataFrame(
            [
                {
                    "likelihood": part.parameters.likelihood.name,
                    "dispersion": np.mean(part.parameters.noise.dispersions, dtype=np.float64),
                    "penalty_strength": float(part.penalty_strength),
                    "variance_explained": float(part.total_share),
                    **{name: float(field.values) for name, field in state.items() if not field.axes},
                }
                for part, state in zip(fitted, states, strict=True)
            ],
            index=modalities.copy(),
        ),
        "parts": _parts(states),
        "inputs": pd.DataFrame(list(map(_inputs, layouts)), index=modalities.copy()),
        "covariate_coding": numbered(coding),
        "covariate_variance": by_modality(covariate_shares, _index(coding["covariate"].unique()), np.float64),
        "selection": _selection(result.path, core_names),
        "objective": np.array(result.objective, dtype=np.float64),
        "converged": bool(result.converged),
        "saturated": bool(result.saturated),
        "warnings": message_table(warnings),
        "decisions": message_table(decisions),
        **_score_model(result, cohorts, factors, order),
    }
    if result.evidence is not None:
        summary |= _evidence(result.evidence, factors, modalities, order)
    if result.reliability is not None:
        summary["reliability"] = result.reliability
    if artefacts is not None:
        summary["artefacts"] = artefacts.set_axis(factors.copy())
    if result.predictors:
        summary["bridges"] = {str(n): _bridge(result.predictors[name], names) for n, name in enumerate(names)}
    per_sample = _per_sample(
        names,
        result.scores,
        np.column_stack([problem.modalities[i].coverage for i in order]),
        problem.design.coded,
        [part.log_size for part in fitted],
        [None if layout.preparation is None else layout.preparation.levels for layout in layouts],
        result.samples,
    )
    per_feature = {
        layout.name: _per_feature(layout, part.parameters)
        for layout, part in zip(layouts, fitted, strict=True)
    }
    return _closed(Model(Slots(key, obs_names, summary, per_sample, per_feature.__getitem__)))


def model_of_projection(
    reference: Model,
    obs_names: pd.Index,
    *,
    scores: Array,
    coverage: Array,
    covariates: Array,
    log_sizes: Mapping[str, Array | None],
    levels: Mapping[str, Array | None],
    report: SampleReport,
    shifts: Mapping[str, float],
    designs: Designs,
    people: Mapping[str, Collection[str]],
) -> Model:
    """Return a copy of the reference with other samples. The mappings may leave out what the query lacks."""
    parts, n_samples = [reference[name] for name in reference.modalities], len(obs_names)
    per_sample = _per_sample(
        reference.modalities,
        scores,
        coverage,
        covariates,
        # An unmeasured modality is predicted at the reference's typical depth.
        [log_sizes.get(part.name, np.zeros(n_samples)) if part.size_source else None for part in parts],
        [
            None if part.levels is None else levels.get(part.name, np.full(n_samples, np.nan))
            for part in parts
        ],
        report if "noise" in reference._slots.per_sample else {},
    )
    slots, per_feature = reference._slots, {}
    summary = {
        n: deepcopy(entry)
        for n, entry in slots.summary.items()
        if n not in (*ANALYSES, "reference", "origins")
    }
    summary |= deepcopy(anonymous(reference, people))
    summary["query_subjects"] = {"subjects": designs.subjects, "donors": designs.donors}
    summary["reference"] = {}
    for part in parts:
        arrays = {n: np.asarray(v)[part.features] for n, v in slots.per_feature(part.name).arrays.items()}
        arrays |= {name: arrays[name] + shifts.get(part.name, 0) for name in LOCATED if name in arrays}
        per_feature[part.name] = FeatureSlots(part.feature_names, arrays)
        var, varm = ({slot(slots.key, n): arrays[n] for n in kind if n in arrays} for kind in (VAR, VARM))
        summary["reference"][str(part.position)] = {
            "var": pd.DataFrame(var, part.feature_names),
            "varm": varm,
        }
    return _closed(Model(Slots(slots.key, obs_names, summary, per_sample, per_feature.__getitem__)))


def with_checksums(model: Model, checksums: Mapping[str, tuple[pd.Index, Array]]) -> Model:
    """Add, for each modality that the samples have, its features and each sample's checksum of them."""
    slots, absent = model._slots, (_index([]), np.zeros(len(model.obs_names)))
    features, columns = zip(*(checksums.get(name, absent) for name in model.modalities), strict=True)
    summary = {**slots.summary, "checked_features": np.array(list(map(checksum_of_names, features)))}
    per_sample = {**slots.per_sample, "checksum": np.column_stack(columns)}
    return Model(replace(slots, summary=summary, per_sample=per_sample))


def with_findings(
    model: Model, predictions: Mapping[str, Mapping[str, Array]], subtypes: pd.DataFrame | None
) -> Model:
    """Add a projection's predictions of each outcome, and its subtypes."""
    per_sample = dict(model._slots.per_sample)
    if predictions:
        per_sample["outcomes"] = np.hstack(
            [predictions[n][kind] for n in model.outcomes for kind in PREDICTORS]
        )
    obs = {} if subtypes is None else {str(name): column for name, column in subtypes.items()}
    return Model(replace(model._slots, per_sample=per_sample, obs=obs))


def with_validation(
    model: Model,
    factors: pd.DataFrame,
    predictability: Array | None,
    outcomes: pd.DataFrame | None,
    in_reference: Mask,
) -> Model:
    """Add what ``tl.validate`` found in a projection."""
    tables = {"validation": factors.copy()}
    if predictability is not None:
        tables["query_predictability"] = _predictability(predictability, _index(model.modalities))
    if outcomes is not None:
        tables["query_outcomes"] = numbered(outcomes)
    per_sample = {**model._slots.per_sample, "in_reference": in_reference.astype(np.float64)}
    return Model(replace(model._slots, summary={**model._slots.summary, **tables}, per_sample=per_sample))


def _closed(model: Model) -> Model:
    """Add the closures of compositions. They are stored, since they take all features to compute."""
    closures = [closure(model, name) for name in model.modalities]
    if all(column is None for column in closures):
        return model
    columns = [np.ones(len(model.scores)) if column is None else column for column in closures]
    per_sample = {**model._slots.per_sample, "closure": np.column_stack(columns)}
    return Model(replace(model._slots, per_sample=per_sample))


def _per_sample(
    names: Sequence[str],
    scores: Array,
    coverage: Array,
    covariates: Array,
    log_sizes: Sequence[Array | None],
    levels: Sequence[Array | None],
    report: SampleReport,
) -> dict[str, Array]:
    arrays = {"scores": scores, "coverage": coverage}
    if covariates.shape[1]:
        arrays["covariates"] = covariates
    zeros = np.zeros(len(scores))
    for name, columns in (("log_size", log_sizes), ("level", levels)):
        if any(column is not None for column in columns):
            arrays[name] = np.column_stack([zeros if column is None else column for column in columns])
    for name in ("noise", "contribution", "mismatch") if report else ():
        arrays[name] = np.column_stack([report.get((name, modality), zeros + np.nan) for modality in names])
    if ("imputed", names[0]) in report:
        arrays["imputed"] = np.column_stack([report["imputed", modality] for modality in names])
    return {name: np.array(values, dtype=np.float64, order="C") for name, values in arrays.items()}


def _per_feature(layout: Layout, parameters: Parameters) -> FeatureSlots:
    """Spread a modality's parameters over all of its features."""
    arrays, n_vars = {}, len(layout.var_names)
    for name, field in parameters.state().items():
        if "feature" in field.axes and (name != "covariate_effects" or field.values.size):
            unfitted = layout.fixed_offsets if name == "offset" else field.rest
            arrays[name] = spread(np.asarray(field.values, np.float64), layout.fitted, n_vars, unfitted)
            if layout.copies is not None:
                arrays[name][layout.copies[0]] = field.values[layout.copies[1]]
    arrays |= {name: field.values for name, field in _assay_state(layout).items() if "feature" in field.axes}
    if layout.copies is not None:
        arrays["copy"] = np.isin(np.arange(n_vars), layout.copies[0])
    if isinstance(layout.n_trials, str):
        arrays["trials"] = np.array(layout.mean_trials, dtype=np.float64)
    return FeatureSlots(layout.var_names, arrays)


def _parts(states: Sequence[Mapping[str, Field]]) -> dict[str, dict[str, Array]]:
    """Here and elsewhere modalities are numbered, because a name need not be a valid key of a file."""
    parts = {
        str(number): {name: f.values for name, f in state.items() if f.axes and "feature" not in f.axes}
        for number, state in enumerate(states)
    }
    return {number: arrays for number, arrays in parts.items() if arrays}


def _evidence(
    evidence: Evidence, factors: pd.Index, modalities: pd.Index, order: list[int]
) -> dict[str, Any]:
    figures = zip(("agreement", "low", "high", "pvalue"), evidence.sharing, strict=True)
    sharing = {
        "factor": factors.repeat(len(order)),
        "modality": modalities[np.tile(np.arange(len(order)), len(factors))],
        **{name: values[:, order].ravel() for name, values in figures},
        "verdict": _index(evidence.verdicts[:, order].ravel().tolist()),
    }
    return {
        "sharing": numbered(pd.DataFrame(sharing)),
        "predictability": _predictability(evidence.predictability[np.ix_(order, order)], modalities),
    }


def _predictability(shares: Array, modalities: pd.Index) -> pd.DataFrame:
    alone = np.where(np.eye(len(shares), dtype=bool), np.nan, shares[..., 0])
    columns = _index(["r2", "low", "high", *(f"from_{number}" for number in range(len(shares)))])
    return pd.DataFrame(np.hstack([np.diagonal(shares).T, alone]), modalities.copy(), columns)


def _score_model(
    result: Result, cohorts: Sequence[str], factors: pd.Index, order: list[int]
) -> dict[str, Any]:
    prior = result.score_model
    entries: dict[str, Any] = {"score_precision": np.array(prior.precision, dtype=np.float64)}
    if prior.mixing is not None:
        entries["score_mixing"] = prior.mixing
    if prior.ratios is not None and result.cohort_variance is not None:
        entries["cohorts"] = pd.DataFrame(prior.ratios, _index(cohorts), factors.copy())
        entries["cohort_variance"] = np.array(result.cohort_variance[..., order], dtype=np.float64)
    if (trend := prior.trend) is not None:
        waves = {name: getattr(trend.waves, name) for name in ("low", "width", "orders")}
        entries["trend"] = waves | {"coefficients": trend.coefficients, "effects": trend.effects}
        entries["smoothness"] = np.array(trend.smoothness, dtype=np.float64)
    return entries


def _bridge(predictor: CrossPredictor, names: Sequence[str]) -> dict[str, Any]:
    routes = {
        str(number): {
            "weights": {str(names.index(source)): weights for source, weights in regression.weights.items()},
            "errors": regression.errors,
        }
        for number, regression in enumerate(predictor.regressions)
    }
    return {name: getattr(predictor, name) for name in ("trend", "variances", "information")} | {
        "routes": routes
    }


def _index(names: Sequence[str]) -> pd.Index:
    return pd.Index(list(names), dtype=str)


def _assay_state(layout: Layout) -> dict[str, Field]:
    return {} if layout.preparation is None else layout.preparation.state()


def _inputs(layout: Layout) -> dict[str, str | float]:
    trials, preparation = layout.n_trials, layout.preparation
    return {
        "layer": layout.layer or "",
        "n_trials": np.nan if trials is None or isinstance(trials, str) else float(trials),
        "trials_layer": trials if isinstance(trials, str) else "",
        "size_source": layout.size_source,
        "size_reference": float(layout.size_reference),
        "assay": "" if preparation is None else preparation.name,
        "levelled": preparation is not None and preparation.levels is not None,
    }


def _selection(path: Sequence[PathStep], names: Sequence[str]) -> pd.DataFrame:
    rows = [[*(step._asdict() | {"modality": names[step.modality]}).values()] for step in path]
    return numbered(typed_table(rows, {**PathStep.__annotations__, "modality": str}))


def _storable(value: Any, modalities: Sequence[str]) -> Any:
    """Turn an argument into what ``uns`` can save."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, pd.Series) and value.index.isin(modalities).any():
        value = {name: value[name] for name in modalities if name in value}
    if isinstance(value, Mapping):
        return {str(name): _storable(entry, modalities) for name, entry in value.items()}
    if isinstance(value, list | tuple) and all(isinstance(entry, str) for entry in value):
        return [str(entry) for entry in value]
    # A value per sample, feature or factor would not follow their order here; other slots hold its effect.
    return "array"
