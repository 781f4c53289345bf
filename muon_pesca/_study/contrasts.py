"""The comparisons that ``reference`` and ``within`` ask for."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._messages import quote, some, unknown
from .._objects import Data
from .._stats.association.estimates import FEWEST_UNITS, mostly_unique
from .._stats.association.rank_tests import MANN_WHITNEY, SPEARMAN, RankTest
from .._text import label
from .annotations import encode
from .columns import folded, read_column

_IDENTIFIER = "most samples have a value of their own"


class Comparison(NamedTuple):
    #: NaN for the samples that take no part.
    values: Array
    test: RankTest
    level: str = ""
    reference: str = ""


class Column(NamedTuple):
    """A column of ``obs``, as :func:`encode` gives it, and the user's value for each of its numbers."""

    values: Array
    test: RankTest
    levels: pd.Index

    @classmethod
    def read(cls, data: Data, name: str) -> "Column":
        column = read_column(data, name)
        values, test = encode(column)
        numbers, first = np.unique(values, return_index=True)
        return cls(values, test, pd.Index(column.iloc[first[~np.isnan(numbers)]], dtype=object))

    @property
    def is_identifier(self) -> bool:
        codes = self.values[~np.isnan(self.values)]
        return len(codes) >= FEWEST_UNITS and mostly_unique(codes)

    def find(self, level: object) -> int | None:
        """Return the number of a value. It may be given as text, as on the command line."""
        matches = (
            n for n, value in enumerate(self.levels) if value == level or folded(value) == folded(level)
        )
        return next(matches, None)

    def comparisons(self, reference: int | None) -> Iterator[Comparison]:
        if reference is None or len(self.levels) == 1:
            yield Comparison(self.values, self.test)
            return
        controls = np.where(self.values == reference, 0, np.nan)
        for number, level in enumerate(self.levels):
            if number != reference:
                values = np.where(self.values == number, 1, controls)
                yield Comparison(values, MANN_WHITNEY, label(level), label(self.levels[reference]))


def references(columns: Mapping[str, Column], given: object) -> dict[str, int]:
    """Return the number of the reference level, for each column that gets contrasts."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        _check_level(given)
        # An age that happens to be 0 is no control group.
        groups = {
            n: column for n, column in columns.items() if column.test is not SPEARMAN or _are_doses(column)
        }
        holders = [name for name, column in groups.items() if column.find(given) is not None]
        if not holders:
            levels = dict.fromkeys(label(level) for column in groups.values() for level in column.levels)
            raise ValueError(
                unknown("reference", given, levels, where=f"the groups of keys ({some(columns)})")
            )
        given = dict.fromkeys(holders, given)
    numbers = {}
    for name, level in given.items():
        if name not in columns:
            raise KeyError(unknown("column", name, columns, where="keys, which reference must name"))
        _check_level(level)
        if (number := columns[name].find(level)) is None:
            raise ValueError(
                unknown("reference", level, map(label, columns[name].levels), where=f"column {name!r}")
            )
        if columns[name].is_identifier:
            raise ValueError(
                f"Column {name!r} has no groups to set against a reference: {_IDENTIFIER}. Group them."
            )
        numbers[name] = number
    return numbers


def strata(data: Data, within: str | None, keys: list[str]) -> Iterator[tuple[str, Mask]]:
    """Return each level of ``within`` with its samples; without that column, all samples."""
    if within is None:
        return iter([("", np.ones(data.n_obs, dtype=bool))])
    column = Column.read(data, within)
    if within in keys:
        raise ValueError(
            f"{within!r} is in both keys and within, where it would not vary. Leave it out of one."
        )
    if column.levels.empty or column.is_identifier:
        reason = "it has no value" if column.levels.empty else _IDENTIFIER
        raise ValueError(f"Cannot test within {within!r}: {reason}. Name a column of groups.")
    return ((label(level), column.values == number) for number, level in enumerate(column.levels))


def _are_doses(column: Column) -> bool:
    """Tell whether a number takes few values, each in many samples."""
    return len(column.levels) <= min(12, math.sqrt(2 * np.count_nonzero(~np.isnan(column.values))))


def _check_level(level: object) -> None:
    if not pd.api.types.is_scalar(level) or pd.isna(level):
        raise TypeError(
            f"reference must be one value, or one per column as in {{'dose': 0}}, not {quote(level)}."
        )
