"""A bounded piece of a modality's raw values, and the measures by which they are recognised."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.arrays import Array, Mask, as_dense
from .opened import Opened

_FEWEST_SAMPLES, _MOST_SAMPLES, _MOST_FEATURES = 24, 400, 1000
# Rows come whole, so this bounds the entries that are read.
_ENTRIES = 2**21
_RUNS = 4
#: A feature with fewer values above 0 shows no shape.
FEWEST_VALUES = 3


def read_rows(opened: Opened) -> Array:
    """Return all features of some samples. Runs of neighbouring names touch few chunks of a file."""
    matrix = opened.stream.values
    rows = np.flatnonzero(matrix.present)
    rows = rows[opened.obs_names[rows].argsort()]
    most = int(np.clip(_ENTRIES // len(matrix.columns), _FEWEST_SAMPLES, _MOST_SAMPLES))
    if len(rows) > most:
        rows = np.concatenate([run[: most // _RUNS] for run in np.array_split(rows, _RUNS)])
    values = as_dense(matrix.read(rows))
    return np.where(np.isfinite(values), values, np.nan)


@dataclass(frozen=True)
class Excerpt:
    #: Samples x features, with NaN for what is missing.
    values: Array
    #: Each sample's sum over all features, also those that are not fitted.
    totals: Array

    @classmethod
    def of(cls, rows: Array, opened: Opened, selected: Mask) -> "Excerpt":
        """Keep the samples that hold something, and some selected features, whatever their order."""
        rows = rows[(np.abs(rows) > 0).any(axis=1)]
        columns = np.flatnonzero(selected & (np.abs(rows) > 0).any(axis=0))
        if len(columns) > _MOST_FEATURES:
            columns = columns[opened.var_names[columns].argsort()][:: -(-len(columns) // _MOST_FEATURES)]
        return cls(rows[:, columns].astype(np.float64), np.nansum(rows.astype(np.float64), axis=1))

    @cached_property
    def observed(self) -> Array:
        return self.values[~np.isnan(self.values)]

    @cached_property
    def whole(self) -> bool:
        return bool(np.all(self.observed % 1 == 0))

    @cached_property
    def positive(self) -> Array:
        """The features that have enough values above 0, with NaN for their other values."""
        above = self.values > 0
        return np.where(above, self.values, np.nan)[:, above.sum(axis=0) >= FEWEST_VALUES]

    @cached_property
    def log_spread(self) -> float:
        """The standard deviation of the median feature's natural logs."""
        return float(np.median(np.nanstd(np.log(self.positive), axis=0, ddof=1)))

    @cached_property
    def singletons(self) -> float:
        """The share of the median sample's values above 0 that repeat its smallest, as counts of 1 do."""
        above = self.values > 0
        smallest = np.min(self.values, axis=1, where=above, initial=np.inf, keepdims=True)
        return float(
            np.median(((self.values == smallest).sum(axis=1) - 1) / np.maximum(above.sum(axis=1), 1))
        )


def median_skewness(values: Array) -> float:
    deviations = values - np.nanmean(values, axis=0)
    deviations /= np.maximum(np.nanmax(np.abs(deviations), axis=0), np.finfo(np.float64).tiny)
    squares = deviations * deviations
    variances = np.maximum(np.nanmean(squares, axis=0), 1e-12)
    return float(np.median(np.nanmean(squares * deviations, axis=0) / variances**1.5))
