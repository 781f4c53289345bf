"""Preparing a modality's raw values as its assay asks: checking them, learning from them, and saying so."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from .._assays import ASSAYS, Preparation
from .._core.arrays import Array, Mask
from .._messages import option, quote, warn
from .detection_limits import ESTIMATE
from .guess import PROBE
from .opened import Opened
from .options import Choice, is_flag
from .request import Request
from .scan import Scan, scan
from .statistics import Statistics
from .survey import StreamSurvey

logger = logging.getLogger("muon_pesca")

# Among fewer features, a real factor may well raise them all alike.
_FEWEST_FOR_LEVELS = 20
# A rank correlation must be this large, and this many standard errors.
_EFFECT, _STANDARD_ERRORS = 0.3, 3.0


def prepared(request: Request) -> Request:
    """Return the request as if the modality held the prepared values of the features that are kept."""
    if (kind := request.assay) is None:
        return request
    name, n_vars, choices = request.opened.name, request.adata.n_vars, request.choices
    read = np.arange(n_vars) if kind.reads_all else np.flatnonzero(request.selected)
    opened = request.opened.features(read)
    scanned = _checked_scan(opened, kind)
    seen = StreamSurvey(opened.stream).seen()
    kept = request.selected[read] & _common(request, kind, scanned, seen)

    used = read if kind.reads_all else read[kept]
    survey = StreamSurvey(request.opened.stream.select(columns=used))
    preparation = kind.learnt(survey)
    if _wants_levels(request, kind, len(used)):
        preparation = replace(preparation, levels=survey.by_sample(preparation.levels_in))
    preparation = preparation.widened("feature", used, n_vars)
    logger.info("Modality %r: fitting %s.", name, preparation.describe())

    limit = choices.detection_limit
    if kind.hides_zeros and limit.value is None and not limit.named and _gaps_are_low(scanned, seen, kept):
        logger.info("Modality %r: the gaps are too low to detect, so each feature gets a limit.", name)
        limit = Choice(ESTIMATE)
    return replace(
        request,
        opened=request.opened.prepared(preparation),
        selected=np.isin(np.arange(n_vars), read[kept]),
        choices=replace(choices, detection_limit=limit),
        preparation=preparation,
    )


def noted_assay(request: Request, statistics: Statistics) -> str:
    """Return the assay in ``uns["assay"]``, unless the user has chosen or the values are no longer raw."""
    noted, choices = request.adata.uns.get("assay"), request.choices
    chosen = request.likelihood is not None or choices.assay.named or choices.layer.value is not None
    if chosen or not isinstance(noted, str) or noted not in ASSAYS:
        return ""
    kind = ASSAYS[noted]
    within = statistics.lowest.min() >= 0 and statistics.highest.max() <= kind.highest
    return noted if within and not _look_logged(kind, statistics) else ""


def new_levels(opened: Opened, preparation: Preparation) -> Array | None:
    """Check the raw values of new samples, and return their levels if the reference's samples have any."""
    _checked_scan(opened, type(preparation))
    return (
        None if preparation.levels is None else StreamSurvey(opened.stream).by_sample(preparation.levels_in)
    )


def _checked_scan(opened: Opened, kind: type[Preparation]) -> Scan:
    """Refuse raw values that the assay cannot give."""
    scanned = scan(opened.stream, PROBE)
    statistics, name = scanned.features, opened.name
    opened.check_finite(statistics)
    _check_range(name, kind, statistics.lowest, statistics.highest, opened.var_names)
    if _look_logged(kind, statistics):
        warn(
            f"Modality {name!r} is taken for raw values of the assay {kind.name!r}, but they look like logs: "
            f"the largest is {statistics.highest.max():.3g}.",
            "If they are, give the raw values, or fit without an assay.",
        )
    return scanned


def _check_range(
    name: str, kind: type[Preparation], lowest: Array, highest: Array, features: pd.Index
) -> None:
    """Refuse features whose extremes lie outside those of the assay."""
    for extremes, wrong in ((lowest, lowest < 0), (highest, highest > kind.highest)):
        if wrong.any():
            raise ValueError(
                f"Modality {name!r} has {'negative values' if extremes is lowest else 'values'} such as "
                f"{extremes[wrong][0]:.7g} in feature {quote(features[wrong][0])}, and "
                f"{option('assay', kind.name)} needs {kind.expects}. {kind.way_out}"
            )


def _look_logged(kind: type[Preparation], statistics: Statistics) -> bool:
    means = statistics.mean[statistics.count > 0]
    return len(means) > 0 and kind.look_logged(means, statistics.highest.max(), not statistics.invalid.count)


def _common(request: Request, kind: type[Preparation], scanned: Scan, seen: Array) -> Mask:
    name, mask, statistics = request.opened.name, request.choices.mask_var, scanned.features
    if not seen.any():
        raise ValueError(
            f"Modality {name!r} has no value above 0. Check {option('layer')} and {option('mask_var')}, or "
            "leave it out."
        )
    if not kind.keeps:
        return np.ones(len(seen), dtype=bool)
    if mask.named and mask.value is None:
        return seen > 0
    common = kind.common(seen, int(np.sum(scanned.totals > 0)), statistics.mean * statistics.count)
    chosen = common[request.selected] if kind.reads_all else common
    way_out = f"To keep them, pass {option('mask_var', {name: None})}."
    if not chosen.any():
        raise ValueError(f"No feature of modality {name!r} was {kind.keeps}, so all are left out. {way_out}")
    if not chosen.all():
        logger.warning(
            "Modality %r: leaving out the %d of %d features that were not %s. %s",
            *(name, np.count_nonzero(~chosen), len(chosen), kind.keeps, way_out),
        )
    return common


def _wants_levels(request: Request, kind: type[Preparation], n_features: int) -> bool:
    name, given = request.opened.name, request.choices.size_factors.value
    if kind.has_levels and n_features < 2 and "size_factors" not in kind.arguments:
        raise ValueError(
            f"Modality {name!r} has one feature to fit, and {option('assay', kind.name)} takes ratios "
            "between features. Fit it without an assay."
        )
    if "size_factors" not in kind.arguments:
        return kind.has_levels
    if is_flag(given):
        return bool(given)
    if n_features < _FEWEST_FOR_LEVELS:
        logger.info("Modality %r: %d features are too few to tell each sample's level.", name, n_features)
    return n_features >= _FEWEST_FOR_LEVELS


def _gaps_are_low(scanned: Scan, seen: Array, kept: Mask) -> bool:
    """Zeros say so themselves. Empty cells do if the features with low values have more of them."""
    statistics, measured = scanned.features, scanned.totals > 0
    seen, n_empty = seen[kept], np.maximum(measured.sum() - statistics.count[kept], 0).sum()
    n_gaps = (measured.sum() - seen).sum()
    if n_gaps == 0 or n_gaps - n_empty > n_empty:
        return bool(n_gaps)
    pair = ((statistics.mean * statistics.count)[kept] / seen, seen)
    if not all(np.ptp(values) > 0 for values in pair):
        return False
    ranks = [np.searchsorted(np.sort(values), values) for values in pair]
    return bool(np.corrcoef(ranks).min() > max(_EFFECT, _STANDARD_ERRORS / np.sqrt(len(seen))))
