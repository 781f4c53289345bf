"""Least squares on a design."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Values, as_dense
from ..tiles import by_tile, summed

_FEW_COLUMNS = 30


class Regression:
    """Least squares on columns that may be sparse, and need not have full rank."""

    def __init__(self, columns: Values) -> None:
        #: Dense if they are few, which is far faster.
        self.columns: Any = (
            as_dense(columns) if columns.shape[1] <= _FEW_COLUMNS else sparse.csr_array(columns)
        )
        precise = self.columns.astype(np.float64)
        values, vectors = np.linalg.eigh(as_dense(precise.T @ precise))
        kept = values > 1e-9 * values.max(initial=0)
        self.rank = int(kept.sum())
        self._inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T

    def coefficients(self, responses: Array) -> Array:
        return self._inverse.astype(responses.dtype) @ (self.columns.T @ responses)

    def residuals(self, responses: Array) -> Array:
        fitted = _fitted(self.columns, self.coefficients(responses))
        return np.subtract(responses, fitted, out=fitted)

    def remove_from(self, responses: Array) -> Array:
        """Turn a large matrix into its :meth:`residuals`, in place. Return the coefficients."""
        products = summed(lambda rows: self.columns[rows].T @ responses[rows], responses)
        coefficients = self._inverse.astype(responses.dtype) @ products

        def subtract(rows: slice) -> None:
            responses[rows] -= _fitted(self.columns[rows], coefficients)

        by_tile(subtract, responses)
        return coefficients

    def hat(self, rows: slice) -> Array:
        """Return the projection onto the columns, among these rows."""
        return self.columns[rows] @ (self.columns[rows] @ self._inverse).T

    @cached_property
    def leverages(self) -> Array:
        return self.leverages_of(self.columns)

    def leverages_of(self, rows: Values) -> Array:
        """Return ``r (X'X)^-1 r'`` for each of some rows r."""
        return np.asarray((rows * (rows @ self._inverse)).sum(axis=1))


def _fitted(columns: Values, coefficients: Array) -> Array:
    """BLAS is slow on a single column."""
    return columns * coefficients if columns.shape[1] == 1 else columns @ coefficients
