"""A modality's rows as dense arrays in the solver's units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, Index, Values, as_dense, strips
from ..distribution import Distribution, ExponentialFamily, Shape
from .source import ModalityRows, cut_rows


@dataclass(frozen=True)
class Units:
    """How a modality's values become a block's: ``theta`` of the data is ``center + unit * theta``."""

    likelihood: Distribution
    center: Array
    unit: Array

    def convert(self, values: Array, out: Array | None = None) -> Array:
        """Return them in single precision, or in ``out``, which may be the values themselves."""
        out = np.empty(values.shape, np.float32) if out is None else out
        if not self.likelihood.identity_link:
            out[...] = values
            return out
        # Centre before rounding to single precision, or a large mean swallows the variation.
        precision = np.result_type(values, out)
        center, unit = self.center.astype(precision, copy=False), self.unit.astype(precision, copy=False)
        for rows in strips(values):
            np.divide(values[rows] - center, unit, out=out[rows])
        return out


@dataclass(frozen=True)
class Block:
    """The measured rows of one modality."""

    likelihood: Distribution
    #: Ascending positions of these rows among the scores.
    rows: Index
    #: Rows x features, 0 where missing.
    values: Array
    #: The paper's W, 1 or 0 in the dtype of ``values``. None where nothing is missing.
    observed: Array | None = None
    #: The likelihood's ``shape``: a number, one per feature or one per entry.
    shape: Shape = 1.0
    #: Per row; added to the linear predictor.
    log_size: Array | None = None
    #: The paper's alpha, which divides the loss.
    dispersion: float = 1.0

    @property
    def n_features(self) -> int:
        return self.values.shape[1]

    @property
    def family(self) -> ExponentialFamily:
        """The likelihood of a block that Algorithm 1 was given."""
        assert isinstance(self.likelihood, ExponentialFamily)
        return self.likelihood

    def comparable(self) -> Array:
        return self.likelihood.comparable(self.values, self.shape, self.log_size)

    def __getitem__(self, rows: slice) -> "Block":
        """Return a view of some rows."""
        observed, shape = cut_rows(self.observed, rows), cut_rows(self.shape, rows)
        log_size = None if self.log_size is None else self.log_size[rows]
        return Block(
            self.likelihood, self.rows[rows], self.values[rows], observed, shape, log_size, self.dispersion
        )

    def with_sizes(self, log_size: Array | None) -> "Block":
        """Attach log size factors, given for every sample and not just for these rows."""
        return replace(self, log_size=None if log_size is None else log_size[self.rows])

    def masked(self, entries: Array) -> Array:
        """Set the missing entries to zero, in place."""
        if self.observed is not None:
            entries *= self.observed
        return entries

    def counts(self, axis: int) -> Array:
        """Count the observed entries of each feature (``axis=0``) or row (``axis=1``)."""
        return self._counts[axis]

    @cached_property
    def _counts(self) -> list[Array]:
        if self.observed is None:
            return [np.full(self.values.shape[1 - axis], float(self.values.shape[axis])) for axis in (0, 1)]
        return [self.observed.sum(axis=axis, dtype=np.float64) for axis in (0, 1)]

    def theta(self, columns: Values, coefficients: Array) -> Array:
        """Return the linear predictor from per-row ``columns`` and per-feature ``coefficients``."""
        dtype = self.values.dtype
        theta = columns.astype(dtype, copy=False) @ coefficients.astype(dtype, copy=False).T
        if self.log_size is not None:
            theta += self.log_size.astype(dtype)[:, None]
        return theta

    def totals(self) -> Array:
        """Return each feature's sum and, in a second row, its exposure: what a null offset rests on."""
        exposure = np.ones((len(self.rows), 1)) if self.observed is None else self.observed
        exposure = exposure * self.likelihood.exposure(self.shape, self.log_size)
        return np.array(
            np.broadcast_arrays(*(x.sum(axis=0, dtype=np.float64) for x in (self.values, exposure)))
        )

    def null_offsets(self) -> Array:
        """Return the offsets of the model without factors."""
        return self.likelihood.offset(*self.totals())

    def null_theta(self, offsets: Array | None = None) -> Array:
        """Return the linear predictor of offsets and size factors alone."""
        offsets = self.null_offsets() if offsets is None else offsets
        theta = np.tile(offsets.astype(self.values.dtype, copy=False), (len(self.rows), 1))
        if self.log_size is not None:
            theta += self.log_size.astype(theta.dtype)[:, None]
        return theta


def make_block(
    part: ModalityRows, units: Units, *, log_size: Array | None = None, dtype: DTypeLike = np.float32
) -> Block:
    """Make a modality's rows dense, in these units. ``log_size`` has a value per sample of the chunk."""
    dense = as_dense(part.values)
    reusable = dense is not part.values and dense.dtype == dtype and dense.flags.c_contiguous
    values = units.convert(dense, out=dense if reusable else np.empty(dense.shape, dtype))
    # A sparse matrix shows in its few stored values whether any is missing.
    stored = values if isinstance(part.values, np.ndarray) else part.values.data
    missing = np.isnan(values) if np.isnan(stored.min(initial=0)) else np.zeros(1, dtype=bool)
    shape: Shape
    if isinstance(part.trials, int | float):
        shape = float(part.trials)
    else:
        shape = np.nan_to_num(as_dense(part.trials).astype(dtype, order="C"), copy=False)
        missing = missing | (shape == 0)
    observed = None
    if missing.any():
        values[missing] = 0
        observed = (~missing).astype(dtype)
    return Block(units.likelihood, part.rows, values, observed, shape).with_sizes(log_size)
