"""Columns of ``obs`` as numbers: those to test, and those to adjust for."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import _study
from .._core.arrays import Array
from .._limits import check_dense
from .._messages import some
from .._model import Data
from .._stats.association.rank_tests import KRUSKAL, MANN_WHITNEY, SPEARMAN, RankTest
from .._stats.association.regression import dummies

FEWEST_SAMPLES = 4
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def with_dates(column: pd.Series) -> pd.Series:
    """Return text such as 2024-12-31 as dates, since a saved object can hold dates in no other way."""
    levels = column.dropna().unique() if column.dtype.kind == "O" else []
    if not len(levels) or not all(isinstance(level, str) and _DATE.match(level) for level in levels):
        return column
    dates = pd.to_datetime(column.astype(object), format="ISO8601", utc=True, errors="coerce")
    return dates.dt.tz_localize(None) if dates.count() == column.count() else column


def encode(column: pd.Series) -> tuple[Array, RankTest]:
    """Return a column as the numbers of its values in order, with NaN for missing, and its test."""
    present = column.notna().to_numpy()
    observed = with_dates(column)[present].infer_objects().reset_index(drop=True)
    numeric = observed.dtype.kind in "biufmM"
    if not numeric and not isinstance(observed.dtype, pd.CategoricalDtype):
        # Text gets the order that saving would give it, so that no sign flips on reloading.
        observed = _study.natural_categories(observed.astype(str).astype(object))
    codes, levels = pd.factorize(observed, sort=True)
    values = np.full(len(column), np.nan)
    values[present] = codes
    return values, MANN_WHITNEY if len(levels) == 2 else SPEARMAN if numeric else KRUSKAL


def obstacle(values: Array, test: RankTest, units: str = "samples") -> str:
    """Say why these values allow no test; "" if they do."""
    if len(values) < FEWEST_SAMPLES:
        return f"fewer than {FEWEST_SAMPLES} {units} have a value"
    sizes = np.bincount(values.astype(np.intp))
    if np.count_nonzero(sizes) < 2:
        return f"all {units} have the same value"
    if test is KRUSKAL and np.count_nonzero(sizes == 1) > len(values) / 2:
        return f"most {units} have a value of their own, as with an identifier or numbers stored as text"
    return ""


def adjustments(data: Data, names: Sequence[str]) -> tuple[Array, Array]:
    """Return the columns to adjust for, with NaN for missing, and the ranks of those that are numbers."""
    columns, ranks = [np.zeros((data.n_obs, 0))], [np.zeros((data.n_obs, 0))]
    for name in names:
        column = _study.obs_column(data, name)
        codes, test = encode(column)
        present = ~np.isnan(codes)
        reason = obstacle(codes[present], test)
        # A constant is harmless, as when one sex was picked from a study.
        if reason and (not present.any() or codes[present].any()):
            raise ValueError(f"Cannot adjust for {name!r}: {reason}. Convert it, or leave it out of adjust.")
        if test is SPEARMAN:
            columns.append(_numbers(column)[:, None])
            ranks.append(pd.DataFrame(codes).rank(pct=True).to_numpy())
        else:
            levels = int(np.nanmax(codes)) + 1
            check_dense(data.n_obs, levels, what=f"the groups of {name!r}", way_out="Merge some of them.")
            columns.append(np.where(present[:, None], dummies(np.nan_to_num(codes)), np.nan))
    return np.hstack(columns), np.hstack(ranks)


def _numbers(column: pd.Series) -> Array:
    column = with_dates(column)
    column = column.where(column.notna(), np.nan).infer_objects()
    if column.dtype.kind in "mM":
        column = (column - column.min()).dt.total_seconds()
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(numbers).any():
        raise ValueError(
            f"Cannot adjust for {column.name!r}: it is infinite in {some(column.index[np.isinf(numbers)])}. "
            "Put NaN there."
        )
    # Far from 0, as dates are, a column would pass for the constant.
    return numbers - np.nanmean(numbers)
