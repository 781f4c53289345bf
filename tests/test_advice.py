"""Data that would mislead get one warning for each cause, and their clean counterparts get none."""

import logging
import warnings

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse
from studies import join, likelihoods, mentions, refusal

from muon_pesca import get, tl
from muon_pesca._advice import excerpt


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def logs(rng, n=80, width=100, rank=2, noise=1.0):
    return rng.normal(size=(n, rank)) @ rng.normal(0, 0.7, (rank, width)) + rng.normal(0, noise, (n, width))


def study(**matrices):
    return join(
        {
            name: AnnData(
                values,
                obs=pd.DataFrame(index=[f"s{row:04}" for row in range(values.shape[0])]),
                var=pd.DataFrame(index=[f"{name}{column}" for column in range(values.shape[1])]),
            )
            for name, values in matrices.items()
        }
    )


def said(data, **options):
    """Fit, and return the warnings that are not about the fit itself."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        tl.fit(data, n_factors=5, **options)
    messages = [str(warning.message) for warning in caught if warning.category is UserWarning]
    return [
        message
        for message in messages
        if not message.startswith(("The fit ", "Features that are", "Some samples are far"))
    ]


def without_lowest(values, axis):
    return np.where(values < np.quantile(values, 0.25, axis=axis), np.nan, values)


def repeated(rng, values, times, noise):
    return np.repeat(values, times, axis=0) + rng.normal(0, noise, (times * len(values), values.shape[1]))


MISLEADING = {
    "shifts": (lambda rng: logs(rng) + rng.normal(0, 1.5, (80, 1)), "samples' means"),
    "a limit per feature": (lambda rng: without_lowest(logs(rng), 0), "detection_limit={'a': 'estimate'}"),
    "duplicates": (lambda rng: repeated(rng, logs(rng, 30), 2, 0.4), "subjects="),
    "five replicates": (lambda rng: repeated(rng, logs(rng, 30), 5, 0.4), "subjects="),
    "duplicates among many": (lambda rng: repeated(rng, logs(rng, 600), 2, 0.4), "subjects="),
    "replicated counts": (
        lambda rng: rng.poisson(np.exp(3 + repeated(rng, logs(rng, 40), 2, 0.2))),
        "subjects=",
    ),
    "one copy": (lambda rng: logs(rng)[[*range(80), 7]], "'s0007' and 's0080'"),
    "donors' genotypes": (lambda rng: rng.binomial(2, 0.3, (6, 100))[np.arange(90) % 6], "subjects="),
}
CLEAN = {
    "logs": lambda rng: 20 + logs(rng),
    "little noise": lambda rng: logs(rng, rank=12, noise=0.01),
    "no noise": lambda rng: logs(rng, rank=12, noise=0),
    "six features": lambda rng: logs(rng, 300, 6),
    "twelve features": lambda rng: logs(rng, 300, 12, noise=0.1),
    "twelve samples": lambda rng: logs(rng, 12),
    "deep counts": lambda rng: rng.poisson(np.exp(rng.normal(6, 2, 100) + logs(rng))),
    "logs of sparse counts": lambda rng: np.log1p(
        rng.poisson(np.exp(logs(rng) - 2)) / rng.lognormal(0, 0.3, (80, 1))
    ),
    "rare mutations": lambda rng: 1.0 * (rng.random((200, 40)) < 0.03),
    "genotypes": lambda rng: rng.binomial(2, rng.uniform(0.01, 0.1, 300), (100, 300)),
    "a factor that raises all features unevenly": (
        lambda rng: logs(rng) + np.outer(rng.normal(size=80), rng.uniform(0, 3, 100))
    ),
    "gaps at random": lambda rng: np.where(
        rng.random((80, 100)) < 0.3, np.nan, logs(rng) + rng.normal(20, 2, 100)
    ),
    "two panels": lambda rng: np.where(np.outer(np.arange(80) < 30, np.arange(100) < 50), np.nan, logs(rng)),
}


@pytest.mark.parametrize("case", MISLEADING)
def test_each_cause_gets_one_warning_with_the_way_out(rng, case):
    make, way_out = MISLEADING[case]
    (message,) = said(study(a=make(rng)))
    mentions(message, "modality 'a'", way_out)


@pytest.mark.parametrize("case", CLEAN)
def test_clean_data_get_no_warning(rng, case):
    assert said(study(a=CLEAN[case](rng))) == []


def test_one_warning_names_the_modalities_that_have_the_cause(rng):
    (message,) = said(study(z=without_lowest(logs(rng), 0), clean=logs(rng), a=without_lowest(logs(rng), 0)))
    mentions(message, "modalities 'z', 'a', low")


def test_the_factor_that_is_named_follows_the_shifts(rng):
    shifts = rng.normal(size=80)
    data = study(a=logs(rng) + shifts[:, None], b=3 * logs(rng, rank=1, noise=0.2))
    (message,) = said(data)
    assert abs(np.corrcoef(get.scores(data)[message.split()[0]], shifts)[0, 1]) > 0.95


def test_what_the_arguments_deal_with_is_not_warned_of(rng):
    data = study(a=without_lowest(repeated(rng, logs(rng, 40), 2, 0.3), 0))
    data.obs["subject"] = np.arange(80) // 2
    (message,) = said(data, subjects="subject")
    mentions(message, "detection_limit=")
    (message,) = said(data, detection_limit="estimate", subjects=None)
    mentions(message, "subjects=")


def test_subjects_fitted_as_a_covariate_are_not_warned_of(rng):
    data = study(a=repeated(rng, logs(rng, 20), 3, 0.4))
    data.obs["subject"] = pd.Categorical(np.arange(60) // 3)
    assert said(data, covariates="subject") == []


def test_an_excerpt_is_bounded_and_finds_a_modality_that_few_samples_have(rng, monkeypatch):
    excerpts = []
    monkeypatch.setattr(excerpt, "_ENTRIES_HELD", 50_000)
    monkeypatch.setattr("muon_pesca._advice.of_result.advise", lambda read, **_: excerpts.extend(read))
    common, rare = logs(rng, 1000, 500), np.full((1000, 20), np.nan)
    rare[970:] = logs(rng, 30, 20)
    data = study(common=common, rare=rare)
    said(data)
    assert [each.values.shape for each in excerpts] == [(400, 400), (30, 20)]
    expected = data["rare"].to_df().loc[excerpts[1].samples]
    np.testing.assert_array_equal(np.sort(excerpts[1].values), np.sort(expected))


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_shallow_counts_are_not_taken_for_genotypes(rng, store):
    counts = np.minimum(rng.poisson(0.05 * rng.lognormal(0, 0.5, (100, 1)), (100, 500)), 2)
    data = study(a=store(counts))
    assert said(data) == []
    assert likelihoods(data) == {"a": "negative_binomial"}
    assert said(data, n_trials={"a": 2}) == []


@pytest.mark.parametrize("likelihood", [None, "gaussian", "poisson"])
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array, np.float32])
def test_the_integer_na_of_r_is_refused(rng, store, likelihood):
    counts = rng.poisson(5, (20, 8)).astype(np.int32)
    counts[[3, 9], [2, 1]] = np.iinfo(np.int32).min
    message = refusal(study(a=store(counts)), likelihoods=likelihood)
    mentions(message, "'a' has 2", "sample 's0003', feature 'a2'", "R stores NA", "NaN")


def test_only_a_guess_of_counts_is_logged_at_the_level_that_shows_by_default(rng, caplog):
    data = study(a=rng.poisson(3, (30, 20)), b=logs(rng, 30), c=1.0 * (logs(rng, 30) > 0))
    assert said(data, likelihoods={"a": "poisson"}) == [] and not caplog.records
    assert said(data) == []
    ((_, level, message),) = caplog.record_tuples
    assert level == logging.WARNING
    mentions(message, "'a': guessed the negative_binomial", "likelihoods=")
