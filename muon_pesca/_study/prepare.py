"""Preparing a modality's raw values as its assay asks: checking them, learning from them, and saying so."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from .._assays import Plain, Preparation
from .._core.arrays import Array, Index, Mask
from .._core.likelihoods import LIKELIHOODS
from .._messages import decide, option, quote, warn
from .auto import confirmed, noted_limit, recognised
from .detection_limits import ESTIMATE, holds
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
# So small a share of gaps changes nothing, whatever their cause.
_FEW_GAPS = 0.02


def prepared(request: Request) -> Request:
    """Return the request as if the modality held the prepared values of the features that are kept."""
    request = recognised(request)
    cleaning = Plain(missing_codes=request.missing_codes)
    if request.missing_codes is not None:
        request = replace(request, opened=request.opened.prepared(cleaning), preparation=cleaning)
    if (kind := request.assay) is None:
        return request
    name, n_vars = request.opened.name, request.adata.n_vars
    read = np.arange(n_vars) if kind.reads_all else np.flatnonzero(request.selected)
    opened = request.opened.features(read)
    scanned = scan(opened.stream, PROBE)
    if not request.automatic:
        _check_raw(opened, kind, scanned)
    else:
        opened.check_finite(scanned.features)
        negative = scanned.features.lowest.min() < 0
        # The assay was recognised in an excerpt, which the other values may belie.
        if scanned.features.highest.max() > kind.highest or (negative and not kind.has_levels):
            return replace(request, assay=None)
        request, cleaning = confirmed(request), replace(cleaning, background=bool(negative))
    stream = request.opened.prepared(cleaning).stream
    seen = StreamSurvey(opened.stream).seen()
    kept = request.selected[read] & _common(request, kind, scanned, seen)

    used = read if kind.reads_all else read[kept]
    survey = StreamSurvey(stream.select(columns=used))
    preparation = replace(
        kind.learnt(survey), missing_codes=cleaning.missing_codes, background=cleaning.background
    )
    if _wants_levels(request, kind, len(used)):
        preparation = replace(preparation, levels=survey.by_sample(preparation.levels_in))
    preparation = preparation.widened("feature", used, n_vars)
    if request.automatic:
        decide(
            f"Modality {name!r} is taken for raw values of the assay {kind.name!r}, because "
            f"{request.reason}.",
            f"To take the values as they are, pass {option('assay', {name: None})}.",
        )
    logger.info("Modality %r: fitting %s.", name, preparation.describe())

    choices = request.choices
    low = kind.hides_zeros and _gaps_are_low(scanned, seen, kept)
    # Under the paper's algorithm, an assay that the user chose is refused for its limits.
    if low and (choices.limit_is_open if request.automatic else choices.detection_limit == Choice(None)):
        choices = replace(choices, detection_limit=Choice(None) if noted_limit(request) else _estimated(name))
    return replace(
        request,
        opened=request.opened.prepared(preparation),
        selected=np.isin(np.arange(n_vars), read[kept]),
        choices=choices,
        preparation=preparation,
    )


def with_limit(request: Request, positions: Index, scanned: Scan) -> Request:
    """Give gaps the detection limit that their file noted, or that the features with low values call for."""
    name, statistics, kind = request.opened.name, scanned.features, request.assay
    likelihood, n_measured = request.likelihood or LIKELIHOODS["gaussian"], np.sum(scanned.n_observed > 0)
    applies = "detection_limit" in (likelihood.arguments if kind is None else kind.arguments)
    seen = statistics.count > 0
    if not applies or not request.choices.limit_is_open or (statistics.count[seen] == n_measured).all():
        return request
    if (noted := noted_limit(request)) is not None:
        limit = Choice(noted if holds(request, noted, positions, statistics) else ESTIMATE)
        decide(
            f"Modality {name!r}: its source marks values as too low to detect, so its gaps are fitted as "
            "such.",
            _at_random(name),
        )
    elif (
        request.automatic
        and kind is None
        and statistics.invalid.count
        and _low_features_lack_more(statistics)
    ):
        limit = _estimated(name)
    else:
        return request
    return replace(request, likelihood=likelihood, choices=replace(request.choices, detection_limit=limit))


def new_levels(opened: Opened, preparation: Preparation) -> Array | None:
    """Check the raw values of new samples, and return their levels if the reference's samples have any."""
    opened = opened.prepared(Plain.before(preparation))
    _check_raw(opened, type(preparation), scan(opened.stream, PROBE))
    return (
        None if preparation.levels is None else StreamSurvey(opened.stream).by_sample(preparation.levels_in)
    )


def _estimated(name: str) -> Choice:
    decide(
        f"Modality {name!r}: the gaps are too low to detect, so each feature gets a limit.", _at_random(name)
    )
    return Choice(ESTIMATE)


def _at_random(name: str) -> str:
    return f"To take them as missing at random, pass {option('detection_limit', {name: None})}."


def _check_raw(opened: Opened, kind: type[Preparation], scanned: Scan) -> None:
    """Refuse raw values that the assay cannot give."""
    statistics, name = scanned.features, opened.name
    opened.check_finite(statistics)
    _check_range(name, kind, statistics.lowest, statistics.highest, opened.var_names)
    if _look_logged(kind, statistics):
        warn(
            f"Modality {name!r} is taken for raw values of the assay {kind.name!r}, but they look like logs: "
            f"the largest is {statistics.highest.max():.3g}.",
            f"If they are, give the raw values, or fit with {option('assay', {name: None})}.",
        )


def _check_range(
    name: str, kind: type[Preparation], lowest: Array, highest: Array, features: pd.Index
) -> None:
    """Refuse features whose extremes lie outside those of the assay."""
    for extremes, wrong in ((lowest, lowest < kind.lowest), (highest, highest > kind.highest)):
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
    if request.automatic and chosen.sum() < 2:
        return seen > 0
    if not chosen.any():
        raise ValueError(f"No feature of modality {name!r} was {kind.keeps}, so all are left out. {way_out}")
    if not chosen.all():
        decide(
            f"Modality {name!r}: leaving out the {np.count_nonzero(~chosen)} of {len(chosen)} features that "
            f"were not {kind.keeps}.",
            way_out,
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
    return _rise_together((statistics.mean * statistics.count)[kept] / seen, seen)


def _low_features_lack_more(statistics: Statistics) -> bool:
    usable = statistics.varying
    means, counts = statistics.mean[usable], statistics.count[usable]
    if not usable.any() or counts.mean() > (1 - _FEW_GAPS) * counts.max():
        return False
    # The means of centred features differ by chance, and the more so the fewer their values.
    distances = np.abs(means - np.median(means)) / np.sqrt(statistics.variance[usable])
    return bool(np.median(distances) > _EFFECT) and _rise_together(means, counts)


def _rise_together(means: Array, seen: Array) -> bool:
    pair = (means, seen)
    if not all(np.ptp(values) > 0 for values in pair):
        return False
    ranks = [np.searchsorted(np.sort(values), values) for values in pair]
    return bool(np.corrcoef(ranks).min() > max(_EFFECT, _STANDARD_ERRORS / np.sqrt(len(seen))))
