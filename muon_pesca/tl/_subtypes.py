"""Subtypes of samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import _model, _study
from .._core.arrays import Array
from .._messages import either, warn
from .._model import Model
from .._objects import Data
from .._stats.subtypes.assignment import Subtypes
from .._stats.subtypes.partition import FEWEST_MEMBERS, stability
from .._stats.subtypes.search import Grouping, groupings
from .._stats.subtypes.space import Space, agreements, spread_out

_COLUMNS = {"n": int, "separation": float, "stability": float, "smallest": float, "clear": bool}


def subtypes(data: Data, *, n: int | None = None, key: str = "pesca") -> pd.DataFrame:
    """Group the samples by what their modalities agree on, or say that there are no clear subtypes.

    Factors count by their variance and by the modalities' agreement on them, so a batch in one modality makes
    no subtype. With a single modality they count by variance alone. The number is the largest at which the
    samples thin out between all neighbouring groups, as they do nowhere in a single cloud. Technical
    factors do not count, and samples that pile up at a floor or a ceiling are no subtype.

    Samples that lack too much to be placed well do not shape the subtypes, but get one. So do those of a
    later :func:`project`. If the fit had ``subjects``, the evidence counts subjects; a subject's samples may
    fall into different subtypes.

    Parameters
    ----------
    data
        A fitted or projected object.
    n
        Cut the samples into this many groups, clear or not. By default the number is chosen.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A row per number ``n`` that was tried, with the ``separation`` of its least distinct neighbours as a z
    score, the mean ``stability`` of its groups in resamples, the share of the samples in its ``smallest``
    group, and whether it is ``clear`` and ``chosen``. The row for 1 is chosen if no other is clear. These
    slots are written, with ``key`` in place of ``pesca``:

    ``obs["pesca_subtype"]``
        ``"S1"``, ``"S2"``, ..., or ``"no clear subtypes"`` for all. NaN where nothing speaks to it.
    ``obs["pesca_subtype_certainty"]``
        The probability of that subtype, given that the sample belongs to one of them.
    ``uns["pesca"]["subtypes"]``
        The model. Its ``"numbers"`` are this table, and its ``"groups"`` have each subtype's ``n`` and
        ``stability``.

    Examples
    --------
    >>> mdata = pesca.datasets.simulate()
    >>> pesca.tl.fit(mdata)
    >>> table = pesca.tl.subtypes(mdata, n=3)
    """
    model = _model.read(data, key)
    if n is not None:
        _study.check_number("n", n, whole=True)
        if n < 2:
            raise ValueError("n must be 2 or more, not 1. Leave it out to have the number chosen.")
    study = _study.read_placed(data, model)
    biological = (model.follows == "").to_numpy(dtype=bool)[:, None]
    sharing = model.table("sharing") if model.has("sharing") else None
    space = _space(model, agreements(model.listed, sharing) * biological)
    if unshared := len(model.factors) > 0 and space.names.empty:
        space = _space(model, 1.0 * (model.listed & (biological | ~biological.any())))
    values = space.standardised(model.factors, model.scores)
    rows, points = space.points(values, model.coverage, study.order)
    if n is not None and n * FEWEST_MEMBERS > len(rows):
        raise ValueError(
            f"{n} subtypes need {n * FEWEST_MEMBERS} samples that are well measured on some factor, and the "
            f"fit {key!r} has {len(rows)} such samples and {len(model.factors)} factors. "
            f"{either('Give a smaller n', 'Give --subtypes a smaller number')}, or leave it out."
        )
    subjects = pd.factorize(study.design.subjects[rows])[0]
    tried = {} if unshared and n is None else groupings(points, subjects, n)
    saturation = model.saturation.loc[space.names].to_numpy()
    if any(grouping.clear for grouping in tried.values()) and saturation.any():
        unbounded = groupings(spread_out(points, saturation), subjects, n)
        most = max((number for number, grouping in unbounded.items() if grouping.clear), default=1)
        tried = {k: grouping._replace(clear=grouping.clear and k <= most) for k, grouping in tried.items()}
    chosen = n or max((number for number, grouping in tried.items() if grouping.clear), default=1)
    rule = Subtypes.none(space) if chosen == 1 else Subtypes.of(space, points, tried[chosen])
    table = _table(tried, chosen, with_one=n is None)

    obs = rule.assigned(values, model.coverage)
    if n is not None and unshared:
        warn(f"The modalities agree on no factor, so these {n} groups rest on single modalities.")
    elif n is not None and not tried[n].clear:
        warn(f"No clear gaps part all of these {n} groups, so some may be slices of a single cloud.")
    elif chosen == 1:
        _warn_of_none(model, len(rows), tried=bool(tried), unshared=unshared)
    _model.store_subtypes(data, key, _encoded(rule, obs["subtype"]) | {"numbers": table}, obs)
    return table


def assigned_subtypes(model: Model, study: _study.Study, scores: Array) -> pd.DataFrame | None:
    """Return the subtypes of new samples, if the reference has any stored."""
    if model.subtypes is None:
        return None
    rule = _decoded(model.subtypes.state)
    return rule.assigned(rule.space.standardised(model.factors, scores), study.coverage)


def distances(reference: Model, placed: Model) -> tuple[Array, int]:
    """Return each sample's squared distance from the reference's nearest subtype, and the dimension."""
    assert reference.subtypes is not None
    rule = _decoded(reference.subtypes.state)
    values = rule.space.standardised(reference.factors, placed.scores)
    return rule.distances(values, placed.coverage), values.shape[1]


def _space(model: Model, agreement: Array) -> Space:
    n_features = np.array([len(model[name].features) for name in model.modalities])
    return Space.of(model.table("variance_explained"), agreement, n_features, model.score_model.precision)


def _table(tried: Mapping[int, Grouping], chosen: int, *, with_one: bool) -> pd.DataFrame:
    rows = [(1, np.nan, np.nan, 1.0, False)] if with_one else []
    for number, (pieces, owners, separation, clear) in tried.items():
        smallest = np.bincount(owners[pieces.labels], minlength=number).min() / len(pieces.labels)
        rows.append((number, separation, stability(pieces, owners).mean(), smallest, clear))
    table = _model.numbered(pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS))
    return table.assign(chosen=table["n"] == chosen)


def _warn_of_none(model: Model, n_samples: int, *, tried: bool, unshared: bool) -> None:
    cut = f"{either('Pass n', 'Give --subtypes N')} to cut the samples into groups all the same."
    if model.factors.empty:
        reason, way_out = "the fit has no factor", ""
    elif (model.follows != "").all():
        reason, way_out = "every factor is technical", cut
    elif tried:
        reason, way_out = "the samples do not thin out between groups", cut
    elif unshared:
        reason, way_out = (
            "the modalities agree on no factor",
            f"To look for groups in one of them, fit it alone. {cut}",
        )
    else:
        reason, way_out = f"only {n_samples} samples are well measured", ""
    warn(f"There are no clear subtypes: {reason}.", way_out)


def _encoded(rule: Subtypes, assigned: pd.Series) -> dict[str, Any]:
    space, sizes = rule.space, assigned.value_counts(sort=False).to_numpy()
    return {
        "factors": pd.DataFrame({"weight": space.weights, "scale": space.scales}, space.names),
        "information": space.information,
        "groups": pd.DataFrame({"n": sizes, "stability": rule.stability}),
        "pieces": _model.numbered(rule.pieces),
        "centres": rule.centres,
        "covariance": rule.covariance,
        "map": rule.plane(),
    }


def _decoded(entry: Mapping[str, Any]) -> Subtypes:
    factors = entry["factors"]
    space = Space(
        factors.index, factors["scale"].to_numpy(), factors["weight"].to_numpy(), entry["information"]
    )
    return Subtypes(
        space, entry["groups"]["stability"], entry["pieces"], entry["centres"], entry["covariance"]
    )
