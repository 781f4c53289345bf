"""The samples' covariates, and which modalities they have, and how they are related."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..arrays import Array, Index, Mask, indicators, patterns, single
from ..parts import ModelPart, part_field
from .independence import Independence
from .regression import Regression
from .waves import Waves


class Covariate(NamedTuple):
    #: Samples x columns, as stored: ``(x - centers) / scales``, where x is a number or a level's indicator.
    coded: Array
    centers: Array
    scales: Array
    #: Per sample, for three levels or more. Level 0 is the baseline, which has no coded column.
    levels: Index | None = None
    categorical: bool = False
    #: Only its technical effect is to be removed.
    batch: bool = False
    #: Marks the modalities on which it has an effect; None for all.
    modalities: Mask | None = None


@dataclass(frozen=True)
class Design(ModelPart):
    """Its columns are ones, the numeric covariates, and every level of each categorical covariate."""

    numeric: Array = part_field("sample")
    #: Samples x categorical covariates, and how many levels each has.
    levels: Index = part_field("sample")
    n_levels: tuple[int, ...] = part_field()
    #: The covariates as they are stored: centred, of unit variance and of full rank. There may be none.
    coded: Array = part_field("sample")
    #: Per coded column, the number of its covariate.
    groups: Index = part_field()
    #: Turns coefficients of the design's columns into those of ones and the coded columns.
    recoding: sparse.csr_array = part_field()
    #: Samples x modalities.
    measured: Mask = part_field("sample")
    #: Covariates x modalities: where each has an effect.
    applies: Mask = part_field()
    #: Per column, the number of its covariate; -1 for the ones.
    owners: Index = part_field()
    #: Numbered in the order of their names. Samples of one subject are not independent.
    subjects: Index = part_field("sample")
    #: The cohorts are among the covariates too.
    cohorts: Index = part_field("sample")
    n_cohorts: int = part_field()
    #: Samples x coordinates: times or places. Only a sample without data may have NaN.
    positions: Array | None = part_field("sample")
    #: What smooth functions of the positions are made of.
    waves: Waves | None = part_field()
    #: The numbers of the categorical covariates, and of the batches among them.
    categorical: tuple[int, ...] = part_field(default=())
    batches: tuple[int, ...] = part_field(default=())
    #: The covariates whose columns are zeros, after :meth:`within`.
    left_out: tuple[int, ...] = part_field(default=())
    #: Samples x the directions that were taken out of the data beforehand. They use up freedom too.
    corrections: Array | None = part_field("sample", default=None)

    @classmethod
    def of(
        cls,
        measured: Mask,
        covariates: Sequence[Covariate] = (),
        subjects: Index | None = None,
        cohorts: Index | None = None,
        positions: Array | None = None,
    ) -> Self:
        n_samples, widths = len(measured), [covariate.coded.shape[1] for covariate in covariates]
        groups = np.repeat(np.arange(len(widths)), widths)
        coded = np.hstack([np.zeros((n_samples, 0)), *(covariate.coded for covariate in covariates)])
        numeric = np.flatnonzero([covariates[group].levels is None for group in groups.tolist()])
        pieces, levels = [np.eye(1 + len(groups))[:, [0, *(numeric + 1)]]], []
        owners, applies = [-1, *groups[numeric]], np.ones((len(covariates), measured.shape[1]), dtype=bool)
        for number, covariate in enumerate(covariates):
            if covariate.modalities is not None:
                applies[number] = covariate.modalities
            if covariate.levels is not None:
                # A level's indicator is its center plus its scale times its coded column.
                piece = np.zeros((1 + len(groups), len(covariate.scales)))
                piece[0], piece[1:][groups == number] = covariate.centers, np.diag(covariate.scales)
                pieces.append(np.column_stack([np.eye(len(piece))[0] - piece.sum(axis=1), piece]))
                levels.append(covariate.levels)
                owners += [number] * pieces[-1].shape[1]
        return cls(
            single(np.column_stack([np.ones(n_samples), coded[:, numeric]])),
            np.array(levels, dtype=np.intp).reshape(len(levels), n_samples).T,
            tuple(piece.shape[1] for piece in pieces[1:]),
            coded,
            groups,
            sparse.csr_array(np.hstack(pieces)),
            measured,
            applies,
            np.array(owners),
            np.arange(n_samples) if subjects is None else subjects,
            np.zeros(n_samples, np.intp) if cohorts is None else cohorts,
            1 if cohorts is None else int(cohorts.max()) + 1,
            positions,
            None if positions is None else Waves.around(positions[measured.any(axis=1)]),
            tuple(number for number, covariate in enumerate(covariates) if covariate.categorical),
            tuple(number for number, covariate in enumerate(covariates) if covariate.batch),
        )

    def __len__(self) -> int:
        return len(self.numeric)

    def __getitem__(self, samples: Index | slice) -> Self:
        return self.take("sample", samples)

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """What has been computed from these samples alone."""
        return {}

    @cached_property
    def columns(self) -> sparse.csr_array:
        parts = [sparse.csr_array(self.numeric), *map(indicators, self.levels.T, self.n_levels)]
        columns = sparse.hstack(parts, format="csr")
        return (columns * self.kept).tocsr() if self.left_out else columns

    @property
    def kept(self) -> Mask:
        """Per column: it is not left out."""
        return ~np.isin(self.owners, self.left_out)

    @property
    def removed(self) -> Array:
        """The coded columns that are not left out."""
        return self.coded[:, ~np.isin(self.groups, self.left_out)]

    def within(self, *sides: int | list[int] | Index | Mask | slice) -> Self:
        """Keep only the covariates that hold for all modalities of some side. No shape changes.

        One modality gives its own design, and those of a factor the design that its scores are free of. Two
        sides give the design beside which they can be compared.
        """
        if self.applies.all():
            return self
        held = [self.applies[:, side].reshape(len(self.applies), -1).all(axis=1) for side in sides]
        key = "within", tuple(np.flatnonzero(~np.any(held, axis=0)).tolist())
        if key not in self.memo:
            self.memo[key] = replace(self, left_out=key[1])
        return self.memo[key]

    @property
    def independent(self) -> bool:
        """No two samples are of one subject, or neighbours in time or space."""
        rows = self.having()
        return self.waves is None and len(np.unique(self.subjects[rows])) == rows.sum()

    def having(self, modalities: Index | Mask | slice = slice(None)) -> Mask:
        """Mark the samples that have any of these modalities."""
        return np.asarray(self.measured[:, modalities].any(axis=1))

    def informed(self, structure: Mask) -> Mask:
        """Return samples x factors: the sample has a modality in which the factor is active."""
        return self.measured.astype(np.float32) @ structure.T.astype(np.float32) > 0

    def independence(self, rows: Mask) -> Independence:
        key = "independence", np.packbits(rows).tobytes()
        if key not in self.memo:
            smooth = None
            if self.waves and self.positions is not None:
                smooth = self.waves.scaled_at(self.positions[rows])
            if smooth is not None and self.n_cohorts > 1:
                # Cohorts may follow one curve, or each its own.
                by_cohort = [
                    smooth * (self.cohorts[rows, None] == cohort) for cohort in range(self.n_cohorts)
                ]
                smooth = np.hstack([smooth, *by_cohort])
            regression = self.regression(rows)
            if self.corrections is not None:
                regression = Regression(sparse.hstack([self.columns, self.corrections], format="csr")[rows])
            self.memo[key] = Independence(regression, self.subjects[rows], smooth)
        return self.memo[key]

    def regression(self, rows: Mask) -> Regression:
        key = np.packbits(rows).tobytes()
        if key not in self.memo:
            self.memo[key] = Regression(self.columns[rows])
        return self.memo[key]

    def regress(self, scores: Array, structure: Mask) -> Array:
        """Return columns x factors: each factor's regression on its design, in the samples informed of it."""
        coefficients = np.zeros((self.columns.shape[1], scores.shape[1]), np.float32)
        for pattern, factors in patterns(structure):
            rows = self.having(pattern)
            informed = scores[:, factors][rows].astype(float)
            coefficients[:, factors] = self.within(pattern).regression(rows).coefficients(informed)
        return coefficients

    def predict(self, coefficients: Array) -> Array:
        return self.columns @ coefficients
