"""A pass over the data: a step for the samples, then one for the features. Storage plays no part here."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeAlias

import numpy as np

from ..arrays import Array, Mask
from ..blocks import Block
from ..problem import Summary
from ..tiles import Tile
from .feature_step import Additive, Sums, feature_step, summarise
from .posterior import Posterior, Samples, structure_of
from .sample_step import Step, sample_step
from .scores import Scores

# In posterior standard deviations.
_SETTLED = 0.05


@dataclass(frozen=True)
class Task:
    """What every tile of a pass needs."""

    posteriors: Sequence[Posterior]
    score_precision: Array
    #: The most Newton steps per sample. Any number above 1 asks for the optimum.
    n_steps: int = 1
    with_loss: bool = False


@dataclass(frozen=True)
class Totals(Additive):
    sums: list[Sums]
    #: The scores' posterior covariances, summed over each modality's samples and over all.
    covariance: Array
    loss: float


@dataclass(frozen=True)
class State:
    posteriors: list[Posterior]
    samples: Samples
    #: As in :class:`Scores`.
    uncertainty: Array
    score_precision: Array

    @property
    def structure(self) -> Mask:
        return structure_of(self.posteriors, self.samples.scores.shape[1])

    @property
    def scores(self) -> Scores:
        return Scores(self.samples.scores, self.uncertainty)


#: Runs :func:`visit` over all the data.
Sweep: TypeAlias = Callable[[Samples, Task], tuple[Samples, Totals]]


def solve_samples(tile: Tile, samples: Samples, task: Task) -> Step:
    """Take Newton steps for a tile's samples until they settle."""
    rows, blocks = tile
    step = sample_step(blocks, task.posteriors, samples[rows], task.score_precision, exact=task.n_steps > 1)
    if not all(block.likelihood.continuous for block in blocks):
        for _ in range(task.n_steps - 1):
            if step.change < _SETTLED:
                break
            step = sample_step(blocks, task.posteriors, step.samples, task.score_precision, exact=True)
    return step


def solve_and_sum(
    tiles: Iterable[Tile], samples: Samples, task: Task, summary: Callable[[list[Block], Step], Summary]
) -> tuple[Samples, Summary]:
    """Update the samples of these tiles, and add up a summary of each."""
    joined = samples.joined()

    def solved(tile: Tile) -> Summary:
        step = solve_samples(tile, samples, task)
        joined[tile[0]] = step.samples.joined()
        return summary(tile[1], step)

    total = reduce(operator.add, map(solved, tiles))
    return Samples.split(joined, task.posteriors), total


def visit(tiles: Iterable[Tile], samples: Samples, task: Task) -> tuple[Samples, Totals]:
    """Update the samples of these tiles, and sum what the feature step needs."""
    n_factors = samples.scores.shape[1]

    def totals(blocks: list[Block], step: Step) -> Totals:
        sums = [
            summarise(block, posterior, fitted, with_loss=task.with_loss)
            for block, posterior, fitted in zip(blocks, task.posteriors, step.fitted, strict=True)
        ]
        everyone = np.arange(len(step.samples))
        members = np.array(
            [np.isin(everyone, rows) for rows in (*(block.rows for block in blocks), everyone)], float
        )
        if len(step.covariances) == 1:
            members = members.sum(axis=1, keepdims=True)
        covariance = np.tensordot(members, step.covariances[:, :n_factors, :n_factors], axes=1)
        return Totals(sums, covariance, step.divergence() if task.with_loss else 0.0)

    return solve_and_sum(tiles, samples, task, totals)


def advance(
    state: State, sweep: Sweep, measured: Mask, *, adapt: bool, n_steps: int = 1
) -> tuple[State, float]:
    """Make one pass. Without ``adapt``, also return the objective (minus the evidence lower bound).

    ``measured`` is samples x modalities.
    """
    samples, totals = sweep(state.samples, Task(state.posteriors, state.score_precision, n_steps, not adapt))
    objective = np.nan
    if not adapt:
        terms = zip(state.posteriors, totals.sums, strict=True)
        objective = totals.loss + sum(posterior.divergence() + sums.loss for posterior, sums in terms)
    posteriors = [
        feature_step(posterior, sums, adapt=adapt)
        for posterior, sums in zip(state.posteriors, totals.sums, strict=True)
    ]
    sizes = np.append(measured.sum(axis=0), len(samples))[:, None, None]
    state = State(posteriors, samples, totals.covariance / sizes, state.score_precision)
    return _standardised(state, measured), objective


def _standardised(state: State, measured: Mask) -> State:
    """Take in one move the steps that leave ``theta`` as it is, along which alternating updates crawl.

    Scores become orthogonal to the design and get unit variance. What the features of a modality with free
    sizes have in common goes to the sizes.
    """
    design, scores = state.samples.design, state.samples.scores.copy()
    log_sizes = state.samples.log_sizes.copy()
    shifts = np.zeros((design.shape[1], scores.shape[1]))
    structure = state.structure
    for pattern in np.unique(structure, axis=0):
        factors = np.flatnonzero((structure == pattern).all(axis=1))
        rows = np.flatnonzero(measured[:, pattern].any(axis=1))
        own = design[rows]
        shifts[:, factors] = np.linalg.lstsq(own.T @ own, own.T @ scores[np.ix_(rows, factors)], 1e-10)[0]
        scores[np.ix_(rows, factors)] -= own @ shifts[:, factors]
    deviations = np.sqrt(np.mean(scores**2, axis=0) + np.diag(state.uncertainty[-1]))
    scores /= deviations

    posteriors = []
    for number, posterior in enumerate(state.posteriors):
        n_effects, active = posterior.n_effects, posterior.active
        by = np.concatenate([np.ones(n_effects), deviations[active]])
        means = posterior.means * by
        means[:, :n_effects] += posterior.loadings @ shifts[:, active].T
        if posterior.free_size:
            common = np.average(means[:, 1:], axis=0, weights=1 / posterior.feature_scales)
            means[:, 1:] -= common
            rows = np.flatnonzero(measured[:, number])
            log_sizes[rows, number] += np.hstack([design[rows, 1:], scores[np.ix_(rows, active)]]) @ common
        posteriors.append(
            replace(
                posterior,
                means=means,
                covariance=posterior.covariance.scaled(by),
                prior_variances=posterior.prior_variances * by**2,
            )
        )
    uncertainty = state.uncertainty / np.outer(deviations, deviations)
    return State(posteriors, Samples(design, log_sizes, scores), uncertainty, state.score_precision)
