"""The refinement's updates, against formulas written out sample by sample and feature by feature."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from muon_pesca._core.blocks import Block
from muon_pesca._core.likelihoods import LIKELIHOODS
from muon_pesca._core.refinement.covariance import Separate, Shared, outer_products
from muon_pesca._core.refinement.feature_step import feature_step
from muon_pesca._core.refinement.passes import State, Task, advance, visit
from muon_pesca._core.refinement.posterior import Posterior, Samples
from muon_pesca._core.tiles import block_tiles

N, J, R = 30, 12, 2


def setting(name="gaussian", missing=0.0, n=N, spread=0.01):
    rng = np.random.default_rng(0)
    likelihood = LIKELIHOODS[name]
    means = rng.normal(scale=0.7, size=(J, 1 + R))
    theta = means[:, 0] + rng.normal(size=(n, R)) @ means[:, 1:].T
    if name == "gaussian":
        values = theta + 0.5 * rng.normal(size=theta.shape)
    else:
        mean = likelihood.mean(theta)
        values = rng.binomial(1, mean) if name == "bernoulli" else rng.poisson(mean)
    observed = (rng.random(theta.shape) >= missing).astype(np.float32)
    block = Block(
        likelihood, np.arange(n), (values * observed).astype(np.float32), observed if missing else None
    )
    posterior = Posterior(
        likelihood,
        np.arange(R),
        means,
        Shared(np.eye(1 + R), np.full((J, 1 + R), spread)),
        prior_variances=np.array([100.0, 0.5, 0.4]),
        feature_scales=rng.uniform(0.5, 2, J),
        dispersions=rng.uniform(0.2, 0.4, J) if name in ("gaussian", "negative_binomial") else np.ones(J),
    )
    return block, observed, posterior, Samples(np.ones((n, 1)), np.zeros((n, 1)), np.zeros((n, R)))


def one_pass(block, posterior, samples, **task):
    return visit(block_tiles([block], len(samples)), samples, Task([posterior], np.eye(R), **task))


def test_a_shared_covariance_is_the_inverse_of_each_features_precision():
    rng = np.random.default_rng(1)
    columns, weights, scales = rng.normal(size=(9, 3)), rng.uniform(1, 2, 5), rng.uniform(1, 2, 5)
    gram, variances = columns.T @ columns, np.array([3.0, 0.2, 0.5])
    shared = Shared.of_ridge(gram, weights, variances, scales)
    matrices = np.array(
        [np.linalg.inv(w * gram + np.diag(1 / variances) / s) for w, s in zip(weights, scales, strict=True)]
    )
    vectors, mix = rng.normal(size=(5, 3)), rng.random((4, 5))
    for covariance in (shared, Separate(matrices)):
        assert_allclose(covariance.times(vectors), np.einsum("jkl,jl->jk", matrices, vectors))
        assert_allclose(covariance.diagonal(), np.einsum("jkk->jk", matrices))
        assert_allclose(covariance.pooled(mix), np.einsum("nj,jkl->nkl", mix, matrices), atol=1e-6)
        spread = np.einsum("nk,jkl,nl->nj", columns, matrices, columns)
        assert_allclose(covariance.spread(outer_products(columns)), spread, rtol=1e-4)
        assert covariance.log_determinant() == pytest.approx(np.linalg.slogdet(matrices)[1].sum())


@pytest.mark.parametrize("missing", [0, 0.3])
def test_gaussian_scores_and_loadings_are_the_variational_posterior(missing):
    block, observed, posterior, samples = setting(missing=missing)
    offsets, loadings, weights = posterior.means[:, 0], posterior.loadings, observed / posterior.dispersions
    covariances = np.linalg.inv(
        [np.eye(R) * (1 + 0.01 * w.sum()) + (loadings.T * w) @ loadings for w in weights]
    )
    scores = np.einsum("nkl,nl->nk", covariances, (weights * (block.values - offsets)) @ loadings)
    found, totals = one_pass(block, posterior, samples)
    assert_allclose(found.scores, scores, atol=1e-3)

    columns = np.column_stack([np.ones(N), scores])
    moments = np.einsum("nk,nl->nkl", columns, columns) + np.pad(covariances, [(0, 0), (1, 0), (1, 0)])
    expected = [
        np.linalg.solve(np.tensordot(w, moments, 1) + np.diag(prior), columns.T @ (w * x))
        for w, x, prior in zip(weights.T, block.values.T, posterior.prior_precisions(), strict=True)
    ]
    assert_allclose(feature_step(posterior, totals.sums[0], adapt=False).means, expected, atol=1e-3)


def test_one_hessian_for_all_features_is_exact_on_complete_data():
    block, _, posterior, samples = setting()
    results = []
    for own in (posterior, replace(posterior, separable=True)):
        sums = one_pass(block, own, samples, with_loss=True)[1].sums[0]
        updated = feature_step(own, sums, adapt=False)
        results.append((updated.means, updated.covariance.diagonal(), sums.loss))
    for first, second in zip(*results, strict=True):
        assert_allclose(first, second, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", ["bernoulli", "poisson", "negative_binomial"])
def test_scores_lie_near_the_exact_posterior_mean(name):
    block, observed, posterior, samples = setting(name, missing=0.1, spread=0.0)
    grid = np.stack(np.meshgrid(*2 * [np.linspace(-5, 5, 101)]), axis=-1).reshape(-1, R)
    mean = block.likelihood.mean(posterior.means[:, 0] + grid @ posterior.loadings.T)
    size = 1 / posterior.dispersions
    law = {
        "bernoulli": lambda x: stats.bernoulli.logpmf(x, mean),
        "poisson": lambda x: stats.poisson.logpmf(x, mean),
        "negative_binomial": lambda x: stats.nbinom.logpmf(x, size, size / (size + mean)),
    }[name]
    densities = np.exp(
        [law(x) @ seen - (grid**2).sum(axis=1) / 2 for x, seen in zip(block.values, observed, strict=True)]
    )
    exact = densities @ grid / densities.sum(axis=1, keepdims=True)
    assert_allclose(one_pass(block, posterior, samples, n_steps=20)[0].scores, exact, atol=0.06)


def test_a_free_size_is_the_depth_that_fits_best():
    block, _, posterior, samples = setting("poisson", spread=0.0)
    block = replace(block, values=block.values * 200)
    found = one_pass(block, replace(posterior, free_size=True), samples, n_steps=30)[0]

    def loss(unknowns):
        theta = posterior.means @ [1, *unknowns[:R]] + unknowns[R]
        return np.sum(np.exp(theta) - block.values[0] * theta) + unknowns**2 @ [1, 1, 0.25] / 2

    best = optimize.minimize(loss, np.array([0, 0, 5.0]), method="Nelder-Mead", tol=1e-8).x
    assert_allclose([*found.scores[0], found.log_sizes[0, 0]], best, atol=0.01)


def test_tiles_add_up_to_the_whole():
    block, _, posterior, samples = setting("bernoulli", missing=0.2)
    halves = [
        (rows, [replace(block, rows=np.arange(15), values=block.values[rows], observed=block.observed[rows])])
        for rows in (slice(0, 15), slice(15, 30))
    ]
    whole = one_pass(block, posterior, samples, with_loss=True)
    split = visit(halves, samples, Task([posterior], np.eye(R), with_loss=True))
    assert_allclose(split[0].scores, whole[0].scores, atol=1e-5)
    assert_allclose(split[1].covariance, whole[1].covariance, atol=1e-4)
    for name, value in vars(whole[1].sums[0]).items():
        assert_allclose(getattr(split[1].sums[0], name), value, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_passes_over_gaussian_data_lower_the_objective(missing):
    block, _, posterior, samples = setting(missing=missing)
    state, objective = State([posterior], samples, np.zeros((2, R, R)), np.eye(R)), []
    tiles = block_tiles([block], N)
    for _ in range(8):
        state, value = advance(state, lambda *args: visit(tiles, *args), np.ones((N, 1), bool), adapt=False)
        objective.append(value)
    assert objective[-1] < objective[0] - 1
    assert np.diff(objective).max() < 1e-3
