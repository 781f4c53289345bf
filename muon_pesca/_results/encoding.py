"""The core's result as the named arrays and tables of the format. Nothing here touches the object."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.result import Evidence, Parameters, PathStep, Result, SampleReport
from .._extract import Extracted, Layout
from . import bridges, score_models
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


def per_sample_report(
    report: SampleReport | None, names: Sequence[str], measured: Sequence[str], bridged: Sequence[str]
) -> dict[str, Array]:
    """Put a report in the order of ``names``. It covers the ``measured`` modalities and the ``bridged``."""
    if report is None:
        return {}
    unknown = np.full(len(report.noise[0]), np.nan)
    arrays = {}
    for slot, covered in (("noise", measured), ("contribution", measured), ("mismatch", bridged)):
        columns = dict(zip(covered, getattr(report, slot), strict=False))
        arrays[slot] = np.column_stack([columns.get(name, unknown) for name in names])
    if report.imputed:
        arrays["imputed"] = np.hstack([report.imputed[bridged.index(name)] for name in names])
    return {slot: values.astype(np.float64) for slot, values in arrays.items()}


def per_feature(layout: Layout, parameters: Parameters) -> dict[str, Array]:
    """Spread a modality's parameters over all of its features."""

    def spread(values: Array, rest: Array | float) -> Array:
        full = np.full((len(layout.selected), *values.shape[1:]), rest, dtype=np.float64)
        full[layout.fitted] = values
        if layout.copies is not None:
            full[layout.copies[0]] = values[layout.copies[1]]
        return full

    arrays = {
        "offset": spread(parameters.offsets, layout.fixed_offsets),
        "scale": spread(parameters.scale, 1.0),
        "dispersion": spread(parameters.dispersions, np.nan),
        "loadings": spread(parameters.loadings, 0.0),
        "loading_variances": spread(parameters.loading_variances, 0.0),
    }
    if parameters.effects.shape[1]:
        arrays["covariate_effects"] = spread(parameters.effects, 0.0)
    if parameters.passage is not None:
        arrays |= {
            name: spread(getattr(parameters.passage, name), 0.0)
            for name in ("center", "reach", "encoder", "decoder")
        }
    if parameters.calibration is not None and parameters.calibration.any():
        arrays["calibration"] = spread(parameters.calibration, 0.0)
    if parameters.bursts is not None:
        arrays["burst"] = spread(parameters.bursts, 1.0)
    if parameters.limits is not None:
        arrays["limit"], arrays["limit_width"] = (spread(column, np.nan) for column in parameters.limits.T)
    if parameters.inclusion is not None:
        arrays["inclusion"] = spread(parameters.inclusion, 0.0)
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
    coding = extracted.covariate_coding
    covariates = _names(list(dict.fromkeys(coding["covariate"])))

    def by_modality(values: Array, index: pd.Index, dtype: type) -> pd.DataFrame:
        values = np.asarray(values, dtype=dtype).reshape(len(index), len(order))
        return pd.DataFrame(values[:, order], index=index.copy(), columns=modalities.copy())

    return {
        "format_version": FORMAT_VERSION,
        # It goes with every sample's scores too, so that those of two fits cannot pass for one.
        "fit_id": zlib.crc32(
            b"".join(np.ascontiguousarray(own.offsets).tobytes() for own in result.parameters)
            + result.score_model.precision.tobytes()
        ),
        "params": _storable(params, extracted.names),
        "variance_explained": by_modality(result.variance_explained, factors, np.float64),
        "structure": by_modality(result.structure, factors, bool),
        "modalities": pd.DataFrame(
            {
                "likelihood": [result.parameters[i].likelihood.name for i in order],
                "dispersion": np.asarray(result.dispersion, dtype=np.float64)[order],
                "penalty_strength": np.asarray(result.penalty_strength, dtype=np.float64)[order],
                "variance_explained": np.asarray(result.total_variance_explained, dtype=np.float64)[order],
                "noise_shape": np.array([result.parameters[i].sample_shape for i in order], dtype=np.float64),
            },
            index=modalities.copy(),
        ),
        "inputs": pd.DataFrame([_inputs(extracted.layouts[i]) for i in order], index=modalities.copy()),
        "covariate_coding": numbered(
            coding.astype({"covariate": str, "level": str, "center": float, "scale": float})
        ),
        "covariate_variance": by_modality(result.covariate_variance, covariates, np.float64),
        "score_precision": np.array(result.score_model.precision, dtype=np.float64),
        "selection": _selection(result.path, [layout.name for layout in extracted.layouts]),
        "objective": np.array(result.objective, dtype=np.float64),
        "converged": bool(result.converged),
        "saturated": bool(result.saturated),
        **({} if result.evidence is None else _evidence(result.evidence, factors, modalities, order)),
        **score_models.encode(result, extracted.cohort_names, factors, order),
        **bridges.encode([result.parameters[i].passage for i in order], extracted.names),
    }


def _evidence(
    evidence: Evidence, factors: pd.Index, modalities: pd.Index, order: list[int]
) -> dict[str, Any]:
    sharing = pd.MultiIndex.from_product([factors, modalities], names=["factor", "modality"]).to_frame(
        index=False
    )
    for name, values in zip(("agreement", "low", "high", "pvalue"), evidence.sharing, strict=True):
        sharing[name] = values[:, order].ravel()
    shares = evidence.predictability[np.ix_(order, order)]
    alone = np.where(np.eye(len(order), dtype=bool), np.nan, shares[..., 0])
    # Numbered, because a modality's name need not be a valid key of a file.
    columns = _names(["r2", "low", "high", *(f"from_{number}" for number in range(len(order)))])
    return {
        "sharing": numbered(sharing.astype({"factor": str, "modality": str})),
        "doubtful": np.array(evidence.doubtful, dtype=bool),
        "predictability": pd.DataFrame(np.hstack([np.diagonal(shares).T, alone]), modalities.copy(), columns),
    }


def numbered(table: pd.DataFrame) -> pd.DataFrame:
    """Number the rows from 0, with the type of index that a file gives back."""
    return table.set_axis(pd.Index(np.arange(len(table), dtype=np.int64)))


def _names(names: Sequence[str]) -> pd.Index:
    return pd.Index(names, dtype=str)


def _inputs(layout: Layout) -> dict[str, str | float]:
    trials = layout.n_trials
    return {
        "layer": layout.layer or "",
        "n_trials": np.nan if trials is None or isinstance(trials, str) else float(trials),
        "trials_layer": trials if isinstance(trials, str) else "",
        "size_source": layout.size_source,
        "size_reference": float(layout.size_reference),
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
