"""The paper's method, and any fit without a penalty: Algorithm 1 on all the data, held dense."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import Array
from ..data.blocks import Block, Units, make_block
from ..data.source import ModalityRows
from ..likelihoods.base import PaperLikelihood
from ..parts import spread
from ..prediction.variance import deviances, shares, term_squares
from ..priors.score_model import ScoreModel
from ..problem import Modality, Problem, Progress, Settings
from ..result import ModalityResult, Parameters, Result
from .dispersion import paper_dispersion
from .losses import linear_predictor
from .model import PaperModel
from .selection import paper_fit
from .variance import sums_of_squares


def paper_result(problem: Problem, settings: Settings, progress: Progress) -> Result:
    """Estimate the dispersions, select the penalty strengths and refit."""
    modalities, samples = problem.modalities, problem.samples
    rng, prepared = np.random.default_rng([settings.seed, 1]), []
    for rows, modality in zip(problem.source.take(samples), modalities, strict=True):
        prepared.append(_prepared(rows, modality, samples, rng))
        progress("dispersion")
    blocks = [block for block, _, _ in prepared]
    design = np.column_stack([np.ones(len(samples)), problem.design.coded[samples]])
    strengths = [modality.penalty_strength for modality in modalities]
    selected = paper_fit(blocks, design, settings, strengths, progress)
    model, n_factors, results = selected.model, selected.model.scores.shape[1], []
    for number, (modality, (block, units, dispersions)) in enumerate(zip(modalities, prepared, strict=True)):
        loadings, effects, ones = model.loadings[number], model.effects[number], np.ones(block.n_features)
        noise = modality.likelihood.restored_noise({"dispersion": dispersions})
        parameters = Parameters(
            modality.likelihood,
            noise,
            effects[:, 0],
            modality.scale,
            loadings,
            0 * loadings,
            effects[:, 1:],
            0 * ones,
        )
        sums = deviances(
            block, block.shape, linear_predictor(block, design, model, number), block.null_offsets(), ones
        )[0]
        columns = np.hstack([model.scores, design[:, 1:]])[block.rows]
        squares = term_squares(columns, loadings, parameters.effects, sums.information, problem.design.groups)
        covariate_shares = shares(sums, ones, squares)[n_factors:]
        variation, together, per_factor = sums_of_squares(block, design, model, model, number)
        rest = 1 - covariate_shares.sum()
        results.append(
            ModalityResult(
                parameters.in_data_units(units),
                modality.log_size,
                rest * np.clip(per_factor / (variation or 1), 0, 1),
                covariate_shares,
                rest * float(np.clip(together / (variation or 1), 0, 1)),
                squares[:n_factors],
                float(selected.strengths[number]),
                sums.worse_than_null(ones),
            )
        )
    return Result(
        results,
        ScoreModel(_multipliers(blocks, design, model)),
        selected.path,
        selected.objective,
        selected.converged,
        saturated=bool(selected.strengths.any() and settings.structure is None)
        and n_factors == settings.n_factors,
        scores=spread(model.scores, samples, len(problem.design)) * problem.design.informed(model.structure),
        structure=model.structure,
    )


def _prepared(
    rows: ModalityRows, modality: Modality, samples: Array, rng: np.random.Generator
) -> tuple[Block, Units, Array]:
    """Return a modality's block, its units and its features' dispersions."""
    likelihood = modality.likelihood
    if not isinstance(likelihood, PaperLikelihood):
        raise ValueError(
            f"The {likelihood.name} likelihood of modality {modality.name!r} needs the default method: "
            "the paper's algorithm, which method='paper' and penalty=None run, has no place for it. Leave "
            "those out, or choose another likelihood with likelihoods=."
        )
    units = likelihood.paper_units(partial(make_block, rows), modality, partial(paper_dispersion, rng=rng))
    log_size = None if modality.log_size is None else modality.log_size[samples]
    block, dispersions = likelihood.for_paper(
        make_block(rows, units, log_size=log_size, dtype=np.float64), modality
    )
    return block, units, dispersions


def _multipliers(blocks: Sequence[Block], design: Array, model: PaperModel) -> Array:
    """Return the precision of a prior on scores that acts as the orthogonality constraint does.

    It is the constraint's Lagrange multipliers, so projection finds the training samples where they are.
    It is never weaker than a prior with the scores' own variance.
    """
    multipliers = np.zeros(2 * (model.scores.shape[1],))
    for number, block in enumerate(blocks):
        theta = linear_predictor(block, design, model, number)
        residuals = block.masked(block.family.residual(block.values, theta, block.shape))
        multipliers += model.scores[block.rows].T @ residuals @ model.loadings[number] / block.dispersion
    values, vectors = np.linalg.eigh((multipliers + multipliers.T) / 2)
    return (vectors * np.maximum(values, len(design))) @ vectors.T
