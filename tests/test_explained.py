"""The share of a feature that a factor explains, by which ``get.top_features`` ranks."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from pandas.testing import assert_frame_equal
from scipy.special import expit

from muon_pesca import get, tl


def fitted(values, **arguments):
    data = AnnData(pd.DataFrame(values, dtype=float).rename(index=str, columns=str))
    tl.fit(data, progress=False, **arguments)
    return data


def top(data, **arguments):
    return get.top_features(data, "X", factor="Factor1", **arguments)


@pytest.fixture(scope="module")
def values():
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(300, 2)) * [2, 1] @ rng.normal(size=(2, 40))
    return signal + rng.uniform(0.5, 3, 40) * rng.normal(size=signal.shape)


def test_it_is_the_squared_correlation_for_continuous_data(values):
    data = fitted(values)
    table = top(data, n=40)
    squares = data.to_df().corrwith(get.scores(data)["Factor1"])[table.index] ** 2
    np.testing.assert_allclose(table["explained"], squares, atol=0.06)
    assert table["explained"].is_monotonic_decreasing


def test_units_do_not_change_the_order(values):
    units = np.random.default_rng(1).lognormal(0, 1, 40)
    plain, mixed = (fitted(values * each, scale=scale) for each, scale in ((1, True), (units, False)))
    assert list(top(mixed).index) == list(top(plain).index)
    assert list(top(mixed, rank_by="loading").index) != list(top(plain, rank_by="loading").index)


def test_a_query_of_one_sample_has_the_order_of_the_reference(values):
    data = fitted(values)
    query = AnnData(data.to_df()[:1])
    tl.project(query, data)
    assert_frame_equal(top(query), top(data))


@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial", "bernoulli"])
def test_barely_detected_features_do_not_lead(likelihood):
    rng, rare = np.random.default_rng(0), np.arange(60) < 30
    slopes = np.where(rare, 2, 1) * np.resize([1, -1], 60)
    theta = rng.choice([-1, 1], (600, 1)) * slopes + np.where(rare, -5.5, 0)
    values = rng.binomial(1, expit(theta)) if likelihood == "bernoulli" else rng.poisson(np.exp(theta))
    data = fitted(values, likelihoods=likelihood)
    assert not rare[top(data).index.astype(int)].any()
    assert rare[top(data, rank_by="loading").index.astype(int)].any()
    assert_frame_equal(top(data[::-1]), top(data))


def test_a_mutation_that_the_factor_predicts_perfectly_leads():
    rng = np.random.default_rng(0)
    group = rng.random((300, 1)) < 0.5
    values = group ^ (rng.random((300, 30)) < np.where(np.arange(30) == 7, 0, 0.2))
    assert top(fitted(values)).index[0] == "7"


def test_a_sparse_fit_gives_each_feature_its_probability(values):
    assert "probability" not in top(fitted(values, loading_prior="normal"))
    rng = np.random.default_rng(0)
    data = fitted(
        rng.normal(size=(200, 1)) * (np.arange(60) >= 50) + rng.normal(size=(200, 60)), loading_prior="sparse"
    )
    table = top(data, n=60)
    assert set(table.index[table["probability"] > 0.9]) == set(table.index[:10]) == set(data.var_names[50:])


def test_a_smooth_factor_explains_as_much_as_without_its_trend(values):
    data = fitted(values)
    expected = top(data)["explained"]
    data.obs["time"] = get.scores(data)["Factor1"] + np.random.default_rng(0).normal(size=300)
    tl.fit(data, smooth="time", progress=False)
    assert get.factors(data)["smoothness"].iloc[0] > 0.5
    np.testing.assert_allclose(top(data)["explained"], expected, atol=0.05)
