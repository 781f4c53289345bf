from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from block_cases import FAMILIES, as_block, assert_valid, draw_block, patterns, planted
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from muon_pesca._core.paper.constraint import Constraint
from muon_pesca._core.paper.jacobi import disjoint_pairs, penalty_rotation
from muon_pesca._core.paper.model import PaperModel
from muon_pesca._core.paper.penalties import GDP, PENALTIES, make_penalty
from muon_pesca._core.paper.solver import Solver
from muon_pesca._core.paper.starts import start_model


def equation_2(blocks, design, model, penalty, strength):
    total = 0.0
    strengths = np.broadcast_to(strength, len(blocks))
    for block, loadings, effects, weight in zip(
        blocks, model.loadings, model.effects, strengths, strict=True
    ):
        theta = (design @ effects.T + model.scores @ loadings.T)[block.rows]
        if block.log_size is not None:
            theta += block.log_size[:, None]
        loss = block.likelihood.loss(block.values, theta, block.shape)
        loss -= block.likelihood.least_loss(block.values, block.shape)
        total += block.masked(loss).sum() / block.dispersion
        if penalty is not None:
            total += weight * np.sqrt(len(loadings)) * penalty.value(np.linalg.norm(loadings, axis=0)).sum()
    return total


@pytest.mark.parametrize("accelerated", [False, True])
@pytest.mark.parametrize("penalty", [*PENALTIES, None])
@pytest.mark.parametrize("likelihood", FAMILIES)
@settings(max_examples=2, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 10_000),
    n_samples=st.integers(6, 25),
    width=st.integers(1, 12),
    strength=st.floats(0.01, 5),
    missing=st.sampled_from([0, 0.3]),
    init=st.sampled_from(["svd", "random"]),
)
def test_the_objective_falls_until_nothing_is_left_to_gain(
    likelihood, penalty, accelerated, seed, n_samples, width, strength, missing, init
):
    rng = np.random.default_rng(seed)
    first, second = planted(rng, [[1, 1], [1, 0], [0, 1]], [width, 8], n_samples)
    second[0] = np.nan
    blocks = [draw_block(rng, first, likelihood, missing), draw_block(rng, second, "gaussian", missing)]
    blocks[1] = replace(blocks[1], dispersion=0.7)
    design = np.column_stack([np.ones(n_samples), rng.standard_normal(n_samples)])
    penalty = make_penalty(penalty)
    start = start_model(blocks, design, 4, rng, init=init)

    model, objective, converged = Solver(blocks, design, penalty, accelerated=accelerated).solve(
        start, strength, tol=0, max_iter=12
    )

    assert_valid(model, design)
    assert (np.diff(objective) <= 0).all()
    assert objective[0] == pytest.approx(equation_2(blocks, design, start, penalty, strength))
    assert objective[-1] == pytest.approx(equation_2(blocks, design, model, penalty, strength))
    # A step that rises is refused, so a faulty step would show as a stop while still falling.
    starts_at_the_svd = likelihood == "gaussian" and penalty is None and len(objective) == 1
    if converged and not starts_at_the_svd and objective[-1] > 1e-9:
        assert objective[-1] == pytest.approx(objective[-2], rel=1e-6, abs=1e-6)


def test_poisson_backtracks_where_the_papers_step_would_rise():
    counts = np.random.default_rng(0).poisson(50, (10, 4)).astype(float)
    # At theta = 0, rho is 1, and the paper's step would go to theta = 49.
    start = PaperModel(np.zeros((10, 0)), [np.zeros((4, 0))], [np.zeros((4, 1))])
    solution = Solver([as_block(counts, "poisson")], np.ones((10, 1))).solve(start, tol=1e-14, max_iter=200)
    assert (np.diff(solution.objective) <= 0).all()
    assert_allclose(solution.model.effects[0][:, 0], np.log(counts.mean(axis=0)), atol=1e-6)


def test_acceleration_gets_lower_in_fewer_iterations_and_single_precision_agrees():
    truth, design, solutions = [[1, 1], [1, 0], [0, 1]], np.ones((60, 1)), []
    for dtype, accelerated in [(np.float64, False), (np.float64, True), (np.float32, True)]:
        rng = np.random.default_rng(0)
        blocks = [draw_block(rng, t, "gaussian", 0.2, dtype) for t in planted(rng, truth, [50, 40], 60)]
        solver = Solver(blocks, design, GDP(), accelerated=accelerated)
        solutions.append(solver.solve(start_model(blocks, design, 6, rng), 8, tol=1e-7, max_iter=500))
    plain, fast, single = solutions
    assert fast.objective[-1] <= plain.objective[-1] * (1 + 1e-6)
    assert len(fast.objective) < len(plain.objective) / 2
    assert patterns(fast.model.structure) == patterns(truth)
    assert_allclose(single.model.group_norms, fast.model.group_norms, rtol=1e-3)


@pytest.mark.parametrize("kind", ["full", "repeated", "zero", "design"])
def test_nearest_scores_are_the_polar_factor_whatever_the_rank(kind):
    rng = np.random.default_rng(0)
    design, matrix = np.column_stack([np.ones(9), np.arange(9), np.zeros(9)]), rng.standard_normal((9, 3))
    matrix = {"full": matrix, "repeated": matrix[:, [0, 0, 1]], "zero": 0 * matrix, "design": design}[kind]
    scores = Constraint(design).nearest(matrix)
    free = matrix - design @ np.linalg.lstsq(design, matrix)[0]
    assert_allclose(scores.T @ scores, np.eye(3), atol=1e-12)
    assert_allclose(design.T @ scores, 0, atol=1e-12)
    assert np.trace(scores.T @ free) == pytest.approx(np.linalg.norm(free, "nuc"), abs=1e-10)


@pytest.mark.parametrize("n", [0, 1, 2, 7, 8])
def test_rounds_hold_every_pair_once_and_no_factor_twice(n):
    rounds = list(disjoint_pairs(n))
    assert sorted(pair for pairs in rounds for pair in zip(*pairs, strict=True)) == [
        *combinations(range(n), 2)
    ]
    assert all(len({*first, *second}) == 2 * len(first) for first, second in rounds)


@pytest.mark.parametrize("name", PENALTIES)
def test_rotation_finds_a_hidden_structure(name):
    rng = np.random.default_rng(0)
    truth = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1], [1, 0, 0], [0, 0, 1]])
    mixing = np.linalg.qr(rng.standard_normal((5, 5)))[0]
    mixed = [30 * np.linalg.qr(rng.standard_normal((20, 5)))[0] * column @ mixing for column in truth.T]
    grams, rotation = np.array([loadings.T @ loadings for loadings in mixed]), np.eye(5)
    for _ in range(20):
        rotation = rotation @ penalty_rotation(rotation.T @ grams @ rotation, make_penalty(name), np.ones(3))
    structure = np.column_stack([np.linalg.norm(loadings @ rotation, axis=0) > 0.1 for loadings in mixed])
    assert patterns(structure) == patterns(truth)
