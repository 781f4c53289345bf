"""Columns that the metadata does not list, and that may be no samples."""

import re
from collections.abc import Set
from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._messages import option, some, warn
from .cells import as_texts
from .measurements import Table
from .samples import loosely

_ROWS, _COLUMNS = 1000, 50
_LIKE_A_SAMPLE = re.compile(r"(?i)sample|blank|pool|qc|control|ctrl|mock|std|standard|ref|neg|pos|water|mix")
_BLANK = re.compile(r"(?i)(?<![a-z])(blank|empty.?well|qc)(?![a-z])")


def as_annotations(table: Table, listed: Set[str]) -> Table:
    """Make annotations of the unlisted columns that are unlike the samples in place, name and values.

    If nothing lists the samples, such columns are only pointed out.
    """
    is_listed = np.array([loosely(name) in listed for name in table.columns])
    numbered = np.array([any(map(str.isdigit, name)) for name in table.columns])
    samples = np.flatnonzero(is_listed if is_listed.any() else numbered)
    if len(samples) < 2:
        return table
    shapes = {_shape(name) for name in table.columns[samples]}
    outside = [*range(samples[0]), *range(samples[-1] + 1, len(table.columns))]
    odd = [
        n
        for n in outside
        if not (_shape(table.columns[n]) in shapes or _LIKE_A_SAMPLE.search(table.columns[n]))
    ]
    odd = [n for n in odd if not (numbered[n] and numbered[samples].any())]
    rows = table.values[:: max(len(table.values) // _ROWS, 1)]
    usual = pd.DataFrame(rows[:, samples[:: max(len(samples) // _COLUMNS, 1)]])
    odd = [n for n in odd if _is_unlike(rows[:, n], usual)]
    if not odd:
        return table
    names = some(table.columns[odd], 12)
    if not is_listed.any():
        warn(
            f"These columns of {table.label} are taken as samples, but are unlike the rest in name and "
            f"values: {names}.",
            f"If they are not measurements, name them with {option('annotations')}.",
        )
        return table
    warn(
        f"These columns of {table.label} are taken as annotations, as they are not in the metadata and are "
        f"unlike its samples: {names}.",
        f"To decide yourself, list the annotations with {option('annotations')}.",
    )
    moved = pd.DataFrame({table.columns[n]: as_texts(pd.Series(table.values[:, n])) for n in odd})
    beside = pd.concat([table.beside, moved], axis=1)
    return replace(table.without_columns(odd), beside=beside, aside=(*table.aside, *moved))


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[a-z]+", "a", re.sub(r"[A-Z]+", "A", name)))


def _is_unlike(column: Array, samples: pd.DataFrame) -> bool:
    """Tell whether a column has another distribution than any sample, and does not follow their profile."""
    from scipy import stats  # here, to keep the package quick to import

    pooled = samples.to_numpy()[samples.notna().to_numpy()]

    def distance(values: Array) -> float:
        values = values[~np.isnan(values)]
        return stats.ks_2samp(values, pooled, method="asymp").statistic if len(values) and len(pooled) else 0

    if distance(column) <= max(0.3, *map(distance, samples.to_numpy().T)):
        return False
    ranks = pd.DataFrame({"column": column, "usual": samples.rank().mean(axis=1)}).dropna().rank()
    return not ranks.corr().iloc[0, 1] > 3 / np.sqrt(len(ranks) + 1)


def warn_of_blanks(names: pd.Index, listed: Set[str], label: str) -> None:
    """An instrument exports every well or injection, and only the names may show which are no samples."""
    if blanks := [name for name in names if _BLANK.search(name) and loosely(name) not in listed]:
        warn(
            f"These samples of {label} are called like blanks or quality controls, and are kept: "
            f"{some(blanks)}.",
            "If that is what they are, remove them before the fit.",
        )
