"""The samples' covariates, and which modalities they have, and how they are related."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..arrays import Array, Index, Mask, single
from .waves import Waves

_FEW_COLUMNS = 30


def indicators(codes: Index, n_levels: int) -> sparse.csr_array:
    """Return rows x levels, with a 1 at each row's level."""
    ones = np.ones(len(codes), np.float32)
    return sparse.csr_array((ones, codes, np.arange(len(codes) + 1)), shape=(len(codes), n_levels))


class Regression:
    """Least squares on columns that may be sparse, and need not have full rank."""

    def __init__(self, columns: sparse.csr_array) -> None:
        self.columns, precise = columns, columns.astype(np.float64)
        values, vectors = np.linalg.eigh((precise.T @ precise).toarray())
        kept = values > 1e-9 * values.max()
        # Few columns multiply faster dense.
        self._factor = columns.toarray() if columns.shape[1] <= _FEW_COLUMNS else columns
        self.rank = int(kept.sum())
        self._inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T

    def coefficients(self, responses: Array) -> Array:
        return self._inverse.astype(responses.dtype) @ (self._factor.T @ responses)

    def residuals(self, responses: Array) -> Array:
        coefficients = self.coefficients(responses)
        fitted = self._factor * coefficients if self._factor.shape[1] == 1 else self._factor @ coefficients
        return np.subtract(responses, fitted, out=fitted)

    def hat(self, rows: slice) -> Array:
        """Return the projection onto the columns, among these rows."""
        return self.columns[rows] @ (self.columns[rows] @ self._inverse).T

    @cached_property
    def leverages(self) -> Array:
        return np.asarray(self.columns.multiply(self.columns @ self._inverse).sum(axis=1))


@dataclass(frozen=True)
class Design:
    """Its columns are ones, the numeric covariates, and every level of each categorical covariate."""

    numeric: Array
    #: Samples x categorical covariates, and how many levels each has.
    levels: Index
    n_levels: tuple[int, ...]
    #: Samples x modalities.
    measured: Mask
    #: Samples of one subject have the same number, and are not independent.
    subjects: Index
    cohorts: Index
    n_cohorts: int
    #: Samples x coordinates, and the waves that smooth functions of them are made of.
    positions: Array | None
    waves: Waves | None
    #: Turns coefficients of these columns into those of ones and the columns of ``Problem.covariates``.
    recoding: sparse.csr_array
    #: What has been computed from these samples alone.
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls,
        covariates: Array,
        groups: Index,
        measured: Mask,
        subjects: Index | None = None,
        cohorts: Index | None = None,
        positions: Array | None = None,
    ) -> Self:
        """Read coded covariates. Several columns of one group are scaled indicators of all levels but one."""
        sizes = np.bincount(groups)
        numeric = np.flatnonzero(sizes[groups] == 1)
        pieces, levels = [np.eye(1 + len(groups))[:, [0, *(numeric + 1)]]], []
        for group in np.flatnonzero(sizes > 1):
            own = np.flatnonzero(groups == group)
            columns = covariates[:, own]
            low, high = columns.min(axis=0), columns.max(axis=0)
            levels.append(np.where(columns.max(axis=1) > 0, columns.argmax(axis=1) + 1, 0))
            piece = np.zeros((1 + len(groups), 1 + len(own)))
            piece[own + 1] = np.column_stack([-1 / (high - low), np.diag(1 / (high - low))])
            piece[0] = -low @ piece[own + 1]
            piece[0, 0] += 1
            pieces.append(piece)
        return cls(
            single(np.column_stack([np.ones(len(covariates)), covariates[:, numeric]])),
            np.array(levels, dtype=np.intp).reshape(len(levels), len(covariates)).T,
            tuple(int(size) + 1 for size in sizes[sizes > 1]),
            measured,
            np.arange(len(measured)) if subjects is None else subjects,
            np.zeros(len(measured), np.intp) if cohorts is None else cohorts,
            1 if cohorts is None else int(cohorts.max()) + 1,
            positions,
            None if positions is None else Waves.around(positions[measured.any(axis=1)]),
            sparse.csr_array(np.hstack(pieces)),
        )

    def __len__(self) -> int:
        return len(self.numeric)

    def __getitem__(self, samples: Index) -> Self:
        per_sample = ("numeric", "levels", "measured", "subjects", "cohorts", "positions")
        cut = {name: getattr(self, name)[samples] for name in per_sample if getattr(self, name) is not None}
        return replace(self, memo={}, **cut)

    @cached_property
    def n_subjects(self) -> int:
        return len(np.unique(self.subjects))

    @cached_property
    def columns(self) -> sparse.csr_array:
        parts = [sparse.csr_array(self.numeric), *map(indicators, self.levels.T, self.n_levels)]
        return sparse.hstack(parts, format="csr")

    def having(self, modalities: Index | Mask | slice = slice(None)) -> Mask:
        """Mark the samples that have any of these modalities."""
        return np.asarray(self.measured[:, modalities].any(axis=1))

    def informed(self, structure: Mask) -> Mask:
        """Return samples x factors: the sample has a modality in which the factor is active."""
        return self.measured.astype(np.float32) @ structure.T.astype(np.float32) > 0

    def regression(self, rows: Mask) -> Regression:
        key = np.packbits(rows).tobytes()
        if key not in self.memo:
            self.memo[key] = Regression(self.columns[rows])
        return self.memo[key]

    def regress(self, scores: Array, structure: Mask) -> Array:
        """Return columns x factors: each factor's regression on the design, in the samples informed of it."""
        coefficients = np.zeros((self.columns.shape[1], scores.shape[1]), np.float32)
        for pattern in np.unique(structure, axis=0):
            factors, rows = (structure == pattern).all(axis=1), self.having(pattern)
            coefficients[:, factors] = self.regression(rows).coefficients(
                scores[:, factors][rows].astype(float)
            )
        return coefficients

    def predict(self, coefficients: Array) -> Array:
        return self.columns @ coefficients
