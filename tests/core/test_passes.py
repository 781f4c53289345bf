"""The passes and their objective, against formulas written out sample by sample and feature by feature."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from studies import N_TRIALS, fitted, join, modalities

from benchmarks.simulations import study
from muon_pesca._core import tiles
from muon_pesca._core.data.blocks import Block
from muon_pesca._core.data.design import Covariate, Design
from muon_pesca._core.data.sweep import InMemory
from muon_pesca._core.gamma import Gamma
from muon_pesca._core.likelihoods import LIKELIHOODS
from muon_pesca._core.likelihoods.binomial import BinomialNoise
from muon_pesca._core.likelihoods.count_noise import GivenOverdispersion, PoissonNoise
from muon_pesca._core.likelihoods.gaussian_noise import GaussianNoise
from muon_pesca._core.prediction.projection import SampleDesign, place
from muon_pesca._core.priors import Effects, NormalScores
from muon_pesca._core.priors.coefficients import Fixed
from muon_pesca._core.priors.normal_loadings import NormalLoadings
from muon_pesca._core.priors.score_model import ScoreModel
from muon_pesca._core.variational.passes import Passes
from muon_pesca._core.variational.sample_step import expand
from muon_pesca._core.variational.state import Posterior, SampleState, State

N, J, R = 30, 12, 2
KINDS = ["gaussian", "bernoulli", "binomial", "poisson", "negative_binomial", "ordinal"]


def setting(name="gaussian", missing=0.0, spread=0.01):
    rng = np.random.default_rng(0)
    likelihood = LIKELIHOODS[name]
    means = rng.normal(scale=0.7, size=(1 + R, J)).astype(np.float32)
    theta = means[0] + rng.normal(size=(N, R)) @ means[1:]
    dispersions = rng.uniform(0.2, 0.4, J)
    if name == "gaussian":
        values, noise = theta + 0.5 * rng.normal(size=theta.shape), GaussianNoise(dispersions, np.ones(J))
    else:
        values = (
            rng.binomial(1, likelihood.mean(theta)) if name == "bernoulli" else rng.poisson(np.exp(theta))
        )
        noise = {
            "poisson": PoissonNoise(np.ones(J), np.ones(J)),
            "negative_binomial": GivenOverdispersion(dispersions, np.ones(J)),
        }.get(name, BinomialNoise(np.ones(J)))
    observed = (rng.random(theta.shape) >= missing).astype(np.float32)
    block = Block(
        likelihood, np.arange(N), (values * observed).astype(np.float32), observed if missing else None
    )
    variances = np.full((1 + R, J), spread, np.float32)
    posterior = Posterior(
        noise,
        np.arange(R),
        Effects(means[:1], variances[:1], 2.0),
        Effects.zeros(np.ones(0, bool), J),
        NormalLoadings(means[1:], variances[1:], np.array([0.5, 0.4]), rng.uniform(0.5, 2, J)),
        [],
        np.ones(J, np.float32),
        np.zeros(J),
    )
    design = Design.of(np.ones((N, 1), bool))
    state = State([posterior], SampleState.unscored(design, [None], R), NormalScores.standard(design, R))
    return block, observed, state, Passes(InMemory([block], N), design, lambda stage: None)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_gaussian_scores_and_loadings_are_the_variational_posterior(missing):
    block, observed, state, passes = setting(missing=missing)
    (posterior,) = state.posteriors
    offsets, loadings, weights = (
        posterior.means[0],
        posterior.means[1:].T,
        observed * posterior.noise.precisions,
    )
    hessians = np.array([np.eye(R) * (1 + 0.01 * w.sum()) + (loadings.T * w) @ loadings for w in weights])
    scores = np.linalg.solve(hessians, ((weights * (block.values - offsets)) @ loadings)[..., None])[..., 0]
    variances = 1 / np.einsum("nkk->nk", hessians)
    actual = passes.advance(state)[0]
    assert_allclose(actual.samples.scores, scores, atol=1e-3)
    assert_allclose(actual.samples.variances, variances, rtol=1e-3)

    columns = np.column_stack([np.ones(N), scores])
    priors = np.vstack([np.full(J, 0.5), posterior.loadings.precisions]).T
    expected = [
        np.linalg.solve((columns.T * w) @ columns + np.diag(prior + [0, *w @ variances]), columns.T @ (w * x))
        for w, x, prior in zip(weights.T, block.values.T, priors, strict=True)
    ]
    assert_allclose(actual.posteriors[0].means.T, expected, atol=5e-3)


def test_one_hessian_for_all_features_is_exact_on_complete_data():
    _, _, state, passes = setting()
    even = replace(state, posteriors=[replace(state.posteriors[0], even=True)])
    first, second = (passes.advance(start)[0].posteriors[0] for start in (state, even))
    assert_allclose(first.means, second.means, atol=1e-4)
    assert_allclose(first.moments, second.moments, atol=1e-4)


@pytest.mark.parametrize("name", ["bernoulli", "poisson", "negative_binomial"])
def test_scores_lie_near_the_exact_posterior_mean(name):
    block, observed, state, passes = setting(name, missing=0.1, spread=0.0)
    (posterior,) = state.posteriors
    grid = np.stack(np.meshgrid(*2 * [np.linspace(-5, 5, 101)]), axis=-1).reshape(-1, R)
    mean, size = (
        block.likelihood.mean(posterior.means[0] + grid @ posterior.means[1:]),
        1 / posterior.noise.dispersions,
    )
    law = {
        "bernoulli": lambda x: stats.bernoulli.logpmf(x, mean),
        "poisson": lambda x: stats.poisson.logpmf(x, mean),
        "negative_binomial": lambda x: stats.nbinom.logpmf(x, size, size / (size + mean)),
    }[name]
    densities = np.exp(
        [law(x) @ seen - (grid**2).sum(axis=1) / 2 for x, seen in zip(block.values, observed, strict=True)]
    )
    actual = place(
        passes.sweep,
        {"a": posterior},
        ScoreModel(np.eye(R)),
        {},
        state.samples,
        SampleDesign(np.zeros((N, 0)), np.ones((N, 1)), np.zeros(N, int), None),
    ).samples.scores
    assert_allclose(actual, densities @ grid / densities.sum(axis=1, keepdims=True), atol=0.06)


def test_the_gaussian_objective_is_minus_the_evidence_lower_bound():
    block, observed, state, passes = setting(missing=0.2)
    state = passes.advance(state)[0]
    (posterior,), samples, prior, rng = (
        state.posteriors,
        state.samples,
        state.score_prior,
        np.random.default_rng(1),
    )
    scores = stats.norm(samples.scores, np.sqrt(samples.variances))
    coefficients = stats.norm(posterior.means, np.sqrt(posterior.moments[: 1 + R]))
    precisions = stats.gamma(2.5 + R / 2, scale=1 / ((2.5 + R / 2) * posterior.loadings.scales))
    z, b, p = (
        law.rvs((4000, *shape), rng)
        for law, shape in ((scores, (N, R)), (coefficients, (1 + R, J)), (precisions, (J,)))
    )
    squares = (block.values - b[:, :1] - z @ b[:, 1:]) ** 2 * observed * posterior.noise.precisions
    terms = [
        squares / 2,
        scores.logpdf(z) - stats.norm.logpdf(z, prior.means, prior.variances[0] ** 0.5),
        coefficients.logpdf(b),
        -stats.norm.logpdf(b[:, 0], 0, posterior.offsets.width**0.5),
        -stats.norm.logpdf(b[:, 1:], 0, np.sqrt(posterior.loadings.widths[:, None] / p[:, None])),
        precisions.logpdf(p) - stats.gamma.logpdf(p, 2.5, scale=1 / 2.5),
    ]
    assert passes.advance(state)[1] == pytest.approx(sum(term.sum() for term in terms) / 4000, abs=0.5)


def test_a_gamma_priors_cost_is_minus_the_log_evidence():
    prior, counts, squares = Gamma(3.0, 0.5), np.array([7.0]), np.array([9.0])
    density = stats.gamma(3.0, scale=1 / 1.5).pdf
    evidence = integrate.quad(lambda p: density(p) * p**3.5 * np.exp(-4.5 * p), 0, np.inf)[0]
    variances = prior.variances(counts, squares)
    assert prior.cost(counts, variances) + 4.5 / variances[0] == pytest.approx(-np.log(evidence))


@pytest.mark.parametrize("shape", [3, 30])
def test_the_gamma_prior_is_recovered(shape):
    rng = np.random.default_rng(0)
    squares = rng.chisquare(40, 20_000) / rng.gamma(shape, 1 / (shape * 5), 20_000)
    actual = Gamma.fitted(np.full(20_000, 40.0), squares)
    assert (actual.shape, actual.variance) == pytest.approx((shape, 5), rel=0.15)


@pytest.mark.parametrize("name", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("burst", [1, 7])
def test_the_loss_of_counts_in_bursts_is_scipys_of_the_bursts(name, burst):
    block, observed, state, _ = setting(name, missing=0.2, spread=0.0)
    (posterior,), samples = state.posteriors, replace(state.samples, variances=np.zeros((N, R), np.float32))
    noise, read = (
        replace(posterior.noise, bursts=np.full(J, burst)),
        replace(block, values=burst * block.values),
    )

    def both(log_means):
        means, alpha = np.exp(log_means), noise.dispersions
        law = stats.poisson(means) if name == "poisson" else stats.nbinom(1 / alpha, 1 / (1 + alpha * means))
        shifted = replace(posterior, noise=noise, offsets=Fixed.exactly(log_means[None] + np.log(burst)))
        actual = expand([read], [shifted], samples, scored=True)[0].expansion.loss
        return np.array([actual, -np.sum(law.logpmf(block.values) * observed)])

    actual, expected = both(posterior.means[0] + 1) - both(posterior.means[0])
    assert actual == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["gaussian", "bernoulli", "poisson", "negative_binomial"])
def test_the_objective_alone_is_that_which_a_pass_reports(name):
    _, _, state, passes = setting(name, missing=0.2)
    state = passes.advance(state)[0]
    assert passes.objective(state) == pytest.approx(passes.advance(state)[1], rel=1e-6)


def test_tiles_add_up_to_the_whole(monkeypatch):
    block, _, state, passes = setting("bernoulli", missing=0.2)
    monkeypatch.setattr(tiles, "_MOST_ENTRIES", 15 * J)
    (whole, first), (split, second) = (
        p.advance(state) for p in (passes, replace(passes, sweep=InMemory([block], N)))
    )
    assert first == pytest.approx(second, rel=1e-6)
    assert_allclose(split.samples.scores, whole.samples.scores, atol=1e-5)
    assert_allclose(split.posteriors[0].means, whole.posteriors[0].means, atol=1e-4)


DESIGNS = {
    "plain": {},
    "covariates": {"covariates": ["batch", "site", "age"]},
    "sparse, cohorts": {"loading_prior": "sparse", "cohorts": "batch"},
    "smooth": {"smooth": "time"},
    "smooth, cohorts, sparse": {
        "smooth": "time",
        "cohorts": "batch",
        "covariates": "age",
        "loading_prior": "sparse",
    },
}


@pytest.mark.parametrize("kind", [*KINDS, "sharp limit", "estimated limit"])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.filterwarnings("ignore:The fit did not converge")
def test_every_pass_lowers_the_objective_without_being_taken_back(kind, design, monkeypatch):
    """``settle`` stores only values that fall, so this records every value that it was offered."""
    offered, advance = [], Passes.advance
    monkeypatch.setattr(Passes, "advance", lambda *args: offered.append(step := advance(*args)) or step)
    limit = {"sharp limit": -1.0, "estimated limit": "estimate"}.get(kind)
    mods, rng = modalities(80, 30, a="gaussian" if limit else kind, b="gaussian"), np.random.default_rng(0)
    time = mods["a"].obsm["truth"][:, 0] + 0.5 * rng.normal(size=80)
    mods["a"].X[mods["a"].X < -1 if limit else rng.random((80, 30)) < 0.1] = np.nan
    data = join({"a": mods["a"], "b": mods["b"][10:].copy()})
    data.obs = data.obs.assign(
        batch=rng.choice(list("pqr"), 80),
        site=rng.choice(list("wxyz"), 80),
        age=rng.normal(size=80),
        time=time,
    )
    options = {"detection_limit": {"a": limit}} if limit else {"likelihoods": {"a": kind}}
    fitted(
        data,
        **options,
        n_trials=N_TRIALS if kind == "binomial" else None,
        **DESIGNS[design],
        tol=0,
        max_iter=6,
    )
    objective = [value for _, value in offered]
    assert len(objective) == 6 and np.diff(objective).max() < 0
    assert_allclose(data.uns["pesca"]["objective"], objective)


@pytest.mark.parametrize(("n", "seed"), [(100, 0), (100, 2), (500, 1)])
def test_partly_smooth_factors_converge(n, seed):
    time, rng = np.linspace(0, 1, n), np.random.default_rng(seed)
    root = np.linalg.cholesky(np.exp(-0.5 * ((time[:, None] - time) / 0.1) ** 2) + 1e-6 * np.eye(n))
    scores = root @ rng.normal(size=(n, 3)) + 0.5 * rng.normal(size=(n, 3))
    values = {name: scores @ rng.normal(0, 0.6, (3, 60)) + rng.normal(size=(n, 60)) for name in "AB"}
    assert fitted(study({"time": time}, **values), smooth="time").uns["pesca"]["converged"]


def test_a_rise_is_taken_back_and_is_no_convergence(monkeypatch):
    _, _, state, passes = setting()
    values = iter([10.0, 9.0, *range(20, 60)])
    monkeypatch.setattr(Passes, "advance", lambda self, state, pace=1.0: (state, next(values)))
    monkeypatch.setattr(Passes, "objective", lambda self, state: 9.0)
    settled = passes.settle(state, tol=0.1, max_iter=50)
    assert settled.objective.tolist() == [10, 9] and not settled.converged


def test_level_effects_are_stored_in_the_covariates_coding():
    rng = np.random.default_rng(0)
    codes, age = rng.integers(4, size=50), stats.zscore(rng.normal(size=50))
    coded = np.column_stack([stats.zscore(codes[:, None] == [1, 2, 3]), age])
    members = codes[:, None] == [1, 2, 3]
    categorical = Covariate(coded[:, :3], members.mean(axis=0), members.std(axis=0), codes)
    design = Design.of(
        np.ones((50, 1), bool), [categorical, Covariate(coded[:, 3:], np.zeros(1), np.ones(1))]
    )
    effects = rng.normal(size=(6, 3))
    assert_allclose(
        np.column_stack([np.ones(50), coded]) @ (design.recoding @ effects),
        design.predict(effects),
        atol=1e-5,
    )
