"""The paper's method, and any fit without a penalty: Algorithm 1 on all the data, held dense."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import Array
from ..data.blocks import Block, make_block
from ..finish import Estimate, ModalityEstimate
from ..likelihoods import Units
from ..prediction.variance import Deviances, deviances, shares, term_squares
from ..problem import Modality, Part, Problem, Progress, Settings
from ..result import ScoreModel
from .dispersion import paper_dispersion
from .losses import linear_predictor
from .model import Model
from .selection import paper_fit
from .variance import published_variance


def paper_estimate(problem: Problem, settings: Settings, progress: Progress) -> Estimate:
    """Estimate the dispersions, select the penalty strengths and refit."""
    modalities, samples = problem.modalities, problem.samples
    rng = np.random.default_rng([settings.seed, 1])
    blocks, units, dispersions = [], [], []
    for part, modality in zip(problem.source.take(samples), modalities, strict=True):
        block, own, noise = _prepared(part, modality, samples, rng)
        blocks.append(block)
        units.append(own)
        dispersions.append(noise)
        progress("dispersion")
    design = np.column_stack([np.ones(len(samples)), problem.covariates[samples]])
    selected = paper_fit(
        blocks, design, settings, [modality.penalty_strength for modality in modalities], progress
    )
    model, n_samples = selected.model, problem.source.n_samples
    variance = published_variance(blocks, design, model)
    estimates, squares = [], []
    for number, (block, modality) in enumerate(zip(blocks, modalities, strict=True)):
        own_squares, covariate_shares, rest, worse = _terms(
            block, design, model, number, problem.covariate_groups
        )
        squares.append(own_squares)
        estimates.append(
            ModalityEstimate(
                units=units[number],
                effects=model.effects[number],
                loadings=model.loadings[number],
                loading_variances=np.zeros_like(model.loadings[number]),
                dispersions=dispersions[number],
                log_size=np.zeros(n_samples) if modality.log_size is None else modality.log_size,
                factor_shares=rest * np.clip(variance.per_factor[:, number], 0, 1),
                covariate_shares=covariate_shares,
                total_share=rest * float(np.clip(variance.total[number], 0, 1)),
                penalty_strength=float(selected.strengths[number]),
                worse_than_null=worse,
            )
        )
    scores = np.zeros((n_samples, model.scores.shape[1]))
    scores[samples] = model.scores
    scores *= np.column_stack([modality.coverage > 0 for modality in modalities]) @ model.structure.T
    return Estimate(
        scores=scores,
        score_model=ScoreModel(_multipliers(blocks, design, model)),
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
) -> tuple[Block, Units, Array]:
    """Return a modality's block, its units and its features' dispersions."""
    likelihood = modality.likelihood
    units = likelihood.paper_units(partial(make_block, part), modality, partial(paper_dispersion, rng=rng))
    log_size = None if modality.log_size is None else modality.log_size[samples]
    block = make_block(part, units, log_size=log_size, dtype=np.float64)
    block, dispersions = likelihood.for_paper(block, modality)
    return block, units, dispersions


def _terms(
    block: Block, design: Array, model: Model, number: int, groups: Array
) -> tuple[Array, Array, float, bool]:
    """Return the factors' sums of squares, the covariates' shares, what those leave, and a failure flag."""
    theta = linear_predictor(block, design, model, number)
    sums = Deviances(
        *deviances(block, block.shape, theta, block.null_offsets(), np.ones(block.n_features))[0]
    )
    n_factors = model.scores.shape[1]
    squares = term_squares(
        np.hstack([model.scores, design[:, 1:]])[block.rows],
        np.hstack([model.loadings[number], model.effects[number][:, 1:]]),
        sums.information / block.dispersion,
        np.concatenate([np.arange(n_factors), n_factors + groups]),
    )
    covariate_shares = shares(sums, np.ones(block.n_features), squares)[n_factors:]
    return (
        squares[:n_factors],
        covariate_shares,
        1 - covariate_shares.sum(),
        sums.worse_than_null(np.ones(block.n_features)),
    )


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
