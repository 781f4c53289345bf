"""Calibrated linear models, each learnt without one fold of the subjects, and a last one from all."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np

from ..._core.arrays import Array, Index, Mask, single
from .kinds import Target
from .learners import Columns, Fixed, dense, sparse

#: By the name of a block of columns, and "intercept".
Weights: TypeAlias = dict[str, Array]
#: Learners x columns x targets, with the columns to adjust for first; and learners x samples x targets.
_Learnt: TypeAlias = tuple[Array, Array]

#: The fold of the model that leaves nothing out.
NO_FOLD = -1
_SIZES, _RIDGE, _PANEL_RIDGE = (3, 10, 30), 0.05, 0.2
# The blend's prior: its precision, and the shares of the dense model, the sparse ones and their refit.
_BLEND_PRECISION, _USUAL_BLEND = 10.0, (0.8, 0.08, 0.05, 0.05, 0.02)
# For a panel: the first quarter of its markers, all of them, and their refit.
_PANEL_BLEND = (0.1, 0.7, 0.2)
_DRAWS, _DRAWN_SHARE = 50, 2 / 3


@dataclass(frozen=True)
class Task:
    """The samples to learn from."""

    target: Target
    fixed: Fixed
    folds: Index
    #: All samples with a known outcome, of which these may be a part.
    everyone: Target

    def __getitem__(self, rows: Mask) -> "Task":
        return Task(self.target[rows], self.fixed[rows], self.folds[rows], self.everyone)


def full_models(task: Task, columns: Columns) -> dict[int, Weights]:
    """Blend the dense model with sparse ones of several sizes."""
    few = _sparse_learner(task, columns, _SIZES, _RIDGE, adjusted=True)

    def learn(fold: int) -> _Learnt:
        rows = task.folds != fold
        weights, left_out = dense(columns, task.fixed, rows, task.target[rows].working(), task.folds[rows])
        others = few(fold)
        return np.concatenate([single(weights[None]), others[0]]), np.concatenate([left_out[None], others[1]])

    return _models(task, columns, learn, _USUAL_BLEND)


def panel_models(task: Task, columns: Columns, size: int) -> dict[int, Weights]:
    """Choose columns for what they add to those to adjust for, and predict from the chosen ones alone."""
    learn = _sparse_learner(task, columns, (-(-size // 4), size), _PANEL_RIDGE, adjusted=False)
    return _models(task, columns, learn, _PANEL_BLEND)


def adjust_models(task: Task) -> dict[int, Weights]:
    """Predict from the columns to adjust for alone."""

    def coefficients(rows: Mask) -> Array:
        return task.fixed[rows].solver[: task.fixed.n_adjust] @ task.target[rows].working()

    def learn(fold: int) -> _Learnt:
        rows = task.folds != fold
        left_out = np.zeros((len(rows), task.target.width))
        for inner in np.unique(task.folds[rows]):
            out = task.folds == inner
            left_out[out] = task.fixed.adjust[out] @ coefficients(rows & ~out)
        return coefficients(rows)[None], left_out[None, rows]

    return _models(task, None, learn, (1.0,))


def frequencies(task: Task, columns: Columns, size: int, subjects: Index) -> Array:
    """Return how often each column is in the panel of a random two thirds of the subjects."""
    rng, counts = np.random.default_rng(0), np.zeros(columns.values.shape[1])
    owners = np.unique(subjects, return_inverse=True)[1]
    for _ in range(_DRAWS):
        rows = rng.permutation(owners.max() + 1)[owners] < _DRAWN_SHARE * (owners.max() + 1)
        counts[sparse(columns, task.fixed, rows, task.target[rows].working(), (size,), _PANEL_RIDGE)[0]] += 1
    return counts / _DRAWS


def _sparse_learner(
    task: Task, columns: Columns, sizes: tuple[int, ...], ridge: float, *, adjusted: bool
) -> Callable[[int], _Learnt]:
    n_adjust = task.fixed.n_adjust

    # The fit without two folds serves each of them as an inner fit.
    @cache
    def without(folds: frozenset[int]) -> tuple[Index, Array]:
        rows = ~np.isin(task.folds, list(folds))
        chosen, weights = sparse(columns, task.fixed, rows, task.target[rows].working(), sizes, ridge)
        if not adjusted:
            weights[:, :n_adjust] = 0
        return chosen, weights

    def learn(fold: int) -> _Learnt:
        rows = task.folds != fold
        left_out = np.zeros((len(sizes) + 1, len(rows), task.target.width))
        for inner in np.unique(task.folds[rows]):
            chosen, weights = without(frozenset({fold, inner} - {NO_FOLD}))
            out = np.flatnonzero(task.folds == inner)
            left_out[:, out] = (
                np.hstack([task.fixed.adjust[out], columns.values[np.ix_(out, chosen)]]) @ weights
            )
        chosen, weights = without(frozenset({fold} - {NO_FOLD}))
        whole = np.zeros((len(weights), n_adjust + columns.values.shape[1], task.target.width), np.float32)
        whole[:, np.append(np.arange(n_adjust), n_adjust + chosen)] = weights
        return whole, left_out[:, rows]

    return learn


def _models(
    task: Task, columns: Columns | None, learn: Callable[[int], _Learnt], usual: tuple[float, ...]
) -> dict[int, Weights]:
    """Blend and calibrate each fold's learners, by their predictions in inner folds."""
    models, n_adjust = {}, task.fixed.n_adjust
    for fold in (NO_FOLD, *np.unique(task.folds).tolist()):
        training, (weights, left_out) = task[task.folds != fold], learn(fold)
        shares = _blend(training, left_out, np.array(usual))
        matrix, intercept = training.target.calibration(np.tensordot(shares, left_out, 1), task.everyone)
        blended = single(np.tensordot(single(shares), weights, 1) @ matrix)
        blocks = {} if columns is None else columns.blocks
        models[fold] = {"intercept": intercept, "adjust": blended[:n_adjust]}
        models[fold] |= {name: blended[n_adjust:][block] for name, block in blocks.items()}
    return models


def _blend(task: Task, left_out: Array, usual: Array) -> Array:
    """Return shares that sum to 1, by non-negative least squares that lean to the usual ones."""
    from scipy.optimize import nnls

    nuisance = task.fixed.nuisance
    targets = nuisance.residuals(task.target.working()).ravel()
    predictors = np.column_stack([nuisance.residuals(learner).ravel() for learner in left_out])
    noise = np.mean((targets[:, None] - predictors) ** 2, axis=0).min()
    width = task.target.width
    prior = np.sqrt(_BLEND_PRECISION * noise * width / max(width - 1, 1)) + 1e-6
    shares = nnls(np.vstack([predictors, prior * np.eye(len(usual))]), np.append(targets, prior * usual))[0]
    shares += 0.01 * usual
    return shares / shares.sum()
