"""Size factors and numbers of trials."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import expit
from studies import (
    N_TRIALS,
    assert_same_fit,
    fitted,
    join,
    likelihoods,
    mentions,
    modalities,
    refusal,
    with_values,
)

from muon_pesca import _study, get

pytestmark = pytest.mark.filterwarnings("error")


def counts():
    return modalities(rna="gaussian", counts="poisson")


def log_size(mods, **options):
    extracted = _study.read_for_fit(join(mods), list(mods), _study.Options(**options))
    return extracted.problem.modalities[0].log_size


def centred_log(values):
    return np.log(values) - np.log(values).mean()


def test_totals_include_the_features_that_are_masked():
    mods = counts()
    mods["counts"].var["highly_variable"] = np.arange(20) < 8
    np.testing.assert_allclose(log_size(mods), centred_log(mods["counts"].X.sum(axis=1)))
    mods["counts"].X[2, 15] = -1
    mentions(refusal(mods), "-1 at sample 's02'", "mask_var= leaves out")


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_a_sample_that_misses_the_largest_feature_is_not_shallow(store):
    mods = counts()
    values = np.random.default_rng(0).poisson([1e5, *[1000] * 19], (50, 20)).astype(float)
    values[:10, 0] = values[10] = np.nan
    mods["counts"] = with_values(mods["counts"], store(values))
    assert np.abs(log_size(mods)).max() < 0.05


def test_an_empty_cell_is_the_smallest_and_does_not_move_the_others():
    mods = counts()
    mods["counts"].X[0] = 0
    totals = mods["counts"].obs["total"] = mods["counts"].X.sum(axis=1)
    for sizes in (log_size(mods), log_size(mods, size_factors="total")):
        np.testing.assert_allclose(sizes[1:], centred_log(totals[1:]))
        assert -np.inf < sizes[0] < sizes[1:].min()


def test_few_features_get_totals_only_on_request():
    mods = counts()
    assert log_size(mods, size_factors=False) is None
    mods["counts"] = mods["counts"][:, :4].copy()
    assert log_size(mods) is None
    assert log_size(mods, size_factors=True) is not None
    mods["counts"] = mods["counts"][:, :1].copy()
    mentions(refusal(mods, size_factors=True), "'counts'", "one feature")


@pytest.mark.parametrize("form", ["column", "series", "own rows", "all samples", "one column"])
def test_given_size_factors_follow_their_samples(form):
    mods = counts()
    adata = mods["counts"] = mods["counts"][np.arange(40)[::-1]].copy()
    sizes = np.arange(1.0, 51)
    adata.obs["depth"], mods["rna"].obs["depth"] = sizes[:40][::-1], 1.0
    given = {
        "column": "depth",
        "series": adata.obs["depth"].sample(frac=1, random_state=0),
        "own rows": sizes[:40][::-1],
        "all samples": sizes,
        "one column": sizes[:, None],
    }[form]
    np.testing.assert_allclose(log_size(mods, size_factors=given)[:40], centred_log(sizes[:40]))


@pytest.mark.parametrize(
    ("given", "error", "phrase"),
    [
        (np.r_[np.ones(49), 0], ValueError, "0.0 for sample 's49'"),
        (np.r_[-2, np.ones(49)], ValueError, "-2.0 for sample 's00'"),
        (pd.Series(np.ones(50)), ValueError, "nan for sample 's00'"),
        (np.ones(7), ValueError, "7 size factors"),
        (["deep"] * 50, TypeError, "'deep'"),
        (2.0, TypeError, "2.0"),
    ],
)
def test_bad_size_factors(given, error, phrase):
    mentions(refusal(counts(), error, size_factors=given), "'counts'", phrase)


def test_an_array_of_size_factors_that_could_follow_two_orders():
    mods = counts()
    mods["counts"] = mods["counts"][::-1].copy()
    mentions(refusal(mods, size_factors={"counts": np.arange(1, 51)}), "'counts'", "Series")


def test_a_constant_count_keeps_its_level():
    mods = counts()
    mods["counts"].X[:, :2] = [0, 5]
    with pytest.warns(UserWarning, match="constant"):
        means = get.predict(fitted(mods, size_factors=np.arange(1, 51)), "counts").mean()
    assert means.iloc[0] < 0.02 and means.iloc[1] == pytest.approx(5)


def reads():
    """Return methylated reads with a layer of coverage, some of it zero."""
    mods, rng = modalities(rna="gaussian", methylation="binomial"), np.random.default_rng(1)
    adata = mods["methylation"]
    coverage = adata.layers["coverage"] = rng.poisson(3, adata.shape).astype(float)
    adata.X = rng.binomial(coverage.astype(int), expit(adata.X - 6)).astype(float)
    return mods


def test_trials_imply_the_binomial_where_they_suit():
    mods = modalities(rna="gaussian", sites="binomial", counts="poisson")
    expected = {"rna": "gaussian", "sites": "binomial", "counts": "negative_binomial"}
    number = fitted(mods, n_trials=N_TRIALS)
    assert likelihoods(number) == expected
    mods = {name: with_values(adata, adata.X) for name, adata in mods.items()}
    mods["sites"].layers["coverage"] = np.full((50, 20), N_TRIALS)
    assert_same_fit(fitted(mods, n_trials="coverage"), number)


@pytest.mark.parametrize("form", ["sparse", "sparse trials", "nan values", "nan trials"])
def test_no_trials_means_missing(form):
    mods = reads()
    adata = mods["methylation"]
    uncovered = adata.layers["coverage"] == 0
    if form.startswith("sparse"):
        adata.layers["coverage"] = sparse.csc_array(adata.layers["coverage"])
        adata.X = sparse.csr_array(adata.X) if form == "sparse" else adata.X
    else:
        (adata.X if form == "nan values" else adata.layers["coverage"])[uncovered] = np.nan
    mdata = fitted(mods, n_trials="coverage")
    assert_same_fit(mdata, fitted(reads(), n_trials="coverage"))
    np.testing.assert_allclose(mdata.obsm["pesca_coverage"][:, 1], 1 - uncovered.mean(axis=1))


def test_a_binomial_feature_is_constant_in_its_proportion():
    mods = reads()
    adata = mods["methylation"]
    adata.layers["coverage"][:, 1] += 1
    adata.X[:, 0], adata.X[:, 1] = adata.layers["coverage"][:, 0], 1
    with pytest.warns(UserWarning, match=r"1 in 'methylation' \('methylation00'\)"):
        log_odds = get.predict(fitted(mods, n_trials="coverage"), "methylation", link=True)
    assert log_odds.iloc[:, 0].nunique() == 1 and log_odds.iloc[0, 0] > 4
    assert log_odds.iloc[:, 1].nunique() > 1


@pytest.mark.parametrize(
    ("trials", "phrase"), [(2.5, "2.5 at"), (-1, "-1 at"), (np.inf, "inf at"), (0, "1 at")]
)
def test_bad_trials(trials, phrase):
    mods = reads()
    mods["methylation"].X[3, 3], mods["methylation"].layers["coverage"][3, 3] = 1, trials
    mentions(refusal(mods, n_trials={"methylation": "coverage"}), "'methylation'", f"{phrase} sample 's03'")
