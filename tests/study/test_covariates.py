"""Columns of obs: finding them, and fitting them beside the factors."""

import numpy as np
import pandas as pd
import pytest
from studies import assert_same_fit, explained, fitted, join, mentions, modalities, refusal, study

from muon_pesca import _study, get

pytestmark = pytest.mark.filterwarnings("error")
BATCH = np.array(["b", "a", "c", "a", "b"] * 10)
AGE = np.random.default_rng(0).normal(60, 10, 50)


def with_columns(**columns):
    mdata = study()
    for name, values in columns.items():
        mdata.obs[name] = values
    return mdata


def test_the_design_is_standardised_and_spans_the_covariates():
    batch = pd.Categorical(BATCH, categories=["unused", "c", "b", "a"])
    mdata = with_columns(batch=batch, age=AGE, smoker=np.arange(50) % 2 == 0)
    extracted = _study.read_for_fit(mdata, ["rna"], _study.Options(), covariates=["batch", "age", "smoker"])
    raw = np.column_stack([BATCH == "b", BATCH == "c", AGE, np.arange(50) % 2 == 0])
    np.testing.assert_allclose(extracted.problem.design.coded, (raw - raw.mean(axis=0)) / raw.std(axis=0))
    assert list(extracted.problem.design.groups) == [0, 0, 1, 2]
    assert list(extracted.study.coding["level"]) == ["b", "c", "", "True"]


@pytest.mark.parametrize(
    "values",
    [
        BATCH,
        pd.Categorical(BATCH),
        BATCH == "a",
        pd.array(BATCH == "a"),
        AGE,
        pd.array(AGE),
        AGE.astype(object),
    ],
    ids=["text", "categorical", "boolean", "nullable boolean", "numeric", "nullable numeric", "objects"],
)
def test_no_factor_is_spent_on_a_covariate(values):
    mdata = with_columns(nuisance=values)
    effect = (AGE - 60) / 10 if len(set(values)) == 50 else 2.0 * (BATCH == "a")
    for adata in mdata.mod.values():
        adata.X += np.outer(effect, np.random.default_rng(1).normal(size=20))
    scores = fitted(mdata, covariates="nuisance").obsm["X_pesca"]
    assert scores.shape[1] == 2 and explained(scores, effect) < 0.1
    assert (mdata.uns["pesca"]["covariate_variance"].loc["nuisance"] > 0.1).all()


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_a_batch_that_one_modality_lacks(method):
    mods = modalities()
    mods["rna"].obs["batch"] = BATCH
    mods["drug"] = mods["drug"][BATCH != "c"].copy()
    mdata = fitted(mods, covariates="batch", method=method)
    assert np.abs(get.predict(mdata, "drug")).max(axis=None) < 2 * np.abs(mods["drug"].X).max()


def test_a_modalitys_column_is_matched_by_name():
    mods = modalities()
    mods["drug"].obs["age"] = AGE
    mods["drug"] = mods["drug"][::-1].copy()
    expected = fitted(with_columns(age=AGE), covariates="age")
    for key in ("age", "drug:age"):
        assert_same_fit(fitted(mods, covariates=key), expected)


def test_columns_of_several_modalities_are_joined_if_they_agree():
    mods = modalities()
    for adata in mods.values():
        adata.obs["batch"] = pd.Categorical(BATCH)
    mdata = join({"rna": mods["rna"][:30].copy(), "drug": mods["drug"][20:].copy()})
    mdata.obs = mdata.obs[[]]
    assert list(_study.obs_column(mdata, "batch")) == list(BATCH)
    mdata["drug"].obs.loc["s21", "batch"] = "c"
    with pytest.raises(ValueError, match="disagree on sample 's21'.*'drug:batch'"):
        _study.obs_column(mdata, "batch")
    assert _study.obs_column(mdata, "drug:batch")["s21"] == "c"


@pytest.mark.parametrize(
    ("values", "error", "phrase"),
    [
        (np.r_[AGE[:49], np.nan], ValueError, "'s49'"),
        (np.r_[np.inf, AGE[1:]], ValueError, "'s00'"),
        (pd.Categorical([None, *BATCH[1:]]), ValueError, "'s00'"),
        (pd.array([pd.NA, *(BATCH[1:] == "a")]), ValueError, "'s00'"),
        ("a", ValueError, "'a' for every sample"),
        (3.0, ValueError, "3.0 for every sample"),
        (AGE.astype(str), ValueError, "different level for every sample"),
        (["x", "x", *AGE[2:].astype(str)], ValueError, "leaves nothing"),
        (pd.date_range("2020", periods=50), TypeError, "datetime"),
        ([1, "one"] * 25, TypeError, "mixed"),
    ],
)
def test_a_covariate_that_cannot_be_fitted(values, error, phrase):
    mentions(refusal(with_columns(bad=values), error, covariates="bad"), "'bad'", phrase)


@pytest.mark.parametrize(
    ("values", "repeated"),
    [
        (np.char.upper(BATCH), "'batch'"),
        (BATCH == "a", "'batch'"),
        (12 * AGE + 1, "'age'"),
        (AGE + (BATCH == "a"), "'batch', 'age'"),
    ],
)
def test_a_covariate_that_repeats_others(values, repeated):
    mdata = with_columns(batch=BATCH, age=AGE, again=values)
    mentions(refusal(mdata, covariates=["batch", "age", "again"]), f"'again' repeats {repeated}, wholly")


def test_a_sample_without_data_needs_no_covariate():
    mdata = with_columns(age=np.r_[np.nan, AGE[1:]])
    mdata["rna"].X[0] = mdata["drug"].X[0] = np.nan
    with pytest.warns(UserWarning, match="no observed value"):
        assert np.isfinite(get.predict(fitted(mdata, covariates="age"), "rna")).all(axis=None)
