"""Recognising a long table, and finding its columns of samples, features and values."""

import re
from collections.abc import Set
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._messages import option, some
from . import exports
from .cells import Cells, Options, as_text, as_texts
from .formats import Format, Quantity
from .numbers import MISSING_NUMBER, is_number
from .samples import loosely
from .signatures import first
from .usual_headings import describes_samples, is_annotation, names_features, names_samples

_WIDEST, _MOST_NUMERIC, _HEAD = 100, 12, 200
_VALUE = re.compile(r"(?i)value|intensity|abundance|count|reads|expr|conc|area|level|quantity|result|tpm")
_RUN = re.compile(r"(?i)run|(raw|r)?.?file.?(name)?|replicate.?name")


@dataclass(frozen=True)
class Layout:
    """The headings of a long table's columns. Without a value, each row is an event."""

    sample: str
    feature: str
    value: str | None
    view: str | None = None
    #: A column with better names for the features than those that tell them apart.
    name: str | None = None


def described(cells: Cells, form: Format, options: Options) -> tuple[Layout, Quantity]:
    """Return the layout of a known format."""
    quantity, columns = exports.chosen_quantity(cells, form, options)
    name = first(cells.headings, *form.names)
    sample = options.names or first(cells.headings, *form.samples)
    cells.check_has(sample)
    feature = name if form.events else first(cells.headings, quantity.where)
    value = cells.headings[min(columns)] if columns else None
    return Layout(str(sample), str(feature), value, name=name), quantity


def as_mofa_takes(cells: Cells, options: Options) -> Layout | None:
    usual = {heading.casefold(): heading for heading in cells.headings}
    if not {"sample", "feature", "value"} <= usual.keys():
        return None
    value = options.quantity if options.quantity in cells.headings else usual["value"]
    return Layout(usual["sample"], usual["feature"], value, usual.get("view"))


@dataclass(frozen=True)
class _Key:
    """A column that may name the samples or the features."""

    heading: str
    codes: Array
    #: Whether it holds numbers, and whether the user or the metadata says that they are the samples.
    numeric: bool
    certain: bool

    @cached_property
    def size(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def repeats(self) -> bool:
        return 1.3 * self.size <= len(self.codes)

    @property
    def of_samples(self) -> bool:
        return self.certain or names_samples(self.heading) or _RUN.fullmatch(self.heading) is not None

    @property
    def of_features(self) -> bool:
        return not self.certain and names_features(self.heading)


def detected(cells: Cells, options: Options, listed: Set[str]) -> Layout | None:
    """Find two columns of repeated names that together tell the rows apart, and the column of values."""
    if cells.body.empty or len(cells.header) > _WIDEST or len(set(cells.headings)) < len(cells.header):
        return None
    numbers = [heading for heading in cells.headings if _holds_numbers(cells.column(heading))]
    named = [h for h in numbers if h == options.names or names_samples(h) or names_features(h)]
    numeric = [heading for heading in numbers if heading and heading not in named]
    if not numeric or sum(loosely(heading) in listed for heading in numeric) > 1:
        return None
    keys = [_key(cells, h, False, options, listed) for h in cells.headings if h in named or h not in numbers]
    distinct = [key for key in keys if not key.repeats]
    if any(key.certain or names_samples(key.heading) or key.of_features for key in distinct):
        return None
    if not distinct and 1 < len(numeric) <= _MOST_NUMERIC:
        keys += [_key(cells, heading, True, options, listed) for heading in numeric]
    keys = [k for k in keys if k.repeats and k.size > 1 and (k.certain or not describes_samples(k.heading))]
    ranks = {
        (sample.heading, feature.heading): (rank, [sample.codes, feature.codes])
        for sample, feature in permutations(keys, 2)
        if (rank := _rank(sample, feature, numeric, bool(distinct), options))
    }
    if not ranks:
        return None
    best = max(ranks, key=lambda pair: ranks[pair][0])
    (n_known, *_), codes = ranks[best]
    if not n_known:
        raise ValueError(
            f"{cells.label} is a long table, with a row for each {best[0]!r} and {best[1]!r}. Say which of "
            f"them names the samples with {option('names')}."
        )
    return Layout(*best, _value(cells, [h for h in numeric if h not in best], codes, best, options))


def _holds_numbers(column: pd.Series) -> bool:
    if column.dtype.kind in "iuf":
        return True
    texts = [text for text in as_texts(column.iloc[:_HEAD]) if text not in MISSING_NUMBER]
    return 2 * sum(map(is_number, texts)) > len(texts)


def _key(cells: Cells, heading: str, numeric: bool, options: Options, listed: Set[str]) -> _Key:
    codes, levels = pd.factorize(cells.column(heading), use_na_sentinel=False)
    if options.names is not None:
        return _Key(heading, codes, numeric, heading == options.names and not names_features(heading))
    names = [as_text(level) for level in levels[:_HEAD]]
    n_listed = sum(loosely(name) in listed and not is_number(name) for name in names)
    return _Key(heading, codes, numeric, 2 * n_listed > len(names))


def _rank(
    sample: _Key, feature: _Key, numeric: list[str], rows_named: bool, options: Options
) -> tuple[int, ...] | None:
    """Return how well two columns serve as a long table's keys, or None if the table may well be wide."""
    values = [heading for heading in numeric if heading not in (sample.heading, feature.heading)]
    if sample.of_features or feature.of_samples or not values or (sample.numeric and feature.numeric):
        return None
    n_rows, n_cells = len(sample.codes), sample.size * feature.size
    n_pairs = len(pd.unique(sample.codes * feature.size + feature.codes))
    n_known = sample.of_samples + feature.of_features
    if n_pairs <= max(sample.size, feature.size) + 1:
        return None
    if sample.numeric or feature.numeric:
        is_long = n_pairs == n_rows >= 0.9 * n_cells and n_known > 0 and len(values) == 1
    else:
        # Without both headings, a wide table with two crossed annotations looks the same but for its values.
        has_values = len(values) == 1 or any(map(_VALUE.search, values))
        wide = rows_named or (options.samples_in == "columns" and len(values) > 1)
        wide |= not has_values and "id" in map(str.casefold, values)
        is_grid = has_values and not wide and 2 * n_pairs >= n_cells
        is_by_sample = (sample.certain or (sample.of_samples and not wide)) and len(values) <= _MOST_NUMERIC
        is_long = n_known == 2 or (n_pairs >= 0.9 * n_rows and (is_grid or is_by_sample))
    return (n_known, n_pairs, -n_cells) if is_long else None


def _value(
    cells: Cells, numeric: list[str], codes: list[Array], keys: tuple[str, str], options: Options
) -> str:
    """Return the one column of numbers that describes neither the samples nor the features."""
    if options.quantity in numeric:
        return str(options.quantity)
    given = options.annotations or ()
    varying = [
        h for h in numeric if h not in given and not any(is_constant(cells.column(h), key) for key in codes)
    ]
    values = [heading for heading in varying if not is_annotation(heading)] or varying or numeric
    if len(values) > 1:
        raise ValueError(
            f"{cells.label} is a long table, with a row for each {keys[0]!r} and {keys[1]!r}, and several "
            f"columns of values: {some(values, 12)}. Choose one with {option('quantity')}. If each row is "
            "a sample of its own, add a column of distinct names."
        )
    return values[0]


def is_constant(column: pd.Series, codes: Array) -> bool:
    """Tell whether a column has one value for each code."""
    for part in (slice(10_000), slice(None)):
        values, keys = pd.factorize(column.iloc[part])[0], codes[part]
        last = np.zeros(keys.max() + 1, dtype=values.dtype)
        last[keys] = values
        if (last[keys] != values).any():
            return False
    return True
