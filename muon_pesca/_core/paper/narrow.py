"""Algorithm 1 on wide Gaussian blocks, at the cost of square ones.

Neither the loss of a complete Gaussian block nor the penalty changes when the features are rotated, so such a
block needs only as many columns as it has rows. Gaps are filled from the model, as in equation 4, but for a
round of iterations and not for one. The filled block's loss lies above the real one, so each round descends.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array
from ..data.blocks import Block
from .losses import linear_predictor
from .model import PaperModel
from .penalties import Penalty
from .solver import Solution, Solver

# Narrowing pays with this many features per row and this many entries, but costs the cube of the rows.
_WIDE, _LARGE, _MOST_ROWS = 4, 200_000, 2000
# In the paper's iterations. The first move the model most, so the gaps are soon filled again.
_FIRST_ROUND, _ROUND = 12, 50
# On the path, an iteration stands for up to this many of the paper's.
_PACE = 4.0


class NarrowSolver:
    """Fits the models of the path, or the ``last`` one. Without a wide block, it is a plain solver."""

    def __init__(self, blocks: Sequence[Block], design: Array, penalty: Penalty, *, last: bool) -> None:
        self._blocks, self._design, self._penalty, self._last = blocks, design, penalty, last
        self._wide = [at for at, block in enumerate(blocks) if _is_wide(block)]
        self._real = self._solver(blocks)

    def solve(self, model: PaperModel, strengths: Array, *, tol: float, max_iter: float) -> Solution:
        """Go on from ``model`` in rounds for as long as they serve, and then on the real blocks."""
        if self._wide and self._last:
            solution = self._round(model, strengths, tol, max_iter)
            if all(self._blocks[at].observed is None for at in self._wide):
                return solution
            model = solution.model
        length = _FIRST_ROUND
        while self._wide and not self._last and self._is_saturated(model):
            solution = self._round(model, strengths, tol, min(length, max_iter))
            if not self._is_saturated(solution.model):
                break
            model, length, max_iter = solution.model, _ROUND, max_iter - max(solution.spent, 1)
            if solution.converged or max_iter <= 0:
                return solution
        return self._real.solve(model, strengths, tol=tol, max_iter=max_iter)

    def _solver(self, blocks: Sequence[Block]) -> Solver:
        pace = _PACE if self._wide and not self._last else 1.0
        return Solver(blocks, self._design, self._penalty, momentum=self._last, pace=pace)

    def _is_saturated(self, model: PaperModel) -> bool:
        """Tell whether every Gaussian group lives. Old fillings would have a say in which ones die."""
        gaussian = [block.likelihood.identity_link for block in self._blocks]
        return bool(model.structure[:, gaussian].all())

    def _round(self, model: PaperModel, strengths: Array, tol: float, max_iter: float) -> Solution:
        blocks, loadings, effects = list(self._blocks), list(model.loadings), list(model.effects)
        spans = {at: _RowSpan.of(self._filled(model, at)) for at in self._wide}
        strengths, edge = strengths.copy(), [self._design.shape[1]]
        for at, span in spans.items():
            # The solver weights a penalty by the root of the number of columns.
            strengths[at] *= np.sqrt(blocks[at].n_features / len(span.triangle))
            blocks[at] = replace(blocks[at], values=span.triangle.astype(span.values.dtype), observed=None)
            effects[at], loadings[at] = np.hsplit(span.narrowed(np.hstack([effects[at], loadings[at]])), edge)
        start = PaperModel(model.scores, loadings, effects)
        solution = self._solver(blocks).solve(start, strengths, tol=tol, max_iter=max_iter)
        loadings, effects = solution.model.loadings, solution.model.effects
        for at, span in spans.items():
            effects[at], loadings[at] = np.hsplit(span.widened(np.hstack([effects[at], loadings[at]])), edge)
        return solution

    def _filled(self, model: PaperModel, position: int) -> Array:
        block = self._blocks[position]
        if block.observed is None:
            return block.values
        theta = linear_predictor(block, self._design, model, position)
        return np.add(theta, block.masked(block.values - theta), out=theta)


class _RowSpan(NamedTuple):
    """``values = triangle @ Q``, where Q has orthonormal rows and is never formed."""

    values: Array
    triangle: Array

    @classmethod
    def of(cls, values: Array) -> Self:
        gram = (values @ values.T).astype(np.float64)
        # The rows need not be independent, and rounding must not take an eigenvalue below 0.
        gram.flat[:: len(gram) + 1] += len(gram) * np.finfo(values.dtype).eps * (gram.max() + 1)
        return cls(values, np.linalg.cholesky(gram))

    def narrowed(self, by_feature: Array) -> Array:
        """Return ``Q @ by_feature``."""
        return np.linalg.solve(self.triangle, self.values @ by_feature.astype(self.values.dtype, copy=False))

    def widened(self, by_column: Array) -> Array:
        """Return ``Q.T @ by_column``."""
        return (np.linalg.solve(self.triangle.T, by_column).T.astype(self.values.dtype) @ self.values).T


def _is_wide(block: Block) -> bool:
    n_rows, n_features = block.values.shape
    suits = n_rows <= min(n_features / _WIDE, _MOST_ROWS) and block.values.size >= _LARGE
    return suits and block.likelihood.identity_link
