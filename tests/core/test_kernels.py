"""Each fused loop gives its formula, and a large fit does not depend on them."""

import os
import subprocess
import sys

import numpy as np
import pytest
from studies import assert_same_fit, fitted, modalities

from muon_pesca._core import problem
from muon_pesca._core.likelihoods import LIKELIHOODS
from muon_pesca._core.likelihoods.logistic import averaged_logistic

PLAIN = LIKELIHOODS["negative_binomial"]


@pytest.fixture(scope="module")
def entries():
    """Means from 1e-6 to 1e6, with counts near them or zero, and overdispersions from 1e-4 to 1."""
    rng = np.random.default_rng(0)
    theta = rng.uniform(-14, 14, (40, 53))
    counts = rng.poisson(np.exp(theta + rng.normal(size=theta.shape))) * (rng.random(theta.shape) < 0.8)
    values = counts, theta, rng.random(theta.shape), np.geomspace(1, 1e4, 53)
    return [array.astype(np.float32) for array in values]


def test_the_terms_of_a_pass(entries):
    from muon_pesca._core import kernels

    counts, theta, variances, shapes = entries
    y, t, v, s = (array.astype(float) for array in entries)
    residuals, weights, losses = averaged_logistic(y, s, t - np.log(s), v, scored=True)
    given = counts, shapes, np.log(shapes), theta.copy(), variances.copy()
    assert kernels.logistic_loss(*given, 1 / shapes) == pytest.approx((losses / s).sum(), rel=1e-5)
    kernels.logistic_terms(*given, sums := np.zeros((3, len(shapes)), np.float32))
    np.testing.assert_allclose(given[3], weights, rtol=1e-5)
    np.testing.assert_allclose(given[4] / (weights + 1), residuals / (weights + 1), rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(sums, np.sum([residuals**2 + v * weights**2, weights, weights**2], 1), 1e-4)


def test_the_formulas_of_the_likelihood(entries):
    counts, theta, variances, shapes = entries
    (y, t, v, s), compiled = (array.astype(float) for array in entries), PLAIN.for_large_data()
    np.testing.assert_allclose(compiled.mean(theta), np.exp(t), rtol=1e-5)
    np.testing.assert_allclose(compiled.comparable(counts, 1, v[:, 0]), PLAIN.comparable(y, 1, v[:, 0]), 1e-5)
    np.testing.assert_allclose(
        compiled.derivatives(counts, theta, shapes), PLAIN.derivatives(y, t, s), 1e-3, 1e-2
    )
    error = compiled.half_deviance(counts, theta, shapes) - (exact := PLAIN.half_deviance(y, t, s))
    assert (np.abs(error) <= 1e-5 * exact + 1e-6 * y + 1e-12).all()


def test_a_fit_is_the_same_with_and_without_them(monkeypatch):
    made = modalities(80, 30, rna="negative_binomial", drug="gaussian")
    plain = fitted({name: adata.copy() for name, adata in made.items()})
    monkeypatch.setattr(problem, "MANY_ENTRIES", 0)
    compiled = fitted(made)
    assert_same_fit(compiled, plain)
    assert not np.array_equal(compiled.obsm["X_pesca"], plain.obsm["X_pesca"])


def test_a_small_fit_needs_no_compiler_and_the_loops_need_no_folder():
    code = """
import sys, numpy as np, muon_pesca as pesca
pesca.tl.fit(pesca.datasets.simulate_cite_seq(100, n_genes=40, n_proteins=10, ranks=(1, 1, 1)), n_factors=4)
assert "numba" not in sys.modules
from numba.core.caching import CacheImpl
CacheImpl._locator_classes = []  # As if no folder could be written.
from muon_pesca._core import kernels
assert kernels.exp(np.zeros((1, 1), "f")) == 1 and not kernels.exp.stats.cache_path
"""
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ)
