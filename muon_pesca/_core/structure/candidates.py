"""Candidate factors, and the one table of statistics from which every move of the search decides."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import TINY, Array, Mask, single
from ..data.design import Design
from ..priors import Loadings, NormalScores
from .chance import Residual, lone_shares, noise_edge
from .marginal import Marginal
from .working_data import WorkingData

# Real loadings are not independent, and a very wide modality would bend every shared factor to its own axes.
_MOST_FEATURES_PER_SAMPLE = 2


@dataclass(frozen=True)
class Candidates:
    """The statistics are factors x modalities, and are there for absent groups too."""

    #: Samples x factors: the posterior of the scores. Their second moment is 1.
    scores: Array
    variances: Array
    structure: Mask
    working: Sequence[WorkingData]
    #: What the last passes left unexplained: the noise against which groups and factors are judged.
    residuals: Sequence[Residual]
    design: Design
    #: The most factors allowed.
    limit: int
    score_prior: NormalScores
    #: Per modality, the prior that its loadings are to end with.
    priors: Sequence[type[Loadings]] = ()

    def with_factors(self, scores: Array, variances: Array, structure: Mask) -> Self:
        moments = np.mean(scores**2 + variances, axis=0) + TINY
        return replace(
            self, scores=scores / np.sqrt(moments), variances=variances / moments, structure=structure
        )

    def transformed(self, by: Array, structure: Mask) -> Self:
        return self.with_factors(self.scores @ by, self.variances @ by**2, structure)

    def subset(self, kept: Mask) -> Self:
        return self.with_factors(self.scores[:, kept], self.variances[:, kept], self.structure[kept])

    @cached_property
    def informed(self) -> Mask:
        return self.design.informed(self.structure)

    @cached_property
    def freedom(self) -> float:
        """The freedom in which independent values would correlate as much as a typical two factors do."""
        units = self.design.independence(np.ones(len(self.scores), dtype=bool))
        split = units.split(self.scores)
        pairs = units.effective_freedom(split, np.roll(split, 1, axis=1))
        typical = len(pairs) / np.sum(1 / np.maximum(pairs, 1)) if len(pairs) else np.inf
        return float(np.minimum(units.freedom, typical))

    @cached_property
    def weighted(self) -> list[Array]:
        """Per modality, the scores as they meet its working data."""
        return [working.weighted(self.scores) for working in self.working]

    @cached_property
    def products(self) -> list[Array]:
        return [working.products(scores) for working, scores in zip(self.working, self.weighted, strict=True)]

    @cached_property
    def marginal(self) -> Marginal:
        grams = [
            scores.T @ scores + np.diag(working.row_scales[:, 0] ** 2 @ self.variances[working.rows])
            for working, scores in zip(self.working, self.weighted, strict=True)
        ]
        squares = [
            (products := working.narrow_products(scores).astype(np.float64)) @ products.T / working.width
            for working, scores in zip(self.working, self.weighted, strict=True)
        ]
        widths = [residual.effective_features for residual in self.residuals]
        weights = np.minimum(widths, _MOST_FEATURES_PER_SAMPLE * len(self.scores))
        return Marginal.of(np.array(grams), np.array(squares), weights, self.structure)

    @cached_property
    def ratios(self) -> Array:
        """The mean squared z-score of a group's loadings, given the modality's other groups; 1 in noise."""
        return self.marginal.ratios()

    @cached_property
    def bars(self) -> Array:
        """Per modality, the ratio that a group must reach."""
        return np.array([residual.level * residual.least_ratio for residual in self.residuals])

    @cached_property
    def loadings(self) -> list[Array]:
        """Per modality, factors x features in units of their sampling error; zero for an absent group."""
        loadings = []
        for gram, products, active in zip(self.marginal.grams, self.products, self.structure.T, strict=True):
            size = np.diag(gram).sum() / max(len(gram), 1) + TINY
            inverse = np.linalg.inv(gram[np.ix_(active, active)] + 1e-6 * size * np.eye(active.sum()))
            loadings.append(np.zeros_like(products))
            loadings[-1][active] = single(inverse * np.sqrt(size)) @ products[active]
        return loadings

    @cached_property
    def prominence(self) -> Array:
        """Per factor: its sum of squares over that of the strongest component of noise.

        The best of its groups counts, or all of them together.
        """
        explained = np.sum(self.scores**2, axis=0) / np.maximum(self.informed.sum(axis=0), 1)
        by_modality = []
        for number, (working, residual) in enumerate(zip(self.working, self.residuals, strict=True)):
            squares = self.ratios[:, number] * working.width / np.clip(explained, 1e-6, 1)
            loadings = self.marginal.unmixing[number].astype(np.float32) @ self.products[number]
            active, lone = self.structure[:, number], np.zeros(len(explained))
            scores = self.weighted[number][:, active]
            duals = scores @ np.linalg.pinv(scores.T @ scores, hermitian=True)
            leverages = np.vecdot(duals, scores) + working.regression.leverages
            lone[active] = lone_shares(duals, leverages[:, None])
            by_modality.append(
                residual.components(squares, self.weighted[number].T, loadings, lone, inside=False)
            )
        squares, heights, widths = np.array(by_modality).transpose(1, 2, 0) * self.structure
        alone = np.max(squares / noise_edge(heights, widths), axis=1)
        return np.maximum(alone, squares.sum(axis=1) / noise_edge(heights.max(axis=1), widths.sum(axis=1)))
