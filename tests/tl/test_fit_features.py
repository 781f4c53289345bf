"""Features: their names, their selection, and those that carry no information."""

import logging

import numpy as np
import pandas as pd
import pytest
from studies import (
    assert_same_fit,
    assert_same_scores,
    fitted,
    mentions,
    modalities,
    quietly,
    refusal,
    study,
    with_values,
)

from muon_pesca import get

pytestmark = pytest.mark.filterwarnings("error")
SHUFFLED = np.random.default_rng(1).permutation(20)
FIRST_TWELVE = np.arange(20) < 12


@pytest.fixture(scope="module")
def clean():
    return fitted(study())


@pytest.fixture(scope="module")
def narrowed():
    mods = modalities()
    return fitted({**mods, "rna": mods["rna"][:, :12].copy()})


def test_the_order_of_features_and_modalities_is_moot(clean):
    mods = modalities()
    mdata = fitted({name: mods[name][:, SHUFFLED].copy() for name in ("drug", "rna")})
    assert_same_fit(mdata, clean, tol=1e-9)
    assert list(get.structure(mdata)) == ["drug", "rna"]
    assert list(get.structure(fitted(study(), modalities=("drug", "rna")))) == ["drug", "rna"]


def test_names_shared_between_modalities_and_repeated_within_one():
    def renamed(order):
        mods = {name: adata[:, order].copy() for name, adata in modalities().items()}
        for adata in mods.values():
            quietly(setattr, adata, "var_names", [f"gene{position // 4}" for position in order])
        return fitted(mods)

    straight, shuffled = renamed(np.arange(20)), renamed(SHUFFLED)
    assert_same_scores(shuffled, straight, tol=1e-9)
    np.testing.assert_allclose(get.loadings(shuffled, "rna"), get.loadings(straight, "rna").iloc[SHUFFLED])


def test_unusual_names_are_kept():
    mods = modalities()
    names = [f"{text} {number}" for number in range(4) for text in ("é", "遺伝子", "$x_1$", "50%", "n" * 300)]
    mods["rna"].var_names = names
    mdata = fitted({"ARN $%_é": mods["rna"], "drug": mods["drug"]})
    assert list(get.loadings(mdata, "ARN $%_é").index) == names


@pytest.mark.parametrize("kind", ["gaussian", "bernoulli", "negative_binomial"])
def test_a_modality_with_one_feature(kind):
    mods = modalities(rna="gaussian", one=kind)
    mdata = fitted({**mods, "one": mods["one"][:, :1].copy()})
    assert np.isfinite(get.predict(mdata, "one")).all(axis=None)
    assert get.structure(mdata)["rna"].sum() == 2


def test_an_anndata_is_a_modality_named_x():
    adata = fitted(modalities()["rna"], likelihoods={"X": "gaussian"})
    assert list(get.structure(adata)) == ["X"]
    np.testing.assert_allclose(adata.obsm["X_pesca"], fitted(study(), modalities="rna").obsm["X_pesca"])


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_fewer_samples_than_factors(method):
    scores = fitted(study(12), n_factors=50, method=method).obsm["X_pesca"]
    assert 0 < scores.shape[1] < 12 and np.isfinite(scores).all()


def test_features_that_do_not_vary():
    mods = modalities(rna="gaussian", mutations="bernoulli")
    expected = fitted({"rna": mods["rna"][:, 3:].copy(), "mutations": mods["mutations"][:, 2:].copy()})
    mods["rna"].X[:, :3] = [0.1, np.nan, np.nan]
    mods["rna"].X[4, 2] = 7
    mods["mutations"].X[:, :2] = [0, 1]
    with pytest.warns(UserWarning, match="2 in 'mutations'.*3 in 'rna'.*'rna00'") as caught:
        mdata = fitted(mods)
    assert len(caught) == 1
    assert_same_fit(mdata, expected, tol=1e-9)
    assert not mods["rna"].varm["pesca_loadings"][:3].any()
    np.testing.assert_allclose(mods["rna"].var["pesca_offset"][:3], [0.1, np.nan, 7])
    nobody, everybody = get.predict(mdata, "mutations").to_numpy().T[:2]
    assert (nobody > 0).all() and (nobody < 0.02).all() and (everybody > 0.98).all()


def test_a_sample_seen_only_in_a_constant_feature_has_no_evidence():
    mods = modalities()
    mods["rna"].X[:, 0] = np.r_[1, np.nan, np.ones(48)]
    mods["rna"].X[0, 1:] = np.nan
    with pytest.warns(UserWarning, match="constant"):
        coverage = fitted(mods).obsm["pesca_coverage"]
    assert list(coverage[:3, 0]) == [0, 1, 1]


def test_a_modality_with_no_usable_feature():
    mods = modalities()
    for fill in (3.5, np.nan):
        mods["drug"].X[:] = fill
        mentions(refusal(mods), "'drug'", "no feature that varies")


@pytest.mark.parametrize("flaw", ["features", "samples", "no noise"])
def test_duplicates_and_noiseless_data(flaw):
    mods = modalities()
    for adata in mods.values():
        if flaw == "features":
            adata.X[:, 10:] = adata.X[:, :10]
        elif flaw == "samples":
            adata.X[25:] = adata.X[:25]
        else:
            adata.X = adata.obsm["truth"] @ adata.X[:2]
    mdata = quietly(fitted, mods)
    assert mdata.obsm["X_pesca"].shape[1] > 0
    assert np.isfinite(get.predict(mdata, "rna")).all(axis=None)


def test_highly_variable_is_used_where_present_and_logged(caplog, clean, narrowed):
    mods = modalities()
    mods["rna"].var["highly_variable"] = FIRST_TWELVE
    mods["rna"].X[0, 15] = np.inf
    with caplog.at_level(logging.INFO, "muon_pesca"):
        mdata = fitted(mods)
    assert_same_fit(mdata, narrowed)
    mentions(
        caplog.text, "'rna': using the 12 of 20 features in var['highly_variable']", "'drug': using all 20"
    )
    assert mods["rna"].var["pesca_offset"][12:].isna().all()
    mods["rna"].X[0, 15] = clean["rna"].X[0, 15]
    assert_same_fit(fitted(mods, mask_var=None), clean)


@pytest.mark.parametrize("form", ["column", "array", "list", "series"])
def test_the_forms_of_mask_var(form, narrowed):
    mods = modalities()
    mods["rna"].var["keep"] = pd.array(FIRST_TWELVE, dtype="boolean")
    series = mods["rna"].var["keep"].iloc[SHUFFLED]
    mask = {"column": "keep", "array": FIRST_TWELVE, "list": FIRST_TWELVE.tolist(), "series": series}[form]
    assert_same_fit(fitted(mods, mask_var={"rna": mask}), narrowed)


@pytest.mark.parametrize(
    ("mask", "error", "phrase"),
    [
        (np.arange(20) % 3, TypeError, "True or False"),
        (np.array([np.nan] + [True] * 19, dtype=object), TypeError, "nan"),
        (np.ones(7, dtype=bool), ValueError, "7 entries for 20"),
        (np.zeros(20, dtype=bool), ValueError, "selects no feature"),
        (pd.Series(FIRST_TWELVE), ValueError, "'rna00'"),
        ("highly_variable", KeyError, "'highly_variable'"),
    ],
)
def test_a_bad_mask(mask, error, phrase):
    mentions(refusal(study(), error, mask_var={"rna": mask}), "'rna'", phrase)


def test_a_layer_for_some_modalities_with_missing_samples():
    mods = modalities()
    rna = mods["rna"] = mods["rna"][::-1][:40].copy()
    layered = with_values(rna, np.zeros(rna.shape))
    layered.layers["log"] = rna.X
    assert_same_fit(fitted({**mods, "rna": layered}, layer={"rna": "log"}), fitted(mods))
    mentions(refusal({**mods, "rna": layered}, KeyError, layer="log"), "'drug'", "mapping")


@pytest.mark.parametrize(
    ("arguments", "error", "nearest"),
    [
        ({"modalities": ["RNA"]}, KeyError, "rna"),
        ({"scale": {"drugs": True}}, KeyError, "drug"),
        ({"layer": {"rna": "count"}}, KeyError, "counts"),
        ({"likelihoods": "gausian"}, ValueError, "gaussian"),
        ({"mask_var": {"rna": "kept"}}, KeyError, "keep"),
        ({"covariates": ["Batch"]}, KeyError, "batch"),
        ({"n_trials": "count"}, KeyError, "counts"),
        ({"method": "papers"}, ValueError, "paper"),
        ({"penalty": "Lasso"}, ValueError, "lasso"),
        ({"init": "SVD"}, ValueError, "svd"),
        ({"structure": pd.DataFrame({"rna": [True], "drugs": [True]})}, KeyError, "drug"),
    ],
)
def test_a_wrong_name_lists_the_valid_ones_and_the_nearest(arguments, error, nearest):
    mdata = study()
    mdata["rna"].layers["counts"] = mdata["rna"].X
    mdata["rna"].var["keep"] = True
    mdata.obs["batch"] = ["a", "b"] * 25
    mentions(refusal(mdata, error, **arguments), f"Did you mean {nearest!r}?", "Choose from")
