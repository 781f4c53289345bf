"""Subtypes of samples."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .. import _model, _study
from .._core.arrays import Array, Index
from .._messages import warn
from .._model import Data, Stored
from .._model.choice import shuffled
from .._stats.subjects import read_subjects
from .._stats.subtypes.model import Subtypes
from .._stats.subtypes.partition import FEWEST_MEMBERS, stability
from .._stats.subtypes.search import Grouping, groupings
from .._stats.subtypes.space import Space, agreements

_MOST_SAMPLES = 2000
# A sample shapes the subtypes if this much is known of it, as a share of what the best samples have.
_WELL_KNOWN = 0.9
_COLUMNS = {"n": int, "separation": float, "stability": float, "smallest": float, "clear": bool}


def subtypes(data: Data, *, n: int | None = None, key: str = "pesca") -> pd.DataFrame:
    """Group the samples by what their modalities agree on, or say that there are no clear subtypes.

    Factors count by their variance and by the modalities' agreement on them, so a batch in one modality makes
    no subtype. With a single modality they count by variance alone. The number is the largest at which the
    samples thin out between all neighbouring groups, as they do nowhere in a single cloud.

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
    stored = _model.read(data, key)
    if n is not None:
        _study.check_number("n", n, whole=True)
        if n < 2:
            raise ValueError("n must be 2 or more, not 1. Leave it out to have the number chosen.")
    subjects = read_subjects(stored, None, "Put that column back, or call tl.fit without subjects.")
    space = Space.of(stored, agreements(stored))
    if unshared := len(stored.factors) > 0 and space.names.empty:
        space = Space.of(stored, stored.table("structure").to_numpy(dtype=float))
    rows, points = _well_known(stored, space)
    if n is not None and n * FEWEST_MEMBERS > len(rows):
        raise ValueError(
            f"n={n} needs {n * FEWEST_MEMBERS} samples that are well measured on some factor, and the fit "
            f"{key!r} has {len(rows)} such samples and {len(stored.factors)} factors. Give a smaller n, or "
            "leave it out."
        )
    owners = np.arange(len(rows)) if subjects is None else pd.factorize(subjects[rows])[0]
    found = {} if unshared and n is None else groupings(points, owners, n)
    chosen = n or max((number for number, own in found.items() if own.clear), default=1)
    model = Subtypes.none(space) if chosen == 1 else Subtypes.of(space, points, found[chosen])
    table = _table(found, chosen, with_one=n is None)

    obs = model.assigned(stored, stored.scores, stored.coverage)
    if doubt := _doubt(stored, table, len(rows), unshared, n):
        warn(doubt)
    _model.write_table(data, key, "subtypes", model.state(obs["subtype"]) | {"numbers": table}, obs=obs)
    return table


def projected(stored: Stored, scores: Array, coverage: Mapping[str, Array]) -> pd.DataFrame | None:
    """Return the subtypes of new samples, if the reference has any stored."""
    if "subtypes" not in stored.uns:
        return None
    shares = np.column_stack([coverage.get(name, np.zeros(len(scores))) for name in stored.modalities])
    return Subtypes.restored(stored.uns["subtypes"]).assigned(stored, scores, shares)


def _well_known(stored: Stored, space: Space) -> tuple[Index, Array]:
    """Return the samples to learn from, in an order that their names decide, and their weighted scores."""
    known, patterns = space.known(stored.coverage)
    totals = (known @ space.weights**2)[patterns]
    rows = shuffled(stored.data.obs_names)
    if len(rows := rows[totals[rows] > 0]):
        rows = rows[totals[rows] >= _WELL_KNOWN * np.quantile(totals[rows], 0.75, method="lower")]
    rows = rows[:_MOST_SAMPLES]
    values = space.standardised(stored.factors, stored.scores[rows])
    # Less data shrink a score towards 0, which would look like a subtype in the middle.
    return rows, values / np.maximum(known[patterns[rows]], 0.5) * space.weights


def _table(found: Mapping[int, Grouping], chosen: int, *, with_one: bool) -> pd.DataFrame:
    rows = [(1, np.nan, np.nan, 1.0, False)] * with_one
    for number, (pieces, owners, separation, clear) in found.items():
        smallest = np.bincount(owners[pieces.labels], minlength=number).min() / len(pieces.labels)
        rows.append((number, separation, stability(pieces, owners).mean(), smallest, clear))
    table = _model.numbered(pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS))
    return table.assign(chosen=table["n"] == chosen)


def _doubt(stored: Stored, table: pd.DataFrame, n_samples: int, unshared: bool, n: int | None) -> str:
    if n is not None:
        if unshared:
            return f"The modalities agree on no factor, so these {n} groups rest on single modalities."
        if table["clear"].any():
            return ""
        return f"No clear gaps part all of these {n} groups, so some may be slices of a single cloud."
    if table["clear"].any():
        return ""
    if stored.factors.empty:
        return "There are no clear subtypes: the fit has no factor."
    if len(table) > 1:
        reason = "the samples do not thin out between groups"
    elif unshared:
        reason = "the modalities agree on no factor. To look for groups in one of them, fit it alone"
    else:
        return f"There are no clear subtypes: only {n_samples} samples are well measured."
    return f"There are no clear subtypes: {reason}. Pass n to cut the samples into groups all the same."
