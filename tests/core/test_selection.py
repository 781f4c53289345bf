from dataclasses import replace

import numpy as np
import pytest
from block_cases import FAMILIES, as_block, assert_valid, draw_block, patterns, planted
from numpy.testing import assert_allclose

from muon_pesca._core.paper.penalties import PENALTIES
from muon_pesca._core.paper.selection import paper_fit, start_fit
from muon_pesca._core.problem import Settings

TRUTH = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1], [1, 0, 0], [0, 0, 1]], dtype=bool)
both = pytest.mark.parametrize("fit", [paper_fit, start_fit])


def simulated(likelihoods=("gaussian",) * 3, size=1.0, n_samples=60):
    rng = np.random.default_rng(1)
    thetas = planted(rng, TRUTH, [80, 60, 40], n_samples, size)
    blocks = [draw_block(rng, *pair, dtype=np.float32) for pair in zip(thetas, likelihoods, strict=True)]
    return blocks, thetas


def run(fit, blocks, strengths=None, design=None, **options):
    if design is None:
        design = np.ones((1 + max(block.rows[-1] for block in blocks), 1))
    settings = Settings(**{"n_factors": 8} | options)
    selected = fit(blocks, design, settings, strengths or [None] * len(blocks), lambda stage: None)
    assert_valid(selected.model, design)
    return selected


def relative_error(model, thetas):
    truth = np.hstack(thetas)
    return np.sum((model.scores @ np.vstack(model.loadings).T - truth) ** 2) / np.sum(truth**2)


@both
@pytest.mark.parametrize("options", [{}, {"penalty": "lq"}, {"init": "random"}], ids=str)
def test_finds_the_ranks(fit, options):
    blocks, thetas = simulated()
    selected = run(fit, blocks, tol=1e-5, **options)
    assert patterns(selected.model.structure) == patterns(TRUTH)
    assert relative_error(selected.model, thetas) < 0.05


@both
def test_lasso_finds_the_signal(fit):
    blocks, thetas = simulated()
    assert relative_error(run(fit, blocks, penalty="lasso").model, thetas) < 0.15


@both
@pytest.mark.parametrize("likelihoods", [("gaussian",) * 3, ("gaussian", "bernoulli", "binomial")])
def test_finds_nothing_in_noise(fit, likelihoods):
    selected = run(fit, simulated(likelihoods, size=0)[0], max_iter=20)
    assert selected.model.scores.shape == (60, 0)


def test_short_path_finds_the_ranks_of_mixed_types():
    blocks, _ = simulated(("gaussian", "bernoulli", "binomial"), n_samples=150)
    assert patterns(run(start_fit, blocks).model.structure) == patterns(TRUTH)


def test_paper_selects_each_likelihood_in_turn_on_its_own_entries():
    selected = run(paper_fit, simulated(("gaussian", "poisson", "bernoulli"), 0.6)[0], max_iter=8)
    assert [*dict.fromkeys(step.stage for step in selected.path)] == ["bernoulli", "poisson", "gaussian"]
    for position, (stage, top) in enumerate([("gaussian", 500), ("poisson", 100), ("bernoulli", 100)]):
        steps = [step for step in selected.path if (step.stage, step.modality) == (stage, position)]
        assert_allclose([step.penalty_strength for step in steps], np.geomspace(1, top, 30)[: len(steps)])
        (chosen,) = (step for step in steps if step.selected)
        assert chosen.error == min(step.error for step in steps)
        assert chosen.penalty_strength == selected.strengths[position]


@both
def test_given_strengths_are_kept(fit):
    blocks, _ = simulated()
    partly = run(fit, blocks, [None, 1e4, None])
    assert {step.penalty_strength for step in partly.path if step.modality == 1} == {1e4}
    assert partly.model.structure.any(axis=0).tolist() == [True, False, True]
    wholly = run(fit, blocks, [9, 8, 7])
    assert (wholly.path, wholly.strengths.tolist()) == ([], [9, 8, 7])
    assert wholly.converged or fit is start_fit
    assert patterns(wholly.model.structure) == patterns(TRUTH)


@both
@pytest.mark.parametrize(("n_samples", "widths"), [(30, (40, 9)), (450, (40, 9)), (450, (5, 3))])
def test_without_a_penalty_it_is_the_svd_of_the_weighted_blocks(fit, n_samples, widths):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(n_samples), rng.standard_normal(n_samples)])
    data = [rng.standard_normal((n_samples, width)) + 3 * design[:, 1:] + 5 for width in widths]
    blocks = [as_block(data[0], dispersion=4.0), as_block(data[1])]
    selected = run(fit, blocks, design=design, penalty=None, n_factors=4)

    joined = np.hstack([data[0] / 2, data[1]])
    effects = np.linalg.lstsq(design, joined)[0]
    left, singular, right = np.linalg.svd(joined - design @ effects, full_matrices=False)
    model = selected.model
    signs = np.sign(np.diag(left[:, :4].T @ model.scores))
    assert_allclose(model.scores * signs, left[:, :4], atol=1e-8)
    loadings = np.vstack([model.loadings[0] / 2, model.loadings[1]])
    assert_allclose(loadings * signs, right[:4].T * singular[:4], atol=1e-8)
    assert_allclose(np.vstack([model.effects[0] / 2, model.effects[1]]), effects.T, atol=1e-8)
    assert selected.converged and not selected.path


@both
@pytest.mark.parametrize("strengths", [None, [2, 2, 2]])
def test_a_fixed_structure_is_kept_and_fitted(fit, strengths):
    blocks, thetas = simulated()
    selected = run(fit, blocks, strengths, structure=TRUTH)
    assert np.array_equal(selected.model.structure, TRUTH)
    assert relative_error(selected.model, thetas) < 0.04
    assert (selected.path, selected.strengths.tolist()) == ([], strengths or [0, 0, 0])


@both
def test_no_factor_is_spent_on_a_covariate(fit):
    blocks, _ = simulated(size=0)
    design = np.column_stack([np.ones(60), np.resize([1, -1], 60)])
    blocks = [replace(block, values=block.values + np.float32(2 * design[:, 1:])) for block in blocks]
    model = run(fit, blocks, design=design, max_iter=50).model
    assert model.scores.shape[1] == 0
    assert_allclose(np.vstack(model.effects)[:, 1], 2, atol=0.5)


@both
@pytest.mark.parametrize("likelihood", FAMILIES)
@pytest.mark.parametrize(("n_samples", "widths"), [(3, (1, 5)), (2, (1,)), (12, (1, 1))])
def test_tiny_problems_give_a_valid_model(fit, likelihood, n_samples, widths):
    rng = np.random.default_rng(0)
    blocks = [draw_block(rng, np.zeros((n_samples, width)), likelihood, dtype=np.float32) for width in widths]
    for penalty in [*PENALTIES, None]:
        selected = run(fit, blocks, penalty=penalty, n_factors=min(n_samples - 1, sum(widths)), max_iter=5)
        assert np.isfinite(selected.objective).all()


@both
def test_more_factors_than_the_data_have_rank(fit):
    (theta,) = planted(np.random.default_rng(0), [[1]], [20], 30, size=5)
    assert relative_error(run(fit, [as_block(theta)], penalty=None).model, [theta]) < 1e-20
    assert run(fit, [as_block(theta)]).model.scores.shape[1] == 1
