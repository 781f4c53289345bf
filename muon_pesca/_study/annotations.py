"""Columns of ``obs`` as numbers: those to test, and those to adjust for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._limits import check_dense
from .._messages import some
from .._objects import Data
from .._stats.association.estimates import obstacle
from .._stats.association.rank_tests import KRUSKAL, MANN_WHITNEY, SPEARMAN, RankTest
from .._stats.association.regression import dummies
from .._text import dates
from .columns import read_column
from .containers import natural_categories


def numbered_levels(column: pd.Series) -> tuple[Array, pd.Index]:
    """Return each sample's number among the sorted values, with NaN for missing, and those values."""
    present = column.notna().to_numpy()
    observed = column[present].infer_objects().reset_index(drop=True)
    if observed.dtype.kind not in "biufmM" and not isinstance(observed.dtype, pd.CategoricalDtype):
        # Text gets the order that saving would give it, so that no sign flips on reloading.
        observed = natural_categories(observed.astype(str).astype(object))
    codes = np.full(len(column), np.nan)
    codes[present], levels = pd.factorize(observed, sort=True)
    return codes, levels


def encode(column: pd.Series) -> tuple[Array, RankTest]:
    """Return a column as the numbers of its values in order, with NaN for missing, and its test."""
    codes, levels = numbered_levels(_with_dates(column))
    return codes, MANN_WHITNEY if len(levels) == 2 else SPEARMAN if levels.dtype.kind in "biufmM" else KRUSKAL


def adjustments(data: Data, names: Sequence[str]) -> tuple[Array, Array]:
    """Return the columns to adjust for, with NaN for missing, and the ranks of those that are numbers."""
    columns, ranks = [np.zeros((data.n_obs, 0))], [np.zeros((data.n_obs, 0))]
    for name in names:
        column = read_column(data, name)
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
    column = _with_dates(column)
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


def _with_dates(column: pd.Series) -> pd.Series:
    times = dates(column) if column.dtype.kind == "O" else None
    return column if times is None else times
