"""The paper's method, and any fit without a penalty: Algorithm 1 on all the data, held dense."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .arrays import Array
from .blocks import Block, make_block
from .counts import null_overdispersions
from .dispersion import paper_dispersion
from .estimate import Estimate, ModalityEstimate
from .losses import linear_predictor
from .model import Model
from .problem import Modality, Part, Problem, Progress, Settings
from .published_variance import published_variance
from .selection import paper_fit
from .tiles import Units
from .variance import Deviances, deviances, shares, term_squares


def published_estimate(problem: Problem, settings: Settings, progress: Progress) -> Estimate:
    """Estimate the dispersions, select the penalty strengths and refit."""
    modalities, samples = problem.modalities, problem.samples
    rng = np.random.default_rng([settings.seed, 1])
    blocks, units = [], []
    for part, modality in zip(problem.source.take(samples), modalities, strict=True):
        block, own = _prepared(part, modality, samples, rng)
        blocks.append(block)
        units.append(own)
        progress("dispersion")
    design = np.column_stack([np.ones(len(samples)), problem.covariates[samples]])
    selected = paper_fit(
        blocks, design, settings, [modality.penalty_strength for modality in modalities], progress
    )
    model, n_samples = selected.model, problem.source.n_samples
    variance = published_variance(blocks, design, model)
    estimates, squares = [], []
    for number, (block, modality) in enumerate(zip(blocks, modalities, strict=True)):
        own_squares, covariate_shares, rest = _terms(block, design, model, number, problem.covariate_groups)
        squares.append(own_squares)
        dispersions = 1 / block.shape if block.likelihood.overdispersed else block.dispersion
        estimates.append(
            ModalityEstimate(
                units=units[number],
                effects=model.effects[number],
                loadings=model.loadings[number],
                loading_variances=np.zeros_like(model.loadings[number]),
                dispersions=dispersions * np.ones(block.n_features),
                log_size=np.zeros(n_samples) if modality.log_size is None else modality.log_size,
                factor_shares=rest * np.clip(variance.per_factor[:, number], 0, 1),
                covariate_shares=covariate_shares,
                total_share=rest * float(np.clip(variance.total[number], 0, 1)),
                penalty_strength=float(selected.strengths[number]),
            )
        )
    scores = np.zeros((n_samples, model.scores.shape[1]))
    scores[samples] = model.scores
    return Estimate(
        scores=scores,
        score_precision=_multipliers(blocks, design, model),
        structure=model.structure,
        modalities=estimates,
        squares=np.sum(squares, axis=0),
        path=selected.path,
        objective=selected.objective,
        converged=selected.converged,
        saturated=bool(selected.strengths.any() and settings.structure is None)
        and scores.shape[1] == settings.n_factors,
    )


def _prepared(
    part: Part, modality: Modality, samples: Array, rng: np.random.Generator
) -> tuple[Block, Units]:
    """Return a modality's block. Gaussian data are divided by the root of their dispersion."""
    likelihood, dispersion = modality.likelihood, modality.dispersion
    center, unit = np.zeros_like(modality.mean), np.ones_like(modality.mean)
    if likelihood.continuous:
        center = modality.mean
        if dispersion is None:
            variance = np.mean(modality.variance / modality.scale**2)
            standard = make_block(part, likelihood, center, modality.scale * np.sqrt(variance))
            dispersion = variance * paper_dispersion(standard, rng)
        unit = modality.scale * np.sqrt(dispersion)
    log_size = None if modality.log_size is None else modality.log_size[samples]
    block = make_block(part, likelihood, center, unit, log_size=log_size, dtype=np.float64)
    if likelihood.overdispersed:
        block = replace(block, shape=1 / (dispersion or null_overdispersions(block)))
    elif not likelihood.continuous:
        block = replace(block, dispersion=dispersion or 1.0)
    return block, Units(likelihood, center, unit)


def _terms(
    block: Block, design: Array, model: Model, number: int, groups: Array
) -> tuple[Array, Array, float]:
    """Return the factors' sums of squares, the covariates' shares, and the share that those leave."""
    theta = linear_predictor(block, design, model, number)
    sums = Deviances(*deviances(block, block.shape, theta, block.null_offsets()))
    n_factors = model.scores.shape[1]
    squares = term_squares(
        np.hstack([model.scores, design[:, 1:]])[block.rows],
        np.hstack([model.loadings[number], model.effects[number][:, 1:]]),
        sums.information / block.dispersion,
        np.concatenate([np.arange(n_factors), n_factors + groups]),
    )
    covariate_shares = shares(sums, np.ones(block.n_features), squares)[n_factors:]
    return squares[:n_factors], covariate_shares, 1 - covariate_shares.sum()


def _multipliers(blocks: Sequence[Block], design: Array, model: Model) -> Array:
    """Return the precision of a prior on scores that acts as the orthogonality constraint does.

    It is the constraint's Lagrange multipliers, so projection finds the training samples where they are.
    It is never weaker than a prior with the scores' own variance.
    """
    multipliers = np.zeros(2 * (model.scores.shape[1],))
    for number, block in enumerate(blocks):
        theta = linear_predictor(block, design, model, number)
        residuals = block.masked(block.likelihood.residual(block.values, theta, block.shape))
        multipliers += model.scores[block.rows].T @ residuals @ model.loadings[number] / block.dispersion
    values, vectors = np.linalg.eigh((multipliers + multipliers.T) / 2)
    return (vectors * np.maximum(values, len(design))) @ vectors.T
