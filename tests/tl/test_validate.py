"""Reliability, and the check of a fit's factors in a second cohort."""

import numpy as np
import pandas as pd
import pytest
from made_up_fit import reloaded
from matplotlib import pyplot as plt
from matplotlib.text import Text
from scipy.special import expit
from studies import fitted, join

from benchmarks.simulations import matched, study
from muon_pesca import get, io, pl, tl
from muon_pesca._cli.summary import describe

LOADINGS = np.random.default_rng(0).normal(size=(3, 3, 60)) * np.c_[[1, 1, 1, 1, 1, 0, 0, 1, 0]].reshape(
    3, 3, 1
)


def cohort(seed, n=120, strengths=(1, 1, 1), shift=0.0):
    """The first factor is in A and B, the second in all, and the third in A. C is binary."""
    rng = np.random.default_rng([seed, 1])
    scores = rng.normal(size=(n, 3)) * strengths
    a, b, c = scores @ LOADINGS + shift * rng.normal(size=(3, 1, 60))
    data = study(
        A=a + rng.normal(size=a.shape), B=b + rng.normal(size=a.shape), C=1.0 * rng.binomial(1, expit(2 * c))
    )
    for own in data.mod.values():
        own.obs_names = f"c{seed}" + own.obs_names
    data = join(data.mod)
    data.obsm["truth"] = scores
    return data


@pytest.fixture(scope="module")
def reference():
    return fitted(cohort(0))


def texts(figure):
    found = " ".join(text.get_text() for text in figure.findobj(Text))
    plt.close(figure)
    return found


def test_every_factor_replicates_in_a_new_draw_with_other_means(reference):
    query = cohort(1, shift=1.0)
    table = tl.validate(query, reference)
    assert list(table) == ["correlation", "pvalue", "padj", "replicates"]
    assert list(table.index) == list(get.scores(query)) == list(get.scores(reference))
    assert table["replicates"].all() and len(table) == 3
    stated = get.predictability(query)
    np.testing.assert_allclose(stated["r2"], stated["reference_r2"], atol=0.12)
    assert stated["reference_r2"].equals(get.predictability(reference)["r2"].rename("reference_r2"))


def test_only_the_factor_that_the_query_lacks_fails(reference):
    lacking = matched(reference.obsm["truth"], get.scores(reference))[0][2]
    table = tl.validate(cohort(2, strengths=(1, 1, 0)), reference)
    assert list(np.flatnonzero(~table["replicates"])) == [lacking]


def test_shuffled_features_give_neither_factors_nor_predictions(reference):
    query, rng, tables = cohort(3, n=60), np.random.default_rng(0), []
    for _ in range(20):
        for own in query.mod.values():
            own.X = rng.permuted(own.X, axis=0)
        tables.append(tl.validate(query, reference))
    tables = pd.concat(tables)
    assert not tables["replicates"].any() and (tables["pvalue"] < 0.05).mean() <= 0.1
    assert abs(tables["correlation"].mean()) < 0.1
    assert (get.predictability(query)["r2"] < 0).all()


def test_a_query_may_have_one_modality_and_some_features(reference):
    query = cohort(4)["B"][:, 50:10:-1].copy()
    table, there = tl.validate(query, reference), get.structure(reference)["B"]
    assert table["replicates"].equals(there.rename("replicates")) and table[~there]["pvalue"].isna().all()
    assert get.predictability(query)["r2"].isna().all()
    assert "not measured" in texts(pl.validation(query, show=False).figure)


def test_a_modality_that_is_all_missing_counts_as_absent(reference):
    query = cohort(4)
    query["A"].X[:] = np.nan
    assert tl.validate(query, reference)["replicates"].sum() == 2
    assert list(get.predictability(query)["r2"].isna()) == [True, False, False]


def test_a_projection_says_whose_figures_it_shows(reference, tmp_path):
    query = cohort(5)
    tl.project(query, reference)
    shown = texts(pl.summary(query, show=False))
    assert "in the reference" in shown and "this cohort" not in shown
    with pytest.raises(KeyError, match=r"tl\.validate"):
        pl.validation(query)
    tl.validate(query, reference)
    saved = reloaded(query, tmp_path / "query.h5mu")
    assert "this cohort" in texts(pl.summary(saved, show=False))
    assert "3 of 3" in texts(pl.validation(saved, show=False).figure)
    tl.project(saved, reference)
    assert "reference_r2" not in get.predictability(saved)


def test_the_fitted_samples_are_no_second_cohort(reference):
    with pytest.raises(ValueError, match="reference itself"):
        tl.validate(reference, reference)
    with pytest.raises(ValueError, match="all 120 of the query's samples"):
        tl.validate(cohort(0), reference)


def test_designs_of_the_reference_carry_over():
    reference, query = cohort(6), cohort(7, shift=1.0)
    for data, sites in ((reference, "xy"), (query, "uv")):
        data.obs = data.obs.assign(
            site=np.repeat(list(sites), 60), person=np.arange(120) // 2, age=np.arange(120) % 7
        )
    fitted(reference, cohorts="site", subjects="person", covariates="age")
    assert tl.validate(query, reference)["replicates"].all()
    del query.obs["person"]
    with pytest.raises(ValueError, match="Add the column 'person'"):
        tl.validate(query, reference)


def test_reliability_tells_the_factors_that_return_and_all_lead_with_them(tmp_path):
    """Two strong factors stand over twelve of equal, small strength, whose axes no study can fix."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(14, 400)) * np.c_[[1, 0.6, *[0.2] * 12]]
    loadings[:2] *= 2 * (rng.random((2, 400)) < 0.3)
    values = rng.normal(size=(2, 60, 14)) @ loadings + rng.normal(size=(2, 60, 400))
    data, other = (fitted(study(A=own[:, :200], B=own[:, 200:]), n_factors=20) for own in values)
    ours, theirs = (pd.concat([get.loadings(own, name) for name in "AB"]).to_numpy() for own in (data, other))
    cosines = np.abs(ours.T @ theirs / np.outer(*(np.linalg.norm(own, axis=0) for own in (ours, theirs))))
    table = get.factors(data)
    assert list(table.index[table["reliable"]]) == ["Factor1", "Factor2"] and len(table) > 6
    assert np.abs(table["reliability"] - cosines.max(axis=1)).mean() < 0.15

    io.write_report(data, tmp_path / "report.html")
    for shown in (
        describe(data),
        texts(pl.summary(data, show=False)),
        (tmp_path / "report.html").read_text(),
    ):
        assert f"2 reliable factors, and {len(table) - 2} weaker ones" in shown
        assert "Factor2" in shown and "Factor3" not in shown
