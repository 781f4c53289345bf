"""Calibrated linear models, each learnt without one fold of the subjects, and a last one from all."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._core.arrays import Array, Index, Mask, single
from .confounding import centred
from .folds import WITHHELD
from .kinds import Target
from .learners import Columns, Fixed, dense, sparse

#: By the name of a block of columns, and "intercept".
Weights: TypeAlias = dict[str, Array]
#: Learners x columns x targets, with the columns to adjust for first; and learners x samples x targets.
_Learnt: TypeAlias = tuple[Array, Array]

_SIZES, _RIDGE, _PANEL_RIDGE = (3, 10, 30), 0.05, 0.2


class _Prior(NamedTuple):
    """On the learners' shares in a blend."""

    shares: tuple[float, ...]
    precision: float


# The dense model, the sparse ones and their refit. In a small study, the sparse ones win by chance too often
# unless the prior is firm.
_FULL_BLEND = _Prior((0.8, 0.08, 0.05, 0.05, 0.02), 30.0)
# The first quarter of a panel's markers, all of them, and their refit.
_PANEL_BLEND = _Prior((0.1, 0.7, 0.2), 10.0)
_DRAWS, _DRAWN_SHARE = 50, 2 / 3


@dataclass(frozen=True)
class Task:
    """The samples to learn from."""

    target: Target
    fixed: Fixed
    #: By fold, each sample's inner fold, or ``WITHHELD`` if that fold's model must not see it.
    splits: Mapping[int, Index]
    #: All zero, unless the outcome is learnt within batches that the features still show.
    batches: Index
    #: All samples with a known outcome, of which these may be a part.
    everyone: Target

    def __getitem__(self, rows: Mask) -> "Task":
        splits = {fold: inner[rows] for fold, inner in self.splits.items()}
        return Task(self.target[rows], self.fixed[rows], splits, self.batches[rows], self.everyone)

    @cached_property
    def inner_folds(self) -> dict[int, list[Mask]]:
        """By fold, the samples of each inner fold. A fold with fewer than two gets no model."""
        masks = {
            fold: [inner == number for number in np.unique(inner[inner != WITHHELD])]
            for fold, inner in self.splits.items()
        }
        return {fold: inner for fold, inner in masks.items() if len(inner) > 1}

    def training(self, fold: int) -> Mask:
        return self.splits[fold] != WITHHELD


def full_models(task: Task, columns: Columns) -> dict[int, Weights]:
    """Blend the dense model with sparse ones of several sizes."""
    few = _sparse_learner(task, columns, _SIZES, _RIDGE, adjusted=True)

    def learn(fold: int) -> _Learnt:
        rows = task.training(fold)
        weights, left_out = dense(
            columns, task.fixed, rows, task.target[rows].working(), task.splits[fold][rows]
        )
        others = few(fold)
        return np.concatenate([weights[None], others[0]]), np.concatenate([left_out[None], others[1]])

    return _models(task, columns, learn, _FULL_BLEND)


def panel_models(task: Task, columns: Columns, size: int) -> dict[int, Weights]:
    """Choose columns for what they add to those to adjust for, and predict from the chosen ones alone."""
    learn = _sparse_learner(task, columns, (-(-size // 4), size), _PANEL_RIDGE, adjusted=False)
    return _models(task, columns, learn, _PANEL_BLEND)


def adjust_models(task: Task) -> dict[int, Weights]:
    """Predict from the columns to adjust for alone."""

    def coefficients(rows: Mask) -> Array:
        return task.fixed[rows].solver[: task.fixed.n_adjust] @ task.target[rows].working()

    def learn(fold: int) -> _Learnt:
        rows = task.training(fold)
        left_out = np.zeros((len(rows), task.target.width))
        for out in task.inner_folds[fold]:
            left_out[out] = task.fixed.adjust[out] @ coefficients(rows & ~out)
        return coefficients(rows)[None], left_out[None, rows]

    return _models(task, None, learn, _Prior((1.0,), 1.0))


def frequencies(task: Task, columns: Columns, size: int, subjects: Index) -> Array:
    """Return how often each column is in the panel of a random two thirds of the subjects."""
    rng, owners = np.random.default_rng(0), np.unique(subjects, return_inverse=True)[1]
    draws = [
        rng.permutation(owners.max() + 1)[owners] < _DRAWN_SHARE * (owners.max() + 1) for _ in range(_DRAWS)
    ]
    subsets = [(rows, task.target[rows].working()) for rows in draws]
    panels = [chosen for chosen, _ in sparse(columns, task.fixed, subsets, (size,), _PANEL_RIDGE)]
    return np.bincount(np.concatenate(panels), minlength=columns.width) / _DRAWS


def _sparse_learner(
    task: Task, columns: Columns, sizes: tuple[int, ...], ridge: float, *, adjusted: bool
) -> Callable[[int], _Learnt]:
    n_adjust = task.fixed.n_adjust
    # The fit without two folds serves each of them as an inner fit.
    subsets = {
        rows.tobytes(): rows
        for fold, inner in task.inner_folds.items()
        for rows in (task.training(fold), *(task.training(fold) & ~out for out in inner))
    }
    targets = [(rows, task.target[rows].working()) for rows in subsets.values()]
    fits = dict(zip(subsets, sparse(columns, task.fixed, targets, sizes, ridge), strict=True))
    if not adjusted:
        for _, weights in fits.values():
            weights[:, :n_adjust] = 0

    def learn(fold: int) -> _Learnt:
        rows = task.training(fold)
        left_out = np.zeros((len(sizes) + 1, len(rows), task.target.width))
        for out in task.inner_folds[fold]:
            chosen, weights = fits[(rows & ~out).tobytes()]
            left_out[:, out] = np.hstack([task.fixed.adjust, columns.take(chosen)])[out] @ weights
        chosen, weights = fits[rows.tobytes()]
        whole = np.zeros((len(weights), n_adjust + columns.width, task.target.width), np.float32)
        whole[:, np.append(np.arange(n_adjust), n_adjust + chosen)] = weights
        return whole, left_out[:, rows]

    return learn


def _models(
    task: Task, columns: Columns | None, learn: Callable[[int], _Learnt], prior: _Prior
) -> dict[int, Weights]:
    """Blend and calibrate each fold's learners, by their predictions in inner folds."""
    models, n_adjust = {}, task.fixed.n_adjust
    for fold in task.inner_folds:
        training, (weights, left_out) = task[task.training(fold)], learn(fold)
        shares = _blend(training, left_out, prior)
        fitted = centred(np.tensordot(shares, left_out, 1), training.batches)
        matrix, intercept = training.target.calibration(fitted, task.everyone)
        blended = single(np.tensordot(single(shares), weights, 1) @ matrix)
        places = {} if columns is None else columns.places
        models[fold] = {"intercept": intercept, "adjust": blended[:n_adjust]}
        models[fold] |= {name: blended[n_adjust:][place] for name, place in places.items()}
    return models


def _blend(task: Task, left_out: Array, prior: _Prior) -> Array:
    """Return shares that sum to 1, by non-negative least squares that lean to the usual ones."""
    from scipy.optimize import nnls

    nuisance = task.fixed.nuisance
    targets = nuisance.residuals(task.target.working()).ravel()
    predictors = np.column_stack([nuisance.residuals(learner).ravel() for learner in left_out])
    noise = np.mean((targets[:, None] - predictors) ** 2, axis=0).min()
    width, usual = task.target.width, np.array(prior.shares)
    pull = np.sqrt(prior.precision * noise * width / max(width - 1, 1)) + 1e-6
    shares = nnls(np.vstack([predictors, pull * np.eye(len(usual))]), np.append(targets, pull * usual))[0]
    shares += 0.01 * usual
    return shares / shares.sum()
