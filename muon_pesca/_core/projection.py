"""Scores for new samples: the refinement's sample step, with everything about the features fixed."""

from collections.abc import Iterable, Sequence

import numpy as np

from .arrays import Array
from .problem import Source
from .refinement.covariance import Shared
from .refinement.passes import Task, solve_samples
from .refinement.posterior import Posterior, Samples
from .result import Parameters
from .streaming import over_source
from .tiles import Tile, Units

_MOST_STEPS = 100


def project(
    source: Source,
    parameters: Sequence[Parameters],
    *,
    covariates: Array,
    log_sizes: Sequence[Array | None],
    free_sizes: Sequence[bool],
    score_precision: Array,
) -> tuple[Array, list[Array | None]]:
    """Return the samples' scores, 0 where they have no evidence, and their log size factors."""
    units, posteriors = zip(*map(_in_block_units, parameters, free_sizes), strict=True)
    samples = Samples.unscored(covariates, log_sizes, len(score_precision))
    samples, _ = over_source(source, units, _solve, samples, Task(posteriors, score_precision, _MOST_STEPS))
    sizes = [
        None if given is None else own for given, own in zip(log_sizes, samples.log_sizes.T, strict=True)
    ]
    return samples.scores, sizes


def _in_block_units(parameters: Parameters, free_size: bool) -> tuple[Units, Posterior]:
    likelihood, n_features = parameters.likelihood, len(parameters.offsets)
    center, noise, dispersions = np.zeros(n_features), np.ones(n_features), parameters.dispersions
    if likelihood.continuous:
        center, noise, dispersions = parameters.offsets, np.sqrt(dispersions), np.ones(n_features)
    active = np.flatnonzero(parameters.loadings.any(axis=0))
    means = np.column_stack([parameters.offsets - center, parameters.effects, parameters.loadings[:, active]])
    variances = np.zeros_like(means)
    variances[:, means.shape[1] - len(active) :] = parameters.loading_variances[:, active]
    posterior = Posterior(
        likelihood,
        active,
        means / noise[:, None],
        Shared(np.eye(means.shape[1]), variances / noise[:, None] ** 2),
        prior_variances=np.ones(means.shape[1]),
        feature_scales=np.ones(n_features),
        dispersions=dispersions,
        free_size=free_size,
    )
    return Units(likelihood, center, parameters.scale * noise), posterior


def _solve(tiles: Iterable[Tile], samples: Samples, task: Task) -> tuple[Samples, int]:
    joined = samples.joined()
    for tile in tiles:
        solved = solve_samples(tile, samples, task).samples
        evidence = np.zeros(solved.scores.shape, dtype=bool)
        for block, posterior in zip(tile[1], task.posteriors, strict=True):
            evidence[np.ix_(block.rows, posterior.active)] = True
        joined[tile[0]] = Samples(
            solved.design, solved.log_sizes, np.where(evidence, solved.scores, 0)
        ).joined()
    return Samples.split(joined, task.posteriors), 0
