"""Scores that are in part a smooth function of time or place: a Gaussian process per factor and cohort."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import TINY, Array, Mask, single
from ..data.design import Design
from ..data.waves import Waves
from ..parts import part_field
from .cohorts import LEAST_VARIANCE, CohortScores
from .normal_scores import sums_by_cohort
from .score_model import ScoreModel, Trend

_N_LENGTHS = 6
# The smooth part's variance over that of the rest.
_RATIOS = np.geomspace(1e-2, 1e3, 26)
# In log likelihood. The best of many lengths and ratios gains about 1 by chance.
_LEAST_GAIN = 4.0
# What is not smooth keeps this share, or the data could no longer move a score off the curve.
_LEAST_ROUGH = 0.02


class _Kernels:
    """The kernels of all lengths on some samples, each in the basis that diagonalises it there."""

    def __init__(self, waves: Waves, values: Array) -> None:
        gram, frequencies = (values.T @ values).astype(np.float64), waves.frequencies
        #: Per length: waves x directions, and the directions' variances in a kernel of unit variance.
        self.turns, spectra = [], []
        for length in np.geomspace(4 / frequencies.max(), 2 / frequencies.min(), _N_LENGTHS):
            roots = waves.amplitudes(length)
            roots *= np.sqrt(len(values) / max(roots**2 @ np.diag(gram), TINY))
            variances, vectors = np.linalg.eigh(gram * np.outer(roots, roots))
            self.turns.append(roots[:, None] * vectors)
            spectra.append(np.maximum(variances, 0))
        self.spectra = np.array(spectra)

    def most_likely(self, products: Array, squares: float, n_samples: int) -> tuple[int, float, float]:
        """Return the length, the smooth variance and the other variance of values with these sums."""
        projections = np.array([turn.T @ products for turn in self.turns])[:, None] ** 2
        inflation = 1 + _RATIOS[:, None] * self.spectra[:, None]
        left = np.maximum(
            squares - np.sum(projections * _RATIOS[:, None] / inflation, axis=2), 1e-6 * squares
        )
        gains = 0.5 * (n_samples * np.log(squares / left) - np.log(inflation).sum(axis=2))
        length, ratio = np.unravel_index(gains.argmax(), gains.shape)
        if gains[length, ratio] < _LEAST_GAIN:
            return 0, 0.0, squares / n_samples
        return int(length), _RATIOS[ratio] * left[length, ratio] / n_samples, left[length, ratio] / n_samples


@dataclass
class _Basis:
    """The waves at one design's samples."""

    waves: Waves
    design: Design
    _kernels: dict[bytes, _Kernels] = field(default_factory=dict)

    @cached_property
    def values(self) -> Array:
        assert self.design.positions is not None
        return self.waves.at(self.design.positions)

    def kernels(self, rows: Mask) -> _Kernels:
        key = np.packbits(rows).tobytes()
        if key not in self._kernels:
            self._kernels[key] = _Kernels(self.waves, self.values[rows])
        return self._kernels[key]

    def curves(self, coefficients: Array) -> Array:
        return Trend.curves(self.values, coefficients, self.design.cohorts)


@dataclass(frozen=True)
class SmoothScores(CohortScores):
    """``variances`` are those of the part that is not smooth."""

    basis: _Basis  # type: ignore[misc]  # A part's field is no default.
    #: Cohorts x waves x factors: the posterior mean of the smooth part.
    coefficients: Array = part_field(None, None, "factor")
    #: Cohorts x factors: its kernel's length, by number, and variance.
    lengths: Array = part_field(None, "factor")
    amplitudes: Array = part_field(None, "factor")
    #: What the smooth part's posterior adds to the objective.
    cost: float = 0.0

    @classmethod
    def standard(cls, design: Design, n_factors: int) -> Self:
        if "basis" not in design.memo:
            assert design.waves is not None
            design.memo["basis"] = _Basis(design.waves, design)
        plain, basis = CohortScores.standard(design, n_factors), design.memo["basis"]
        coefficients = np.zeros((design.n_cohorts, len(basis.waves.orders), n_factors))
        zeros = 0 * plain.variances
        return cls(plain.means, plain.variances, basis, coefficients, zeros.astype(int), zeros)

    def fitted(
        self, scores: Array, variances: Array, design: Design, structure: Mask, *, adapt: bool
    ) -> Self:
        """With ``adapt``, estimate lengths and variances by maximum likelihood. Otherwise they stay.

        A curve with the kernel K and the posterior mean m costs ``(m' K^-1 m + log det(I + K / rough)) / 2``.
        """
        informed, rough = design.informed(structure), self.variances.copy()
        score_errors = np.zeros_like(rough)
        if adapt:
            # Undo the prior's pull, or a curve would only creep towards the data.
            counts, unknown = sums_by_cohort(variances, design, structure)
            undone = 1 / np.clip(1 - unknown / counts / rough, _LEAST_ROUGH, 1)
            scores = self.means + (scores - self.means) * single(undone)[design.cohorts]
            score_errors = rough * (undone - 1)
        linear = design.predict(design.regress(scores - self.basis.curves(self.coefficients), structure))
        coefficients = 0 * self.coefficients
        lengths = self.lengths.copy()
        amplitudes = self.amplitudes.copy()
        cost = 0.0
        for cohort in range(design.n_cohorts):
            members = informed & (design.cohorts == cohort)[:, None]
            targets = (scores - linear) * members
            products = (self.basis.values.T @ targets).astype(np.float64)
            for factor in np.flatnonzero(members.any(axis=0)):
                at, rows = (cohort, factor), members[:, factor]
                kernels, noise = self.basis.kernels(rows), rough[at]
                if adapt:
                    squares = float(np.sum(targets[:, factor] ** 2, dtype=np.float64)) + TINY
                    lengths[at], amplitudes[at], noise = kernels.most_likely(
                        products[:, factor], squares, rows.sum()
                    )
                    rough[at] = max(
                        noise - score_errors[at], _LEAST_ROUGH * squares / rows.sum(), LEAST_VARIANCE
                    )
                turn, ratio = kernels.turns[lengths[at]], amplitudes[at] / noise
                spectrum = amplitudes[at] * kernels.spectra[lengths[at]]
                pulls = turn.T @ products[:, factor] / (1 + spectrum / noise)
                coefficients[cohort, :, factor] = ratio * (turn @ pulls)
                cost += 0.5 * (ratio * (pulls @ pulls) / noise + np.log1p(spectrum / rough[at]).sum())
        means = linear + self.basis.curves(coefficients)
        return type(self)(means, rough, self.basis, coefficients, lengths, amplitudes, cost)

    def divergence(self, scores: Array, variances: Array, design: Design, structure: Mask) -> float:
        return super().divergence(scores, variances, design, structure) + self.cost

    def strata(self, scores: Array, variances: Array, design: Design) -> tuple[Array, Array]:
        """Within each cohort: bands of ever rougher directions, each twice as wide, and then all the rest."""
        shares, moments = [], []
        for cohort in np.unique(design.cohorts):
            rows = design.cohorts == cohort
            kernels, score_errors = self.basis.kernels(rows), np.diag(variances[rows].mean(axis=0))
            spectrum, turn = kernels.spectra[0][::-1], kernels.turns[0][:, ::-1]
            rank = min(np.count_nonzero(spectrum > 1e-4 * spectrum[0]), rows.sum() // 2)
            products = self.basis.values.T @ single(scores * rows[:, None])
            smooth = turn[:, :rank].T @ products / np.sqrt(spectrum[:rank, None])
            bands = [band for band in np.split(smooth, 8 * 2 ** np.arange(7)) if len(band)]
            values, vectors = np.linalg.eigh(scores[rows].T @ scores[rows] - smooth.T @ smooth)
            sums = [band.T @ band for band in bands] + [(vectors * np.maximum(values, 0)) @ vectors.T]
            for size, moment in zip([*map(len, bands), rows.sum() - rank], sums, strict=True):
                shares.append(size / len(scores))
                # A few directions alone cannot tell many factors apart.
                moments.append(moment / size + score_errors + _LEAST_ROUGH * np.eye(len(score_errors)))
        return np.array(shares), np.array(moments)

    def extended(self, design: Design) -> Self:
        basis = self.standard(design, 0).basis
        return replace(self, means=basis.curves(self.coefficients), basis=basis)

    def stored(self, design: Design, common: Array) -> ScoreModel:
        plain, curves = super().stored(design, common), self.basis.curves(self.coefficients)
        everywhere = np.ones((curves.shape[1], design.measured.shape[1]), dtype=bool)
        effects = design.recoding @ design.regress(self.means - curves - design.predict(common), everywhere)
        smooth = np.var(self.means - design.predict(common), axis=0, where=design.having()[:, None])
        smooth = smooth * self.amplitudes.any(axis=0)
        smoothness = smooth / (smooth + 1 / np.diag(plain.precision))
        trend = Trend(self.basis.waves, self.coefficients, effects, smoothness)
        return replace(plain, ratios=plain.ratios if design.n_cohorts > 1 else None, trend=trend)
