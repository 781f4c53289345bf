"""The last pass of the default method: the scores that are stored, and the variance that they explain."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import Array
from ..blocks import Block
from ..estimate import ModalityEstimate
from ..problem import Problem
from ..tiles import Tile, Units
from ..variance import Deviances, deviances, shares, term_squares
from .passes import Task, solve_and_sum
from .posterior import Posterior, Samples
from .sample_step import Step
from .start import noise_units


def last_visit(
    null_offsets: Sequence[Array], tiles: Iterable[Tile], samples: Samples, task: Task
) -> tuple[Samples, Array]:
    """Solve for the scores, and sum the deviances of all modalities' features, side by side."""

    def sums(blocks: list[Block], step: Step) -> Array:
        columns = []
        for number, (block, posterior) in enumerate(zip(blocks, task.posteriors, strict=True)):
            block = step.samples.sized(block, number)
            columns.append(
                deviances(block, posterior.shape(block), step.fitted[number].theta, null_offsets[number])
            )
        return np.hstack(columns)

    return solve_and_sum(tiles, samples, task, sums)


def modality_estimate(
    problem: Problem,
    number: int,
    units: Units,
    posterior: Posterior,
    samples: Samples,
    sums: Deviances,
    penalty_strength: float,
) -> tuple[ModalityEstimate, Array]:
    """Return a modality's estimate, and each factor's sum of squares in units of its noise."""
    modality, n_effects, n_factors = problem.modalities[number], posterior.n_effects, samples.scores.shape[1]
    loadings, variances = np.zeros((2, len(posterior.means), n_factors))
    loadings[:, posterior.active] = posterior.loadings
    variances[:, posterior.active] = posterior.covariance.diagonal()[:, n_effects:]
    weights = np.ones(len(loadings))
    if modality.likelihood.continuous:
        weights = noise_units(modality) / np.mean(noise_units(modality) * posterior.dispersions)
    rows = modality.coverage > 0
    columns = np.hstack([samples.scores[rows], problem.covariates[rows]])
    squares = term_squares(
        columns - columns.mean(axis=0),
        np.hstack([loadings, posterior.means[:, 1:n_effects]]),
        weights * sums.information,
        np.concatenate([np.arange(n_factors), n_factors + problem.covariate_groups]),
    )
    factor_shares, covariate_shares = np.split(shares(sums, weights, squares), [n_factors])
    estimate = ModalityEstimate(
        units=units,
        effects=posterior.means[:, :n_effects],
        loadings=loadings,
        loading_variances=variances,
        dispersions=posterior.dispersions,
        log_size=samples.log_sizes[:, number],
        factor_shares=factor_shares,
        covariate_shares=covariate_shares,
        total_share=float(factor_shares.sum()),
        penalty_strength=penalty_strength,
    )
    return estimate, squares[:n_factors]
