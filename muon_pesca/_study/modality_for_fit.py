"""Reading one modality for a fit: its likelihood, its usable features and its size factors."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._core.likelihoods import Likelihood
from .._core.parts import spread
from .._core.problem import Modality
from .._messages import option, some
from .._model import Layout
from .._storage import Stream
from .auto import as_binary
from .copies import originals
from .detection_limits import ESTIMATE, read_limits
from .features import canonical_order
from .guess import PROBE, guess_likelihood
from .opened import Opened
from .options import is_flag
from .prepare import prepared, with_limit
from .request import Request, unsuited
from .scan import Scan, observed_weight, scan
from .sizes import TOTALS, Sizes, centred_logs, checked_sizes, read_sizes, row_totals
from .statistics import Statistics
from .study import Measurements

logger = logging.getLogger("muon_pesca")

# Variances outside this range, or their squares, leave the range of double precision.
_VARIANCE_RANGE = (1e-140, 1e140)


class ReadModality(NamedTuple):
    modality: Modality
    layout: Layout
    measurements: Measurements
    #: The names of the selected features that do not vary.
    constant: pd.Index


def read_modality(request: Request) -> ReadModality:
    request = prepared(request)
    positions = np.flatnonzero(request.selected)
    opened = request.opened.features(positions)
    scanned = scan(opened.stream, request.likelihood or PROBE)
    if (binary := as_binary(request, scanned.features)) is not None:
        request, opened = binary, binary.opened.features(positions)
        scanned = scan(opened.stream, PROBE)
    guessing, request = request.likelihood is None, with_limit(request, positions, scanned)
    if guessing and request.likelihood is not None:
        scanned = scan(opened.stream, request.likelihood)
    name, choices, statistics = request.opened.name, request.choices, scanned.features
    likelihood, n_trials = _checked_likelihood(request, opened, statistics)

    varying = statistics.varying
    order = canonical_order(opened.var_names, statistics)
    order = order[varying[order]]
    first = np.arange(len(order))
    # A copy's counts are part of the sample's depth, and its trials may differ.
    if not likelihood.has_depth and not isinstance(n_trials, str):
        first = originals(opened.stream, statistics, order)
    original = first == np.arange(len(order))
    copies = np.array([positions[order[~original]], (np.cumsum(original) - 1)[first[~original]]])
    order = order[original]
    if copies.size:
        logger.info(
            "Modality %r: %d features are exact copies of others, and count once.", name, copies.shape[1]
        )
    coverage = count_observed(opened.stream, scanned, np.isin(np.arange(len(positions)), order)) / len(order)
    limits = read_limits(
        request, likelihood, positions, statistics, bool(((coverage > 0) & (coverage < 1)).any())
    )
    scale = np.ones(len(positions))
    if choices.scales and "scale" in likelihood.arguments:
        scale[varying] = np.sqrt(statistics.variance[varying])
    elif choices.scale.value and choices.scale.named:
        raise unsuited("scale", name, likelihood)

    sizes = _sizes(request, likelihood)
    log_size, size_reference = None, 0.0
    if sizes.source:
        if sizes.given is None:
            values = row_totals(request.opened, likelihood, scanned if request.selected.all() else None)
        else:
            values = checked_sizes(opened, sizes.given, scanned)
        log_size, size_reference = centred_logs(values, (coverage > 0) & (scanned.totals > 0))

    over_var = partial(spread, positions=positions, size=len(request.selected), rest=np.nan)
    trials = statistics.total_trials if isinstance(n_trials, str) else statistics.count * (n_trials or 1)
    exposure = trials if log_size is None else trials * np.exp(log_size[coverage > 0]).mean()
    offsets = likelihood.offset(statistics.mean * statistics.count, exposure)
    layout = Layout(
        name=name,
        var_names=request.adata.var_names,
        fitted=positions[order],
        selected=request.selected,
        fixed_offsets=over_var(np.where(~varying & (statistics.count > 0), offsets, np.nan)),
        layer=choices.layer.value,
        n_trials=n_trials,
        mean_trials=over_var(trials / np.maximum(statistics.count, 1)) if n_trials else None,
        size_source=sizes.source,
        size_reference=size_reference,
        copies=copies if copies.size else None,
        preparation=request.preparation,
    )
    strength = choices.penalty_strength.value
    modality = Modality(
        name=name,
        likelihood=likelihood,
        mean=statistics.mean[order],
        variance=statistics.variance[order],
        scale=scale[order],
        coverage=coverage,
        seen_in=statistics.seen_in[order],
        log_size=log_size,
        free_size=sizes.source == TOTALS,
        dispersion=_dispersion(request, likelihood),
        penalty_strength=None if strength is None else float(strength),
        loading_prior=choices.loading_prior.value or "sparse",
        limits=None if limits is None else limits[order],
        free_limits=choices.detection_limit.value == ESTIMATE,
    )
    stream = opened.stream.select(columns=order).restrict(coverage > 0)
    if isinstance(n_trials, float):
        stream = stream._replace(trials=n_trials)
    levels = None if request.preparation is None else request.preparation.levels
    measurements = Measurements(
        name, stream, opened.var_names[order], coverage, log_size, modality.free_size, levels
    )
    return ReadModality(modality, layout, measurements, opened.var_names[~varying])


def _checked_likelihood(
    request: Request, opened: Opened, statistics: Statistics
) -> tuple[Likelihood, float | str | None]:
    name = opened.name
    opened.check_finite(statistics)
    if request.likelihood is not None:
        way_out = (
            f"Point {option('layer')} at the raw values, or choose another likelihood with "
            f"{option('likelihoods')}."
        )
        opened.check(statistics, request.likelihood, way_out=way_out)
    varying = statistics.varying
    if not varying.any():
        gaps = statistics.count.min() < opened.stream.values.present.sum()
        if statistics.levels == {1} and gaps and not isinstance(request.n_trials, str):
            raise ValueError(
                f"Modality {name!r} has only 1 and NaN, and NaN means not measured. Are the NaN zeros, as in "
                "a pivoted list of mutations? Then fill them in with numpy.nan_to_num."
            )
        raise ValueError(
            f"Modality {name!r} has no feature that varies: {some(opened.var_names, 3)} are each constant, "
            f"all NaN or observed once. Check {option('layer')} and {option('mask_var')}, or list the other "
            f"modalities in {option('modalities')}."
        )
    variance = statistics.variance
    extreme = varying & ~((_VARIANCE_RANGE[0] < variance) & (variance < _VARIANCE_RANGE[1]))
    # Equal counts out of different trials vary in their proportion alone.
    if extreme.any() and not isinstance(request.n_trials, str):
        raise ValueError(
            f"Modality {name!r} has values too large or too small to compute with, such as "
            f"{statistics.highest[extreme][0]:.3g} in {some(opened.var_names[extreme], 1)}. Change their "
            "units."
        )
    if request.likelihood is not None:
        return request.likelihood, request.n_trials
    n_trials = None if isinstance(request.n_trials, str) else request.n_trials
    return guess_likelihood(name, statistics, n_trials, request.choices)


def count_observed(stream: Stream, scanned: Scan, varying: Mask) -> Array:
    """Count each sample's observed values among the varying features."""
    measured = scanned.n_observed > 0
    counts = scanned.features.count[~varying]
    if np.isin(counts, (0, measured.sum())).all():
        return scanned.n_observed - measured * np.count_nonzero(counts)
    constant = stream.select(columns=np.flatnonzero(~varying))
    return scanned.n_observed - observed_weight(constant, np.ones(len(counts)))


def _sizes(request: Request, likelihood: Likelihood) -> Sizes:
    name, choice = request.opened.name, request.choices.size_factors
    if "size_factors" in likelihood.arguments:
        return read_sizes(request.data, name, request.adata, request.rows, choice.value)
    for_levels = request.assay is not None and "size_factors" in request.assay.arguments
    if choice.named and asks_for_sizes(choice.value) and not for_levels:
        raise unsuited("size_factors", name, likelihood)
    return Sizes("")


def asks_for_sizes(given: object) -> bool:
    return bool(given) if is_flag(given) else given is not None


def _dispersion(request: Request, likelihood: Likelihood) -> float | None:
    choice = request.choices.dispersion
    if choice.value is not None and "dispersion" in likelihood.arguments:
        return float(choice.value)
    # The paper gives the other likelihoods an alpha of 1.
    if choice.named and choice.value not in (None, 1):
        raise unsuited("dispersion", request.opened.name, likelihood)
    return None
