"""Sparse counts, noisy samples, detection limits, copies, wide data and many covariate levels."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from studies import fitted, mentions, refusal

from benchmarks import simulations
from benchmarks.simulations import TRUE_PATTERNS, patterns, study, two_modalities
from muon_pesca import get, tl
from muon_pesca._advice import of_result
from muon_pesca._core import conclude
from muon_pesca._core.data import pilot
from muon_pesca._core.likelihoods.censored import missed


def plain(seed=0, n=120):
    rng = np.random.default_rng(seed)
    return two_modalities(rng, rng.normal(size=(n, 3))), rng


def compositions(rng, spread=3, shape=0.3, depths=20_000, n=200):
    theta = rng.normal(0, spread, 60) + rng.normal(size=(n, 3)) @ rng.normal(0, 1.5, (3, 60))
    shares = rng.gamma(shape, np.exp(theta)) + 1e-300
    return rng.multinomial(depths, shares / shares.sum(axis=1, keepdims=True)).astype(float)


@pytest.mark.filterwarnings("ignore:Features that are constant")
def test_a_meaningless_batch_leaves_the_factors_of_sparse_counts():
    rng = np.random.default_rng(0)
    data = study({"batch": pd.Categorical(rng.integers(12, size=200))}, A=compositions(rng))
    assert (
        patterns(fitted(data, assay=None))
        == patterns(fitted(data, assay=None, covariates="batch"))
        == {"A": 3}
    )
    predicted, counts = get.predict(data, "A"), data["A"].to_df()
    assert_allclose(predicted.sum(axis=1), 20_000, rtol=0.05)
    seen = counts.columns[counts.sum() >= 10]
    assert_allclose(predicted[seen].sum(), counts[seen].sum(), rtol=0.1)


@pytest.mark.parametrize(("likelihood", "dispersion"), [("poisson", 0), ("negative_binomial", 1)])
def test_counts_in_bursts_have_their_burst_size_and_no_more_factors(likelihood, dispersion):
    rng = np.random.default_rng(0)
    means = np.exp(rng.normal(0.5, 0.3, 80) + rng.normal(size=(400, 2)) @ rng.normal(0, 0.6, (2, 80)))
    molecules = rng.poisson(rng.gamma(1, means) if dispersion else means)
    data = fitted(study(A=20.0 * molecules), likelihoods=likelihood, size_factors=False)
    assert patterns(data) == {"A": 2}
    assert data["A"].var["pesca_burst"].median() == pytest.approx(20, rel=0.3)


def test_all_genes_of_single_cells_get_a_warning_and_a_selection_does_not(monkeypatch):
    monkeypatch.setattr(of_result, "_MANY_GENES", 100)
    rng = np.random.default_rng(0)
    theta = rng.normal(-1.5, 0.5, 200) + rng.normal(size=(1000, 2)) @ rng.normal(0, 0.5, (2, 200))
    data = study(A=rng.poisson(np.exp(theta)).astype(float))
    with pytest.warns(UserWarning, match="All features of 'A'.*highly_variable_genes"):
        fitted(data, likelihoods="negative_binomial")
    data["A"].var["highly_variable"] = np.arange(200) < 150
    assert fitted(data, likelihoods="negative_binomial").uns["pesca"]["warnings"].empty


@settings(max_examples=12, derandomize=True, database=None, deadline=None, phases=[Phase.generate])
@given(
    st.sampled_from([1, 3, 6]),
    st.sampled_from([0.02, 0.3, 30]),
    st.sampled_from([20, 2_000, 2_000_000]),
    st.sampled_from(["poisson", "negative_binomial"]),
    st.sampled_from([None, "batch"]),
)
def test_counts_never_run_away(spread, shape, depth, likelihood, covariates):
    rng = np.random.default_rng(0)
    counts = compositions(rng, spread, shape, (depth * rng.lognormal(0, 1, 80)).astype(int) + 1, n=80)
    data = study({"batch": pd.Categorical(rng.integers(6, size=80))}, A=counts)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fitted(data, likelihoods=likelihood, covariates=covariates, max_iter=20)
    assert not data.uns["pesca"]["warnings"]["message"].str.contains("worse than").any()
    assert (get.predict(data, "A").max(axis=1) <= 3 * counts.sum(axis=1)).all()


def test_a_fit_that_is_worse_than_none_says_so(monkeypatch):
    stored = conclude._as_stored

    def spoiled(state, design, common):
        posteriors, samples = stored(state, design, common)
        return [conclude.with_offsets(own, np.float32(3)) for own in posteriors], samples

    monkeypatch.setattr(conclude, "_as_stored", spoiled)
    with pytest.warns(UserWarning, match="'A', 'B' worse than a model without factors"):
        fitted(study(**plain()[0]))


@pytest.mark.filterwarnings("ignore:.*far noisier")
@pytest.mark.parametrize(("n_noisy", "seed"), [(2, 3), (2, 12), (5, 0), (5, 9)])
def test_noisy_samples_do_not_hide_behind_each_other(n_noisy, seed):
    deviations = np.where(np.arange(120) < n_noisy, 8.0, 1.0)
    assert (
        patterns(
            fitted(simulations.uneven_noise(np.random.default_rng(seed), lambda: deviations), n_factors=50)
        )
        == TRUE_PATTERNS
    )


def test_noisy_samples_are_named_and_make_no_factor():
    data = simulations.uneven_noise(np.random.default_rng(0), lambda: np.where(np.arange(120) < 2, 8.0, 1.0))
    with pytest.warns(UserWarning, match="far noisier.*'s[01]', 's[01]' in 'A'.*in 'B'") as said:
        assert patterns(fitted(data)) == TRUE_PATTERNS
    assert len(said) == 1 and list(data.uns["pesca"]["warnings"]["message"]) == [str(said[0].message)]
    for table in (get.samples(data), get.samples(tl.project(data, data, copy=True))):
        noisy = table["sample"].isin(["s0", "s1"])
        assert table["noise"][noisy].between(35, 90).all() and table["noise"][~noisy].between(0.5, 1.7).all()
        assert_allclose(table.groupby("sample")["contribution"].sum(), 1, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:Some samples are far noisier")
def test_noise_that_varies_by_sample_makes_no_factor():
    rng = np.random.default_rng(1)
    assert (
        patterns(fitted(simulations.uneven_noise(rng, lambda: rng.lognormal(0, 0.6, 120)))) == TRUE_PATTERNS
    )


@pytest.mark.parametrize("width", [0.0, 0.7])
def test_a_missed_values_posterior_is_that_by_integration(width):
    def moment(power):
        def weighted(y):
            return y**power * stats.norm.pdf(y, 0.5, 1.2) * stats.norm.cdf(-0.3 - y, scale=width + 1e-9)

        return sum(integrate.quad(weighted, *ends)[0] for ends in ((-12, -0.3), (-0.3, 12)))

    found, mean = missed(*np.array([[0.5], [1.44], [-0.3], [width]])), moment(1) / moment(0)
    assert_allclose(
        np.ravel(found[:3]), [mean, moment(2) / moment(0) - mean**2, np.log(moment(0))], rtol=1e-6
    )


@pytest.mark.parametrize(("limit", "width"), [(-0.7, 0), ("lod", 0), ("estimate", 0), ("estimate", 0.5)])
def test_values_below_a_detection_limit_are_imputed_low(limit, width):
    matrices, rng = plain()
    truth = matrices["B"]
    low = truth + width * rng.normal(size=truth.shape) < -0.7
    data = study(A=matrices["A"], B=np.where(low, np.nan, truth))
    data["B"].var["lod"] = -0.7
    assert patterns(fitted(data, detection_limit=limit)) == TRUE_PATTERNS
    assert data.uns["pesca"]["converged"]
    for each in (data, tl.project(data, data, copy=True)):
        errors = (tl.impute(each)["B"].X - truth)[low]
        assert abs(errors.mean()) < 0.1 and np.mean(errors**2) < 0.45 + width**2 / 2
    assert data["B"].var["pesca_limit"].median() == pytest.approx(-0.7, abs=0.1)
    assert data["B"].var["pesca_limit_width"].median() == pytest.approx(width, abs=0.15)


def test_wrong_detection_limits_are_refused():
    matrices, rng = plain()
    data = study(B=np.where(matrices["B"] < 0, np.nan, matrices["B"]), M=1.0 * (rng.random((120, 9)) < 0.3))
    mentions(refusal(data, detection_limit=1), "'B'", "below their detection limit", "'estimate'")
    mentions(refusal(data, KeyError, detection_limit="estimated"), "'B'", "Did you mean 'estimate'")
    mentions(refusal(data, TypeError, detection_limit=True), "detection_limit", "True")
    mentions(refusal(data, detection_limit={"M": 0}, likelihoods={"M": "bernoulli"}), "'M'", "bernoulli")
    mentions(refusal(data, detection_limit=0, method="paper"), "detection_limit needs the default method")


def test_exact_copies_of_a_feature_count_once():
    matrices, _ = plain()
    once = fitted(study(A=matrices["A"], B=matrices["B"][:, :25]))
    copied = fitted(study(A=matrices["A"], B=np.repeat(matrices["B"][:, :25], 20, axis=1)))
    assert patterns(copied) == TRUE_PATTERNS
    assert_allclose(get.predict(copied, "B"), np.repeat(get.predict(once, "B"), 20, axis=1), atol=0.01)
    assert_allclose(get.scores(tl.project(copied, copied, copy=True)), get.scores(copied), atol=0.05)


def test_a_factor_on_quiet_features_survives_a_narrow_pilot(monkeypatch):
    monkeypatch.setattr(pilot, "_MOST_ENTRIES", 100 * 600)
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(100, 2))
    wide = rng.normal(size=(100, 3000)) + np.outer(scores[:, 0], rng.normal(0, 0.5, 3000))
    wide[:, :600] = 0.2 * (rng.normal(size=(100, 600)) + np.outer(scores[:, 1], rng.normal(size=600)))
    data = study(A=wide, B=scores @ rng.normal(0, 0.5, (2, 100)) + rng.normal(size=(100, 100)))
    assert patterns(fitted(data)) == {"A, B": 2}


@pytest.mark.parametrize("prior", ["normal", "sparse"])
@pytest.mark.parametrize("n_rare_features", [0, 5])
def test_a_rare_type_that_the_pilot_misses_gets_a_shared_factor(n_rare_features, prior, monkeypatch):
    monkeypatch.setattr(pilot, "_SAMPLES", (200, 200))
    monkeypatch.setattr(pilot, "_FEWEST_PER_MODALITY", 200)
    matrices, rng = plain(n=4000)
    for values in matrices.values():
        values[:12, :30] += 3 * rng.choice([-1, 1], 30)
    # Each is seen in one sample, so that no pilot has all features.
    matrices["A"] = np.hstack([matrices["A"], 0.5 * np.eye(4000, n_rare_features, -100)])
    data = fitted(study(**matrices), loading_prior=prior)
    (factor,), (r,) = simulations.matched(np.arange(4000)[:, None] < 12, get.scores(data))
    assert r > 0.7 and get.structure(data).iloc[factor].all()


def test_many_covariate_levels():
    matrices, rng = plain(n=600)
    donors = np.arange(600) % 150
    effects = {name: rng.normal(size=(150, values.shape[1]))[donors] for name, values in matrices.items()}
    data = study({"donor": pd.Categorical(donors)}, **{name: matrices[name] + effects[name] for name in "AB"})
    assert patterns(fitted(data, covariates="donor")) == TRUE_PATTERNS
    assert np.mean((get.predict(data, "A") - data["A"].X) ** 2) < 0.85


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_a_modality_of_very_few_features(width):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 2)) @ rng.normal(0, 0.7, (2, width)) + rng.normal(size=(300, width))
    assert len(get.factors(fitted(study(A=values), n_factors=5))) < width
