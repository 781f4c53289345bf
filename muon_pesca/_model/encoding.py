"""The core's result as the named arrays and tables of the format. Nothing here touches the object."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.parts import Field, spread
from .._core.result import Evidence, Parameters, PathStep, Result, SampleReport
from .._study import Extracted, Layout
from . import predictors, score_models
from .slots import FORMAT_VERSION, factor_names


def user_order(extracted: Extracted) -> list[int]:
    """Return the core's position of each of the user's modalities."""
    names = [layout.name for layout in extracted.layouts]
    return [names.index(name) for name in extracted.names]


def per_sample(
    scores: Array, coverage: Array, log_sizes: Sequence[Array | None], covariates: Array
) -> dict[str, Array]:
    arrays = {"scores": scores, "coverage": coverage}
    if any(sizes is not None for sizes in log_sizes):
        zeros = np.zeros(len(scores))
        arrays["log_size"] = np.column_stack([zeros if sizes is None else sizes for sizes in log_sizes])
    if covariates.shape[1]:
        arrays["covariates"] = covariates
    return {name: np.array(values, dtype=np.float64, order="C") for name, values in arrays.items()}


def levels(columns: Sequence[Array | None]) -> dict[str, Array]:
    """Put the assays' levels side by side, with 0 for a modality that has none."""
    if not (given := [column for column in columns if column is not None]):
        return {}
    return {"level": np.column_stack([np.zeros(len(given[0])) if own is None else own for own in columns])}


def per_sample_report(report: SampleReport, names: Sequence[str]) -> dict[str, Array]:
    """Put the modalities side by side, with NaN for one that the report does not cover."""
    if not report:
        return {}
    unknown = np.full(len(next(iter(report.values()))), np.nan)
    slots = ["noise", "contribution", "mismatch"] + ["imputed"] * (("imputed", names[0]) in report)
    return {
        slot: np.column_stack([report.get((slot, name), unknown) for name in names]).astype(np.float64)
        for slot in slots
    }


def per_feature(layout: Layout, parameters: Parameters) -> dict[str, Array]:
    """Spread a modality's parameters over all of its features."""
    arrays = {}
    for name, own in parameters.state().items():
        if "feature" in own.axes:
            rest = layout.fixed_offsets if name == "offset" else own.rest
            full = arrays[name] = spread(
                np.asarray(own.values, np.float64), layout.fitted, len(layout.selected), rest
            )
            if layout.copies is not None:
                full[layout.copies[0]] = own.values[layout.copies[1]]
    arrays |= {name: own.values for name, own in _prepared(layout).items() if own.axes}
    if layout.copies is not None:
        arrays["copy"] = np.isin(np.arange(len(layout.selected)), layout.copies[0])
    if isinstance(layout.n_trials, str):
        arrays["trials"] = np.array(layout.mean_trials, dtype=np.float64)
    return arrays


def summary(extracted: Extracted, result: Result, params: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entry of ``uns``. Whatever has an order is a table, because files sort a dict's keys."""
    order = user_order(extracted)
    modalities = _names(extracted.names)
    factors = factor_names(result.scores.shape[1])
    fitted = [result.modalities[i] for i in order]
    states = [result.modalities[i].parameters.state() | _prepared(extracted.layouts[i]) for i in order]
    coding = extracted.covariate_coding
    covariates = _names(list(dict.fromkeys(coding["covariate"])))

    def by_modality(values: Array, index: pd.Index, dtype: type) -> pd.DataFrame:
        values = np.asarray(values, dtype=dtype).reshape(len(index), len(order))
        return pd.DataFrame(values[:, order], index=index.copy(), columns=modalities.copy())

    return {
        "format_version": FORMAT_VERSION,
        # It goes with every sample's scores too, so that those of two fits cannot pass for one.
        "fit_id": zlib.crc32(
            b"".join(np.ascontiguousarray(own.parameters.offsets).tobytes() for own in result.modalities)
            + result.score_model.precision.tobytes()
        ),
        "params": _storable(params, extracted.names),
        "variance_explained": by_modality(result.variance_explained, factors, np.float64),
        "structure": by_modality(result.structure, factors, bool),
        "modalities": pd.DataFrame(
            [
                {
                    "likelihood": own.parameters.likelihood.name,
                    "dispersion": np.mean(own.parameters.noise.dispersions, dtype=np.float64),
                    "penalty_strength": float(own.penalty_strength),
                    "variance_explained": float(own.total_share),
                    **{name: float(field.values) for name, field in state.items() if not field.axes},
                }
                for own, state in zip(fitted, states, strict=True)
            ],
            index=modalities.copy(),
        ),
        # Numbered, because a modality's name need not be a valid key of a file.
        "parts": {
            str(number): arrays
            for number, state in enumerate(states)
            if (
                arrays := {
                    name: own.values for name, own in state.items() if own.axes and "feature" not in own.axes
                }
            )
        },
        "inputs": pd.DataFrame([_inputs(extracted.layouts[i]) for i in order], index=modalities.copy()),
        "covariate_coding": numbered(
            coding.astype({"covariate": str, "level": str, "center": float, "scale": float})
        ),
        "covariate_variance": by_modality(
            np.transpose([own.covariate_shares for own in result.modalities]), covariates, np.float64
        ),
        "score_precision": np.array(result.score_model.precision, dtype=np.float64),
        "selection": _selection(result.path, [layout.name for layout in extracted.layouts]),
        "objective": np.array(result.objective, dtype=np.float64),
        "converged": bool(result.converged),
        "saturated": bool(result.saturated),
        **({} if result.evidence is None else _evidence(result.evidence, factors, modalities, order)),
        **({} if result.reliability is None else {"reliability": result.reliability}),
        **score_models.encode(result, extracted.cohort_names, factors, order),
        **predictors.encode(result.predictors, extracted.names),
    }


def _evidence(
    evidence: Evidence, factors: pd.Index, modalities: pd.Index, order: list[int]
) -> dict[str, Any]:
    sharing = pd.MultiIndex.from_product([factors, modalities], names=["factor", "modality"]).to_frame(
        index=False
    )
    for name, values in zip(("agreement", "low", "high", "pvalue"), evidence.sharing, strict=True):
        sharing[name] = values[:, order].ravel()
    sharing["verdict"] = evidence.verdicts[:, order].ravel()
    return {
        "sharing": numbered(sharing.astype({"factor": str, "modality": str, "verdict": str})),
        "doubtful": np.array(evidence.doubtful, dtype=bool),
        "predictability": predictability(evidence.predictability[np.ix_(order, order)], modalities),
    }


def predictability(shares: Array, modalities: pd.Index) -> pd.DataFrame:
    alone = np.where(np.eye(len(shares), dtype=bool), np.nan, shares[..., 0])
    # Numbered, because a modality's name need not be a valid key of a file.
    columns = _names(["r2", "low", "high", *(f"from_{number}" for number in range(len(shares)))])
    return pd.DataFrame(np.hstack([np.diagonal(shares).T, alone]), modalities.copy(), columns)


def numbered(table: pd.DataFrame) -> pd.DataFrame:
    """Number the rows from 0, with the type of index that a file gives back."""
    return table.set_axis(pd.Index(np.arange(len(table), dtype=np.int64)))


def _names(names: Sequence[str]) -> pd.Index:
    return pd.Index(names, dtype=str)


def _prepared(layout: Layout) -> dict[str, Field]:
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
    table = pd.DataFrame(list(path), columns=list(PathStep._fields))
    table["modality"] = [names[step.modality] for step in path]
    return numbered(table.astype({**PathStep.__annotations__, "modality": str}))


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
