"""``assay="auto"``: what a modality's file noted or its values show, where the other arguments allow it."""

from dataclasses import replace

import numpy as np

from .._assays import ASSAYS, Binary, Plain
from .._core.likelihoods import LIKELIHOODS
from .._messages import decide, option
from .detection_limits import ESTIMATE
from .excerpt import Excerpt, read_rows
from .matrices import IMPUTED, marks_imputed
from .missing_codes import find_codes, zeros_are_missing
from .options import Choice
from .recognise import recognise, still_raw
from .request import Request, suited
from .statistics import Statistics


def recognised(request: Request) -> Request:
    """Return the request with its codes for missing values and, if it is left open, its assay."""
    name = request.opened.name
    if marks_imputed(request.adata):
        decide(
            f"Modality {name!r}: the values that are marked as imputed are read as missing.",
            f"To fit them as measurements, delete layers[{IMPUTED!r}].",
        )
    if request.choices.assay.value is None:
        return request
    rows = read_rows(request.opened)
    codes = find_codes(rows)
    excerpt = Excerpt.of(Plain(missing_codes=np.array(codes))(rows), request.opened, request.selected)
    if request.automatic and excerpt.observed.size:
        request = _with_assay(request, excerpt)
        if request.assay is None and zeros_are_missing(excerpt):
            codes.append(0.0)
    if not codes:
        return request
    decide(
        f"Modality {name!r}: {' and '.join(f'{code:.0f}' for code in codes)} cannot be a measurement among "
        "the other values, and is read as missing.",
        _as_they_are(name),
    )
    return replace(request, missing_codes=np.array(codes))


def as_binary(request: Request, statistics: Statistics) -> Request | None:
    """Recode two values other than 0 and 1. None if there are others, or the arguments rule that out."""
    levels, choices, name = sorted(statistics.levels), request.choices, request.opened.name
    if len(levels) != 2 or levels == [0, 1] or not request.automatic or request.assay is not None:
        return None
    as_counts = choices.n_trials.value is not None or choices.size_factors.value is not None
    if as_counts or not _allows(request, "binary") or choices.scale.named:
        return None
    preparation = Binary(no=levels[0], yes=levels[1], missing_codes=request.missing_codes)
    decide(f"Modality {name!r} has two values: fitting {preparation.describe()}.", _as_they_are(name))
    opened, likelihood = request.opened.prepared(preparation), LIKELIHOODS["bernoulli"]
    return replace(request, opened=opened, likelihood=likelihood, preparation=preparation)


def noted_limit(request: Request) -> str | None:
    """Return the limit that the modality's file noted: "estimate", or a column of ``var``."""
    choices, noted = request.choices, request.adata.uns.get("detection_limit")
    if choices.assay.value is None or not choices.limit_is_open or not isinstance(noted, str):
        return None
    return noted if noted in request.adata.var and choices.layer.value is None else ESTIMATE


def _with_assay(request: Request, excerpt: Excerpt) -> Request:
    choices, noted = request.choices, request.adata.uns.get("assay")
    # A layer need not hold what the file held.
    if (
        isinstance(noted, str)
        and noted in ASSAYS
        and choices.layer.value is None
        and still_raw(noted, excerpt)
    ):
        assay, reason = noted, "its source says so"
    elif (shown := recognise(excerpt)) is not None:
        assay, reason = shown
    else:
        return request
    limited = noted_limit(request) or (choices.detection_limit.named and choices.detection_limit.value)
    if limited and assay in ("composition", "counts"):
        assay = "intensity"
    kind = ASSAYS[assay]
    sized = choices.size_factors.value is not None and (excerpt.whole or choices.size_factors.named)
    if not _allows(request, assay) or (excerpt.whole and choices.n_trials.value is not None):
        return request
    if sized and assay != "counts" and not (assay == "intensity" and (assay == noted or not excerpt.whole)):
        return request
    if limited and "detection_limit" not in kind.arguments:
        return request
    return replace(request, assay=kind, reason=reason)


def confirmed(request: Request) -> Request:
    """Give a request the likelihood and the choices of the assay that was recognised."""
    assert request.assay is not None
    likelihood = request.likelihood or LIKELIHOODS[request.assay.likelihoods[0]]
    choices = suited(request.opened.name, request.assay, request.choices)
    limit = choices.detection_limit.value or noted_limit(request)
    # A fixed limit is one of absolute amounts, which would no longer hold without the samples' levels.
    if limit not in (None, ESTIMATE) and choices.size_factors.value is None:
        choices = replace(choices, size_factors=Choice(False))
    return replace(request, likelihood=likelihood, choices=choices, n_trials=None)


def _allows(request: Request, assay: str) -> bool:
    """A dispersion that the user gave is in the units of the values as they are."""
    kind, choices = ASSAYS.get(assay, Binary), request.choices
    if request.likelihood is not None and request.likelihood.name not in kind.likelihoods:
        return False
    return assay == "counts" or choices.dispersion.value is None


def _as_they_are(name: str) -> str:
    return f"To take the values as they are, pass {option('assay', {name: None})}."
