"""The marginal likelihood, its rotation and the null distributions, against direct computation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from muon_pesca._core.refinement.chance import Residual, chance_correlation, noise_edge
from muon_pesca._core.refinement.completion import common_scores
from muon_pesca._core.refinement.evidence import Evidence, basis_of
from muon_pesca._core.refinement.independence import Independence
from muon_pesca._core.refinement.marginal import Marginal
from muon_pesca._core.refinement.scores import Scores
from muon_pesca._core.refinement.sharing import confirm, joining
from muon_pesca._core.refinement.spectrum import leading

N = 80
PATTERN = np.array([[1, 1], [1, 0], [0, 1]], dtype=bool)


def evidence_of(data, rows=None):
    ones = np.ones((len(data), 1))
    rows = np.arange(len(data)) if rows is None else rows
    return Evidence(
        rows, data.astype(np.float32), ones, np.ones(data.shape[1]), ones, basis_of(ones), ones[:, :0]
    )


def study(seed=0, pattern=PATTERN):
    rng = np.random.default_rng(seed)
    scores = stats.zscore(rng.normal(size=(N, len(pattern))))
    data = [
        (scores * active) @ rng.normal(size=(len(pattern), 150)) + rng.normal(size=(N, 150))
        for active in pattern.T
    ]
    return scores, data, rng


def test_the_loss_is_the_likelihood_of_the_features():
    scores, data, _ = study()
    marginal = Marginal.of(
        [evidence_of(each) for each in data], Scores.certain(scores, 2), np.full(2, 150), PATTERN
    )
    direct = 0
    for each, variances in zip(data, marginal.variances, strict=True):
        covariance = np.eye(N) + (scores * variances) @ scores.T
        direct += (
            stats.norm.logpdf(each).sum() - stats.multivariate_normal(cov=covariance).logpdf(each.T).sum()
        )
    independence = Independence(N, N)
    found = marginal._loss(PATTERN, independence) - independence.loss(marginal.correlation, PATTERN)
    assert found == pytest.approx(direct, rel=1e-5)
    assert_allclose(marginal.variances, PATTERN.T, atol=0.3)
    assert_allclose(marginal.ratios()[~PATTERN], 1, atol=0.35)


def test_the_rotation_unmixes_factors_that_correlate_by_chance():
    scores, data, rng = study(3)
    mixed = np.linalg.qr(scores @ rng.normal(size=(3, 3)))[0]
    everywhere = np.ones_like(PATTERN)
    marginal = Marginal.of(
        [evidence_of(each) for each in data], Scores.certain(mixed, 2), np.full(2, 150), everywhere
    )
    assert (marginal.ratios() > 1.5).all()
    rotated = marginal.rotated(everywhere, Independence(N, N))
    match = np.abs(np.corrcoef(scores.T, rotated.scores.means.T)[:3, 3:])
    assert match.max(axis=1).min() > 0.98
    assert ((rotated.ratios() > 1.5)[match.argmax(axis=1)] == PATTERN).all()


def test_the_slope_of_the_independence_penalty_is_its_derivative():
    rng = np.random.default_rng(0)
    correlation, independence = np.corrcoef(rng.normal(size=(3, 12))), Independence(60, 100)

    def loss(row, column, amount):
        transform = np.eye(3)
        transform[row, column] = amount
        moment = transform.T @ correlation @ transform
        return independence.loss(moment / np.sqrt(np.outer(*2 * [np.diag(moment)])), PATTERN)

    slopes = independence.derivatives(correlation, PATTERN)[0]
    for row, column in zip(*np.nonzero(1 - np.eye(3)), strict=True):
        numerical = (loss(row, column, 1e-6) - loss(row, column, -1e-6)) / 2e-6
        assert slopes[row, column] == pytest.approx(numerical, rel=1e-5)


def test_the_weight_tells_orthogonal_from_independent_from_correlated_factors():
    rng = np.random.default_rng(0)
    independent, structure = rng.normal(size=(2000, 20)), np.repeat(np.eye(2, dtype=bool), 10, axis=0)
    correlated = independent + rng.normal(size=(6, 20))[rng.integers(6, size=2000)]
    weights = [
        Independence.estimate(Scores.certain(means, 2), structure).weight / 2000
        for means in (np.linalg.qr(independent)[0], independent, correlated)
    ]
    assert weights[0] > 50 and 0.6 < weights[1] < 1.6 and weights[2] < 0.1


def test_noise_reaches_its_edges_about_as_often_as_they_say():
    rng = np.random.default_rng(0)
    tops = np.array([np.linalg.norm(rng.normal(size=(40, 25)), 2) ** 2 for _ in range(2000)])
    assert np.mean(tops > noise_edge(40, 25)) < 0.003 and np.quantile(tops, 0.99) > 0.9 * noise_edge(40, 25)
    angles = [
        linalg.subspace_angles(rng.normal(size=(50, 4)), rng.normal(size=(50, 7))).min() for _ in range(2000)
    ]
    assert 0.002 < np.mean(np.cos(angles) ** 2 > chance_correlation(4, 7, 50)) < 0.02


@pytest.mark.parametrize("shape", [(30, 50), (500, 20), (450, 430)])
def test_leading_components_are_those_of_the_svd(shape):
    rng = np.random.default_rng(0)
    matrix = (rng.normal(size=(shape[0], 3)) * [3, 2, 1]) @ rng.normal(size=(3, shape[1])) + rng.normal(
        size=shape
    )
    values, vectors = leading(matrix.astype(np.float32), 3, rng)
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    assert_allclose(values, singular[:3] ** 2, rtol=1e-4)
    assert_allclose(np.abs(np.sum(vectors * left[:, :3], axis=0)), 1, atol=1e-4)


def test_copies_of_a_feature_count_once_and_let_no_random_factor_in():
    rng = np.random.default_rng(0)
    evidence = evidence_of(np.tile(rng.normal(size=(N, 10)), 100))
    residual = Residual.of(evidence, np.zeros((N, 0)))
    assert 7 < residual.effective_features < 13
    assert not joining(evidence, residual, rng.normal(size=(N, 300))).any()
    assert joining(evidence, residual, evidence.data[:, :1].astype(float)).all()


def test_only_real_sharing_is_confirmed():
    scores, data, rng = study()
    # The second factor is a compromise between the two distinct ones.
    claimed = Scores.certain(np.column_stack([scores[:, 0], scores[:, 1] + scores[:, 2]]), 2)
    strengths = np.array([[1.0, 1.0], [2.0, 1.0]])
    found, structure = confirm(
        [evidence_of(each) for each in data], claimed, np.ones((2, 2), bool), strengths, rng
    )
    assert structure.tolist() == [[True, True], [True, False]]
    assert np.corrcoef(found.means[:, 1], scores[:, 1])[0, 1] > 0.95


def test_copies_of_a_factor_on_different_samples_become_one():
    scores, data, rng = study(pattern=np.ones((2, 2), dtype=bool))
    evidence = [
        evidence_of(each[rows], rows)
        for each, rows in zip(data, (np.arange(60), np.arange(20, N)), strict=True)
    ]
    found = common_scores(evidence, np.array([2, 2]), np.ones((N, 1)), 10, rng)
    assert found.shape[1] == 2
    assert linalg.subspace_angles(found, scores).max() < 0.15
