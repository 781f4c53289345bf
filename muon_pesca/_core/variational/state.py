"""What the default method believes about each modality's features and about the samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np

from ..arrays import TINY, Array, Index, Mask, single
from ..data.blocks import Block
from ..data.design import Design
from ..data.source import PerSample
from ..likelihoods import Noise, Theta
from ..parts import ModelPart, part_field, spread
from ..prediction.across import ComponentCodec
from ..priors import Coefficients, Effects, NormalScores

#: With at least this share of a feature observed, a step on the common Hessian cannot overshoot twofold.
EVEN_COVERAGE = 0.6


def pick(matrix: Array, rows: Index, columns: Index) -> Array:
    """Return these ascending rows and these columns, several times faster than ``numpy.ix_`` does."""
    return (matrix if len(rows) == len(matrix) else matrix.take(rows, axis=0)).take(columns, axis=1)


@dataclass(frozen=True)
class SampleState(ModelPart):
    """What is known or estimated per sample. Every field is samples x something, in single precision."""

    #: As in :class:`Design`.
    numeric: Array = part_field("sample")
    levels: Index = part_field("sample")
    #: Per modality: the posterior of the log size factors, 0 if there are none; noise variances, 1 if usual.
    log_sizes: Array = part_field("sample")
    size_variances: Array = part_field("sample")
    noise: Array = part_field("sample")
    #: The posterior of the scores.
    scores: Array = part_field("sample", "factor")
    variances: Array = part_field("sample", "factor")

    @classmethod
    def unscored(cls, design: Design, log_sizes: Sequence[Array | None], n_factors: int = 0) -> Self:
        zeros = np.zeros((len(design), n_factors), np.float32)
        by_modality = [np.zeros(len(design)) if log_size is None else log_size for log_size in log_sizes]
        sizes = single(np.column_stack(by_modality))
        return cls(design.numeric, design.levels, sizes, 0 * sizes, np.ones_like(sizes), zeros, zeros + 1)

    @classmethod
    def among(cls, per_sample: PerSample) -> Self:
        """Pick the fields by name, from all that travels through a sweep."""
        return cls(**{name: per_sample[name] for name in cls.__dataclass_fields__})

    def __len__(self) -> int:
        return len(self.scores)


@dataclass(frozen=True)
class Posterior(ModelPart):
    """One modality's features."""

    noise: Noise
    #: The factors that have a group here.
    active: Index
    offsets: Coefficients
    #: Of the numeric covariates.
    slopes: Coefficients
    loadings: Coefficients
    #: Of each categorical covariate.
    levels: list[Effects]
    #: The mean weight of an entry in the last pass.
    typical_weights: Array = part_field("feature")
    #: What to add to the offsets so that predicted totals match the data's. Zeros until the passes end.
    calibration: Array = part_field("feature")
    #: The log size factors are estimated along with the scores.
    free_size: bool = False
    #: The features are observed so evenly that one Hessian, up to a factor, serves them all.
    even: bool = False
    #: The packed correlations in each feature's Hessian, while one estimate of them serves several passes.
    couplings: Array | None = part_field(None, "feature", default=None)
    #: None until the passes end, and with one modality.
    codec: ComponentCodec | None = None

    @property
    def n_numeric(self) -> int:
        return 1 + len(self.slopes.means)

    @cached_property
    def means(self) -> Array:
        """Offsets, slopes and loadings x features."""
        return np.vstack([self.offsets.means, self.slopes.means, self.loadings.means])

    @cached_property
    def directions(self) -> Array:
        """How ``theta`` moves with a sample's unknowns: its active scores, then its log size if free."""
        ones = np.ones((int(self.free_size), self.means.shape[1]), np.float32)
        return np.vstack([self.loadings.means, ones])

    @cached_property
    def moments(self) -> Array:
        """The variances of :attr:`means`, and below them the squared :attr:`directions`."""
        variances = (self.offsets.variances, self.slopes.variances, self.loadings.variances)
        return np.vstack([*variances, self.directions**2])

    @cached_property
    def gram(self) -> Array:
        """The products of the :attr:`directions`, under the features' precisions."""
        return (self.directions * self.noise.precisions) @ self.directions.T

    @property
    def information(self) -> Array:
        """Per feature, the curvature of a typical entry's loss."""
        return self.typical_weights * self.noise.precisions

    def loading_gram(self, n_factors: int) -> Array:
        """Return all factors x factors: the precision that a typical sample's values give its scores."""
        means = spread(self.loadings.means, self.active, n_factors)
        return ((means * self.information) @ means.T).astype(np.float64)

    @cached_property
    def correlation(self) -> Array:
        """The correlations in a typical sample's Hessian."""
        weights = self.information
        hessian = (self.directions * weights) @ self.directions.T
        uncertainty = np.append(self.loadings.variances @ weights, np.zeros(int(self.free_size), np.float32))
        roots = np.sqrt(np.diag(hessian) + uncertainty) + TINY
        correlation = hessian / np.outer(roots, roots)
        np.fill_diagonal(correlation, 1)
        return single(correlation)

    def columns(self, samples: SampleState, rows: Index) -> tuple[Array, Array]:
        """Return what :attr:`means` multiply in these rows, and the variances of the scores among that."""
        scores = pick(samples.scores, rows, self.active)
        variances = pick(samples.variances, rows, self.active)
        return np.concatenate([samples.numeric[rows], scores], axis=1), variances

    def row_moments(self, samples: SampleState, rows: Index, number: int) -> Array:
        """Return what :attr:`moments` multiply in the variance of ``theta``."""
        columns, variances = self.columns(samples, rows)
        squares = columns**2
        squares[:, self.n_numeric :] += variances
        return np.hstack([squares, variances, samples.size_variances[rows, number : number + self.free_size]])

    def theta(self, block: Block, samples: SampleState, number: int) -> Theta:
        columns, coefficients = self.columns(samples, block.rows)[0], self.means
        if (sizes := samples.log_sizes[block.rows, number]).any():
            columns = np.column_stack([columns, sizes])
            coefficients = np.vstack([coefficients, np.ones_like(coefficients[0])])
        levels = list(zip(self.levels, samples.levels[block.rows].T, strict=True))
        of_levels = [effects.variances[codes] for effects, codes in levels]
        return Theta(
            columns,
            coefficients,
            [(effects.means, codes) for effects, codes in levels],
            self.row_moments(samples, block.rows, number),
            self.moments,
            sum(of_levels[1:], of_levels[0]) if of_levels else None,
        )

    def effects(self) -> Array:
        """Return the design's columns x features."""
        return np.vstack([self.means[: self.n_numeric], *(effects.means for effects in self.levels)])

    def shifted(self, by: Array) -> Self:
        """Add to :meth:`effects`."""
        parts = [self.offsets, self.slopes, *self.levels]
        edges = list(accumulate(len(part.means) for part in parts))[:-1]
        offsets, slopes, *levels = (
            replace(part, means=single(part.means + shifts))
            for part, shifts in zip(parts, np.split(by, edges), strict=True)
        )
        return replace(self, offsets=offsets, slopes=slopes, levels=levels)  # type: ignore[arg-type]

    def divergence(self) -> float:
        parts = (self.offsets, self.slopes, self.loadings, *self.levels)
        return self.noise.divergence() + sum(part.divergence() for part in parts)


@dataclass(frozen=True)
class State:
    posteriors: list[Posterior]
    samples: SampleState
    score_prior: NormalScores

    @property
    def structure(self) -> Mask:
        """Factors x modalities: which groups are active."""
        structure = np.zeros((self.samples.scores.shape[1], len(self.posteriors)), dtype=bool)
        for column, posterior in zip(structure.T, self.posteriors, strict=True):
            column[posterior.active] = True
        return structure

    def with_factors(self, kept: Index) -> "State":
        """Keep only these, in ascending order."""
        posteriors = []
        for posterior in self.posteriors:
            stays = np.flatnonzero(np.isin(posterior.active, kept))
            active = np.searchsorted(kept, posterior.active[stays])
            loadings = posterior.loadings.take("factor", stays)
            posteriors.append(replace(posterior, active=active, loadings=loadings, couplings=None))
        return State(posteriors, self.samples.take("factor", kept), self.score_prior.take("factor", kept))
