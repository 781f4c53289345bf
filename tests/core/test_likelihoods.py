import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from muon_pesca._core.likelihoods import LIKELIHOODS
from muon_pesca._core.likelihoods.logistic import averaged_logistic

SHAPES = {"binomial": 7.0, "negative_binomial": 2.5}
DISTRIBUTIONS = {
    "gaussian": stats.norm,
    "bernoulli": lambda theta: stats.bernoulli(expit(theta)),
    "binomial": lambda theta: stats.binom(7, expit(theta)),
    "poisson": lambda theta: stats.poisson(np.exp(theta)),
    "negative_binomial": lambda theta: stats.nbinom(2.5, 2.5 / (2.5 + np.exp(theta))),
}
THETA = np.linspace(-3, 3, 41)


@pytest.fixture(params=DISTRIBUTIONS)
def case(request):
    name = request.param
    values = DISTRIBUTIONS[name](THETA).rvs(random_state=np.random.default_rng(0)).astype(float)
    return LIKELIHOODS[name], values, SHAPES.get(name, 1.0)


def test_loss_and_mean_are_those_of_scipy(case):
    likelihood, values, shape = case
    here, there = (DISTRIBUTIONS[likelihood.name](theta) for theta in (THETA, THETA[::-1]))
    log = "logpdf" if hasattr(here, "pdf") else "logpmf"
    change = likelihood.loss(values, THETA, shape) - likelihood.loss(values, THETA[::-1], shape)
    assert_allclose(change, getattr(there, log)(values) - getattr(here, log)(values), atol=1e-10)
    assert_allclose(likelihood.mean(THETA, shape), here.mean())


def test_derivatives_are_the_numerical_ones(case):
    likelihood, values, shape = case
    below, at, above = (likelihood.loss(values, THETA + step, shape) for step in (-1e-4, 0, 1e-4))
    residual, weight = likelihood.derivatives(values, THETA, shape)
    assert_allclose(residual, (below - above) / 2e-4, atol=1e-6)
    assert_allclose(weight, (below - 2 * at + above) / 1e-8, atol=1e-4)
    assert_allclose(likelihood.residual(values, THETA, shape), residual)
    assert likelihood.curvature_bound(values, THETA, shape) >= weight.max()


def test_least_loss_is_the_minimum_found_by_brute_force(case):
    likelihood, values, shape = case
    grid = np.linspace(-15, 15, 15_001)[:, None]
    least = likelihood.loss(values, grid, shape).min(axis=0)
    assert_allclose(likelihood.least_loss(values, shape), least, atol=1e-4)


def test_information_is_the_variance_of_the_residual(case):
    likelihood, _, shape = case
    distribution = DISTRIBUTIONS[likelihood.name](THETA)
    # The residual is linear in the value.
    slope = likelihood.residual(np.ones(41), THETA, shape) - likelihood.residual(np.zeros(41), THETA, shape)
    assert_allclose(likelihood.information(THETA, shape), slope**2 * distribution.var())


def averaged(case, theta, variance):
    """Return the residual, weight and loss on which the passes step."""
    likelihood, values, shape = case
    failures, shift = (
        (shape, np.log(shape)) if likelihood.name == "negative_binomial" else (shape - values, 0)
    )
    return averaged_logistic(values, failures, theta - shift, np.full(41, variance), scored=True)


logistic_cases = pytest.mark.parametrize(
    "case", ["bernoulli", "binomial", "negative_binomial"], indirect=True
)


@logistic_cases
def test_the_averaged_loss_is_near_the_true_average(case):
    likelihood, values, shape = case
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    exact = weights @ likelihood.loss(values, THETA + 0.6 * nodes[:, None], shape) / weights.sum()
    exact -= likelihood.loss(values, THETA, shape)
    averaged_loss = averaged(case, THETA, 0.36)[2] - averaged(case, THETA, 0.0)[2]
    assert np.linalg.norm(averaged_loss - exact) < 0.1 * np.linalg.norm(exact)


@logistic_cases
def test_the_averaged_residual_and_weight_are_that_losss_derivatives(case):
    residuals, weights, _ = averaged(case, THETA, 0.5)
    slopes = (averaged(case, THETA + 1e-5, 0.5)[2] - averaged(case, THETA - 1e-5, 0.5)[2]) / 2e-5
    assert_allclose(residuals, -slopes, atol=1e-6)
    slopes = (averaged(case, THETA, 0.5 + 1e-5)[2] - averaged(case, THETA, 0.5 - 1e-5)[2]) / 2e-5
    assert_allclose(weights, 2 * slopes, atol=1e-6)


def test_single_precision_is_kept_and_never_overflows(case):
    likelihood, values, shape = case
    values, theta = values.astype(np.float32), np.linspace(-1e4, 1e4, 41, dtype=np.float32)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        results = [likelihood.loss(values, theta, shape), *likelihood.derivatives(values, theta, shape)]
    assert all(result.dtype == np.float32 and np.isfinite(result).all() for result in results)


def test_offset_gives_back_the_mean_and_is_finite_at_the_ends(case):
    likelihood = case[0]
    offsets = likelihood.offset(np.array([3000.0, 0, 1e4, 0]), np.array([1e4, 1e4, 1e4, 0]))
    assert likelihood.mean(offsets)[0] == pytest.approx(0.3, rel=1e-3)
    assert np.isfinite(offsets).all()


def test_invalid_marks_what_scipy_finds_impossible(case):
    likelihood, _, shape = case
    values = np.array([-1, 0, 0.5, 1, 2, 7, 8, np.nan])
    distribution = DISTRIBUTIONS[likelihood.name](0.0)
    density = distribution.pdf(values) if hasattr(distribution, "pdf") else distribution.pmf(values)
    assert likelihood.invalid(values, shape).tolist() == (density == 0).tolist()
