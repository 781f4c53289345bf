"""The solver's algebra gives the iterates of Algorithm 1 as it is printed."""

from dataclasses import replace

import numpy as np
import pytest
from block_cases import draw_block, planted
from numpy.testing import assert_allclose

from muon_pesca._core.paper.model import PaperModel
from muon_pesca._core.paper.path import Path, Stage
from muon_pesca._core.paper.penalties import GDP
from muon_pesca._core.paper.solver import Solver
from muon_pesca._core.paper.starts import start_model

N_SAMPLES = 60


def study(n_features, missing):
    """A Gaussian block that some samples lack, beside a binary one, with a covariate."""
    rng = np.random.default_rng(0)
    first, second = planted(rng, [[1, 1], [1, 0], [1, 0]], [n_features, 20], N_SAMPLES)
    first[:4] = np.nan
    gaussian = replace(draw_block(rng, first, "gaussian", missing), dispersion=0.7)
    design = np.column_stack([np.ones(N_SAMPLES), rng.standard_normal(N_SAMPLES)])
    return [gaussian, draw_block(rng, second, "bernoulli", missing)], design, rng


def thetas(model, design):
    return design @ np.vstack(model.effects).T + model.scores @ np.vstack(model.loadings).T


def printed_iteration(blocks, design, model, strengths):
    """Form the working data in full, and update the effects, the scores and the loadings from them."""
    rhos = [1, 0.25]
    effects, centred, target = [], [], 0
    for at, (block, rho) in enumerate(zip(blocks, rhos, strict=True)):
        working = design @ model.effects[at].T + model.scores @ model.loadings[at].T
        theta = working[block.rows]
        mean = theta if at == 0 else 1 / (1 + np.exp(-theta))
        working[block.rows] += block.masked(block.values - mean) / rho
        effects.append(np.linalg.lstsq(design, working)[0].T)
        centred.append(working - design @ effects[at].T)
        target += rho / block.dispersion * centred[at] @ model.loadings[at]
    left, _, right = np.linalg.svd(target, full_matrices=False)
    scores, loadings = left @ right, []
    for at, (block, rho) in enumerate(zip(blocks, rhos, strict=True)):
        free = centred[at].T @ scores
        slopes = 1 / (1 + np.linalg.norm(model.loadings[at], axis=0))
        thresholds = strengths[at] * np.sqrt(block.n_features) * slopes * block.dispersion / rho
        loadings.append(free * np.maximum(1 - thresholds / np.linalg.norm(free, axis=0), 0))
    alive = np.vstack(loadings).any(axis=0)
    return PaperModel(scores[:, alive], [matrix[:, alive] for matrix in loadings], effects)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_iterates_are_the_printed_ones_while_groups_and_factors_die(missing):
    blocks, design, rng = study(150, missing)
    start = expected = start_model(blocks, design, 8, rng)
    for _ in range(30):
        expected = printed_iteration(blocks, design, expected, [20, 5])

    model = Solver(blocks, design, GDP()).solve(start, [20, 5], tol=0, max_iter=30).model

    assert 0 < model.scores.shape[1] < 8 and not model.structure.all()
    assert np.array_equal(model.structure, expected.structure)
    assert_allclose(thetas(model, design), thetas(expected, design), atol=1e-8)


def test_the_path_takes_the_printed_iterates_on_a_wide_block():
    blocks, design, rng = study(4000, 0)
    path, strengths = Path(blocks, design, GDP(), rng), np.array([1.0, 1.0])
    start = expected = start_model(path.training, design, 5, rng)
    for _ in range(20):
        expected = printed_iteration(path.training, design, expected, strengths)

    stage = Stage("all", np.array([True, True]), [strengths])
    best, _ = path.walk(stage, start, lambda stage: None, tol=0, max_iter=20)

    assert_allclose(thetas(best.model, design), thetas(expected, design), atol=1e-8)
