"""The paper's Algorithm 1, and accelerations that keep its guarantee of descent.

The working data H of equation 4 are never formed: they are ``theta + residual / rho``, and every product
with ``theta`` reduces to algebra on factors x factors.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Index, Mask
from ..data.blocks import Block
from .constraint import Constraint
from .jacobi import penalty_rotation
from .losses import Evaluation, Loss
from .model import PaperModel
from .penalties import Penalty

# A sweep of rotations costs about as much as an iteration on a small study, and the angles drift slowly.
_ROTATE_EVERY = 5
# Each multiplies rho by 4. A step that still rises after these is lost in rounding.
_MOST_BACKTRACKS = 12


class Solution(NamedTuple):
    #: Without the factors that died.
    model: PaperModel
    #: Half the deviance plus the penalty, at the start and after each iteration. It never rises.
    objective: Array
    converged: bool


class _Point(NamedTuple):
    """A model laid out for speed."""

    scores: Array
    #: Per modality and in its dtype, factors x features and design columns x features.
    loadings: list[Array]
    effects: list[Array]
    #: Factors x modalities.
    norms: Array
    #: Each factor's position in the start.
    factors: Index

    def keep(self, kept: Mask) -> "_Point":
        if kept.all():
            return self
        loadings = [matrix[kept] for matrix in self.loadings]
        return _Point(self.scores[:, kept], loadings, self.effects, self.norms[kept], self.factors[kept])

    def without_dead(self) -> "_Point":
        return self.keep(self.norms.sum(axis=1) > 0)

    def rotate(self, rotation: Array) -> "_Point":
        loadings = [rotation.T.astype(matrix.dtype) @ matrix for matrix in self.loadings]
        return _Point(self.scores @ rotation, loadings, self.effects, _group_norms(loadings), self.factors)


class Solver:
    """Minimises equation 2 for one set of blocks.

    ``structure`` (factors of the start x modalities) holds the other groups at zero. By default the iterates
    are the paper's. ``momentum`` reaches the same stationary points sooner. ``accelerated`` adds to it the
    exact threshold and rotations, which also jump between local minima.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        design: Array,
        penalty: Penalty | None = None,
        *,
        structure: Mask | None = None,
        momentum: bool = False,
        accelerated: bool = False,
    ) -> None:
        self._blocks = blocks
        self._losses = [Loss(block) for block in blocks]
        self._constraint = Constraint(design)
        self._penalty = penalty
        self._structure = structure
        self._momentum = momentum or accelerated
        self._accelerated = accelerated
        self._rows = [slice(None) if len(block.rows) == len(design) else block.rows for block in blocks]

    def solve(
        self,
        start: PaperModel,
        strengths: Sequence[float] | Array | float = 0.0,
        *,
        tol: float,
        max_iter: int,
    ) -> Solution:
        """Iterate until the objective falls by less than ``tol`` of itself."""
        weights = np.asarray(strengths) * np.sqrt([block.n_features for block in self._blocks])
        point = previous = self._point(start)
        value, evaluations = self._evaluate(point, weights)
        objective = [value]
        streak, converged = 0, False
        for iteration in range(max_iter):
            if self._accelerated and iteration % _ROTATE_EVERY == 0:
                point, previous = self._rotate(point, previous, weights)
            stepped = self._step(point, evaluations, weights)
            for candidate, pushed in self._candidates(point, evaluations, weights, stepped, previous, streak):
                value, trial = self._evaluate(candidate, weights)
                if value <= objective[-1]:
                    streak = streak + 1 if pushed or streak == 0 else 0
                    break
            else:
                converged = bool(np.isfinite(objective[-1]))
                break
            point, previous, evaluations = candidate, stepped if pushed else candidate, trial
            objective.append(value)
            if objective[-2] - value <= tol * objective[-2]:
                if not pushed:
                    converged = True
                    break
                # Momentum can overshoot to the same height, so only a plain step shows convergence.
                streak = 0
        return Solution(_model(point), np.array(objective), converged)

    def _candidates(
        self,
        point: _Point,
        evaluations: list[Evaluation],
        weights: Array,
        stepped: _Point,
        previous: _Point,
        streak: int,
    ) -> Iterator[tuple[_Point, bool]]:
        """Yield ever more careful successors of ``point``, and whether each has momentum."""
        if self._momentum and streak:
            yield self._extrapolate(stepped, previous, streak / (streak + 3)), True
        yield stepped, False
        # For counts, rho bounds the curvature only where it was measured.
        for _ in range(_MOST_BACKTRACKS):
            evaluations = [last._replace(curvature=4 * last.curvature) for last in evaluations]
            yield self._step(point, evaluations, weights), False

    def _point(self, model: PaperModel) -> _Point:
        loadings, effects = [], []
        for position, block in enumerate(self._blocks):
            loadings.append(model.loadings[position].T.astype(block.values.dtype, order="C"))
            effects.append(model.effects[position].T.astype(block.values.dtype, order="C"))
            if self._structure is not None:
                loadings[-1][~self._structure[:, position]] = 0
        factors = np.arange(model.scores.shape[1])
        return _Point(model.scores, loadings, effects, _group_norms(loadings), factors)

    def _cost(self, point: _Point, weights: Array) -> float:
        return 0.0 if self._penalty is None else float(self._penalty.value(point.norms).sum(axis=0) @ weights)

    def _evaluate(self, point: _Point, weights: Array) -> tuple[float, list[Evaluation]]:
        evaluations = []
        for position, block in enumerate(self._blocks):
            active = _active(point.norms[:, position])
            columns = np.concatenate([self._constraint.design, point.scores[:, active]], axis=1)
            coefficients = np.concatenate([point.effects[position], point.loadings[position][active]])
            theta = block.theta(columns[self._rows[position]], coefficients.T)
            evaluations.append(self._losses[position].evaluate(theta))
        return sum(evaluation.loss for evaluation in evaluations) + self._cost(point, weights), evaluations

    def _step(self, point: _Point, evaluations: list[Evaluation], weights: Array) -> _Point:
        """Minimise the majoriser (equation 6) over the effects, then the scores, then the loadings."""
        actives = list(map(_active, point.norms.T))
        groups = [loadings[active] for loadings, active in zip(point.loadings, actives, strict=True)]
        target = np.zeros_like(point.scores)
        for block, rows, (_, residual, rho), active, group in zip(
            self._blocks, self._rows, evaluations, actives, groups, strict=True
        ):
            product = point.scores[:, active] @ (group @ group.T) * rho
            product[rows] += residual @ group.T
            target[:, active] += product / block.dispersion
        scores = self._constraint.nearest(target)

        overlap = scores.T @ point.scores
        regressors = np.vstack([self._constraint.inverse, scores.T])
        n_columns = len(self._constraint.inverse)
        loadings, effects, norms = [], [], np.zeros_like(point.norms)
        for position, block in enumerate(self._blocks):
            _, residual, rho = evaluations[position]
            change = (regressors[:, self._rows[position]] / rho).astype(residual.dtype) @ residual
            effects.append(point.effects[position] + change[:n_columns])
            free = change[n_columns:]
            free += overlap[:, actives[position]].astype(free.dtype) @ groups[position]
            lengths = _norms(free)
            shrunk = self._shrink(lengths, weights[position] * block.dispersion / rho, point, position)
            free *= (shrunk / np.where(lengths > 0, lengths, 1)).astype(free.dtype)[:, None]
            loadings.append(free)
            norms[:, position] = shrunk
        return _Point(scores, loadings, effects, norms, point.factors).without_dead()

    def _shrink(self, lengths: Array, strength: float, point: _Point, position: int) -> Array:
        """Return the new norms of one modality's groups (equation 7)."""
        if self._structure is not None:
            lengths = lengths * self._structure[point.factors, position]
        if self._penalty is None:
            return lengths
        if self._accelerated:
            return self._penalty.threshold(lengths, strength)
        return self._penalty.linear_threshold(lengths, strength, point.norms[:, position])

    def _extrapolate(self, point: _Point, previous: _Point, momentum: float) -> _Point:
        """Go on past ``point`` (Nesterov), keeping the constraint and the groups that are zero."""
        if len(point.factors) < len(previous.factors):
            previous = previous.keep(np.isin(previous.factors, point.factors))

        def onward(new: Array, old: Array) -> Array:
            result = new - old
            result *= momentum
            result += new
            return result

        loadings = list(map(onward, point.loadings, previous.loadings))
        for matrix, norms in zip(loadings, point.norms.T, strict=True):
            matrix[norms == 0] = 0
        scores = self._constraint.nearest(onward(point.scores, previous.scores))
        effects = list(map(onward, point.effects, previous.effects))
        return _Point(scores, loadings, effects, _group_norms(loadings), point.factors)

    def _rotate(self, point: _Point, previous: _Point, weights: Array) -> tuple[_Point, _Point]:
        """Lower the penalty at the same ``theta``. The previous point turns too, to keep the momentum."""
        if self._penalty is None or not weights.any():
            return point, previous
        grams = np.array([matrix @ matrix.T for matrix in point.loadings], dtype=np.float64)
        structure = None if self._structure is None else self._structure[point.factors]
        rotation = penalty_rotation(grams, self._penalty, weights, structure)
        turned = point.rotate(rotation)
        if self._cost(turned, weights) >= self._cost(point, weights):
            return point, previous
        return turned, turned if previous is point else previous.rotate(rotation)


def _active(norms: Array) -> Index | slice:
    """Select the groups that are not zero; if that is all of them, without a copy."""
    return slice(None) if norms.all() else np.flatnonzero(norms)


def _norms(rows: Array) -> Array:
    return np.sqrt(np.vecdot(rows, rows), dtype=np.float64)


def _group_norms(loadings: list[Array]) -> Array:
    return np.column_stack([_norms(matrix) for matrix in loadings])


def _model(point: _Point) -> PaperModel:
    point = point.without_dead()
    loadings = [matrix.T.astype(np.float64) for matrix in point.loadings]
    return PaperModel(point.scores, loadings, [matrix.T.astype(np.float64) for matrix in point.effects])
