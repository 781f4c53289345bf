"""Values: their types, their units, and the likelihood that they suggest."""

import logging

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from studies import (
    N_TRIALS,
    assert_same_fit,
    assert_same_scores,
    dense,
    explained,
    fitted,
    likelihoods,
    mentions,
    modalities,
    quietly,
    refusal,
    study,
    with_values,
)

from muon_pesca import get

pytestmark = pytest.mark.filterwarnings("error")


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


def untidy_csr(values):
    """Store each entry as two halves, with the columns in descending order."""
    tidy = sparse.csr_matrix(values[:, ::-1])
    indices = values.shape[1] - 1 - tidy.indices
    return sparse.csr_matrix(
        (tidy.data.repeat(2) / 2, indices.repeat(2), 2 * tidy.indptr), shape=values.shape
    )


def masked(values):
    return np.ma.masked_array(np.nan_to_num(values, nan=99).astype(int), np.isnan(values))


def objects(values, blank):
    return np.where(np.isnan(values), np.array(blank, dtype=object), values.astype(object))


FORMS = {
    "float16": lambda values: values.astype(np.float16),
    "float32": lambda values: values.astype(np.float32),
    "big-endian": lambda values: values.astype(">f8"),
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "matrix": lambda values: quietly(np.matrix, values),
    "masked": masked,
    "csr_matrix": sparse.csr_matrix,
    "csr_array": sparse.csr_array,
    "csc_matrix": sparse.csc_matrix,
    "csc_array": sparse.csc_array,
    "untidy csr": untidy_csr,
    "None": lambda values: objects(values, None),
    "pd.NA": lambda values: objects(values, pd.NA),
}


def mixed(missing):
    """Return three kinds of modality, with values that every type of float holds exactly."""
    mods = modalities(rna="gaussian", mutations="bernoulli", counts="negative_binomial")
    rng = np.random.default_rng(2)
    for adata in mods.values():
        adata.X = np.where(rng.random(adata.shape) < missing, np.nan, np.round(adata.X))
    return mods


@pytest.fixture(scope="module")
def with_gaps():
    return fitted(mixed(0.1))


@pytest.fixture(scope="module")
def complete():
    return fitted(mixed(0))


def contents(matrix):
    arrays = (matrix.data, matrix.indices, matrix.indptr) if sparse.issparse(matrix) else (matrix,)
    return [np.asarray(array).tobytes() for array in arrays]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_matrix_gives_the_same_and_is_not_modified(form, with_gaps):
    mods = {name: with_values(adata, FORMS[form](adata.X)) for name, adata in mixed(0.1).items()}
    before = [contents(adata.X) for adata in mods.values()]
    assert_same_fit(fitted(mods), with_gaps)
    assert [contents(adata.X) for adata in mods.values()] == before


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
def test_integers_and_booleans(store, complete):
    types = {"rna": np.int8, "mutations": bool, "counts": np.uint64}
    mods = {name: with_values(adata, store(adata.X.astype(types[name]))) for name, adata in mixed(0).items()}
    assert_same_fit(fitted(mods), complete)


def test_a_view_of_a_masked_array_keeps_its_mask():
    rna = mixed(0.1)["rna"]
    assert_same_fit(fitted(with_values(rna, masked(rna.X))[:40]), fitted(rna[:40].copy()))


@pytest.mark.parametrize("text", ["WT", "1,5", ""])
def test_text_is_quoted(text):
    mods = modalities()
    values = mods["drug"].X.astype(object)
    values[3, 4], values[0, 0] = text, None
    mods["drug"] = with_values(mods["drug"], values)
    mentions(refusal(mods), repr(text), "'drug'", "'s03'", "'drug04'")


def test_complex_numbers():
    mods = modalities()
    mods["drug"] = with_values(mods["drug"], mods["drug"].X + 1j)
    mentions(refusal(mods, TypeError), "'drug'", "complex128")


@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_the_units_of_a_gaussian_modality_are_moot(factor, shift, store, with_gaps):
    mods = mixed(0.1)
    mods["rna"] = with_values(mods["rna"], store(mods["rna"].X * factor + shift))
    mdata = fitted(mods, likelihoods={"rna": "gaussian"})
    assert_same_scores(mdata, with_gaps)
    np.testing.assert_allclose(
        (get.predict(mdata, "rna") - shift) / factor, get.predict(with_gaps, "rna"), atol=0.01
    )


@pytest.mark.parametrize("factor", [1e200, 1e-200])
def test_values_beyond_double_precision(factor):
    mods = modalities()
    mods["rna"].X *= factor
    mentions(refusal(mods), "'rna'", "Change their units")


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array, sparse.csc_array])
def test_infinite_values(store):
    mods = modalities()
    values = mods["drug"].X
    values[[30, 8, 8], [0, 11, 5]] = -np.inf
    mods["drug"] = with_values(mods["drug"], store(values))[::-1].copy()
    mentions(refusal(mods), "'drug'", "3 infinite", "-inf at sample 's08', feature 'drug05'", "log1p")


def test_guesses_are_logged(caplog):
    mods = modalities(rna="gaussian", mutations="bernoulli", counts="poisson", genotypes="binomial")
    mods["genotypes"].X = np.digitize(mods["genotypes"].X, [5, 8]).astype(float)
    for adata in mods.values():
        adata.X[0, 0] = np.nan
    with caplog.at_level(logging.INFO, "muon_pesca"):
        mdata = fitted(mods)
    expected = {
        "rna": "gaussian",
        "mutations": "bernoulli",
        "counts": "negative_binomial",
        "genotypes": "binomial",
    }
    assert likelihoods(mdata) == expected
    mentions(caplog.text, *(f"{name!r}: guessed the {kind}" for name, kind in expected.items()))
    assert 1 < get.predict(mdata, "genotypes").max(axis=None) < 2
    assert list(mdata.obsm["pesca_log_size"].any(axis=0)) == [False, False, True, False]


def test_large_intensities_in_single_precision_are_not_counts():
    rna = modalities()["rna"]
    assert likelihoods(fitted(with_values(rna, (1e8 + 1e6 * rna.X).astype(np.float32)))) == {"X": "gaussian"}


@pytest.mark.parametrize("likelihood", [None, "bernoulli"])
def test_only_one_and_nan(likelihood):
    mods = modalities(rna="gaussian", mutations="bernoulli")
    mods["mutations"].X[mods["mutations"].X == 0] = np.nan
    mentions(refusal(mods, likelihoods={"mutations": likelihood}), "'mutations'", "Are the NaN zeros")


@pytest.mark.parametrize("levels", [(1, 2), (-1, 1)])
def test_two_other_values(levels):
    mods = modalities(rna="gaussian", mutations="bernoulli")
    expected = levels[0] + (levels[1] - levels[0]) * get.predict(fitted(mods), "mutations")
    mods["mutations"].X = np.where(mods["mutations"].X, levels[1], levels[0]).astype(float)
    data = fitted(mods)
    assert likelihoods(data)["mutations"] == "bernoulli"
    np.testing.assert_allclose(get.predict(data, "mutations"), expected, atol=1e-3)
    assert likelihoods(fitted(mods, likelihoods="gaussian"))["mutations"] == "gaussian"


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("kind", "value"), [("poisson", 2.5), ("negative_binomial", -3), ("bernoulli", 2), ("binomial", 13)]
)
def test_a_value_that_the_likelihood_cannot_produce(kind, value, store):
    mods = modalities(rna="gaussian", other=kind)
    mods["other"].X[9, 2] = value
    mods["other"] = with_values(mods["other"], store(mods["other"].X))
    message = refusal(mods, likelihoods={"other": kind}, n_trials=N_TRIALS if kind == "binomial" else None)
    mentions(message, "'other'", kind, f"{value} at sample 's09', feature 'other02'")


def test_huge_counts_uneven_libraries_and_an_empty_cell():
    mods = modalities(150, 40, counts="poisson")
    rng, counts = np.random.default_rng(3), mods["counts"]
    depth = 10 ** rng.uniform(0, 2, 150)
    means = depth[:, None] * np.exp(0.5 * counts.obsm["truth"] @ rng.normal(size=(2, 40)))
    means[:, 0] = 2e5 * depth
    counts.X = rng.poisson(rng.gamma(20, means / 20)).astype(float)
    counts.X[0] = 0
    assert counts.X.max() > 1e7
    mdata = fitted(mods)
    assert np.isfinite(get.predict(mdata, "counts")).all(axis=None)
    scores = mdata.obsm["X_pesca"][1:]
    assert min(explained(scores, truth) for truth in counts.obsm["truth"][1:].T) > 0.9
    assert max(abs(np.corrcoef(column, np.log(depth[1:]))[0, 1]) for column in scores.T) < 0.3


def test_nine_tenths_missing():
    mods = modalities(100, 40, rna="gaussian", mutations="bernoulli")
    rng = np.random.default_rng(4)
    for adata in mods.values():
        adata.X[rng.random(adata.shape) < 0.9] = np.nan
    mdata = fitted(mods)
    assert all(np.isfinite(get.predict(mdata, name)).all(axis=None) for name in mods)


def test_a_binary_feature_that_a_factor_separates():
    mods = modalities(rna="gaussian", mutations="bernoulli")
    carriers = mods["rna"].obsm["truth"][:, 0] > 0
    mods["mutations"].X[:, 0] = carriers
    log_odds = get.predict(fitted(mods), "mutations", link=True).iloc[:, 0]
    assert log_odds.abs().max() < 50
    assert np.mean((log_odds > 0) == carriers) > 0.9


def test_pure_noise_has_no_factor():
    mdata, rng = study(), np.random.default_rng(5)
    for adata in mdata.mod.values():
        adata.X = rng.normal(size=adata.shape)
    assert fitted(mdata).obsm["X_pesca"].shape == (50, 0)
    np.testing.assert_allclose(
        get.predict(mdata, "rna").iloc[0], dense(mdata["rna"].X).mean(axis=0), atol=1e-4
    )
