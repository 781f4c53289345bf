from itertools import combinations, permutations
from math import comb, factorial

import numpy as np
import pandas as pd
import pytest
from made_up_fit import made_up, reloaded
from pandas.testing import assert_frame_equal
from scipy import stats
from scored import with_scores

from muon_pesca import get, tl

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def data():
    return made_up().write()


def test_each_type_gets_its_test_and_agrees_with_scipy(data):
    rng = np.random.default_rng(0)
    x = get.scores(data)["Factor1"].to_numpy()
    number, two, many = -x + rng.normal(size=30), x + rng.normal(size=30) > 0, rng.choice(list("abc"), 30)
    many[x > 1] = "c"
    data.obs["number"], data.obs["two"], data.obs["many"] = number, two, many
    table = tl.associate(data, ["number", "two", "many"])

    spearman, u = stats.spearmanr(x, number), stats.mannwhitneyu(x[two], x[~two], method="exact")
    h = stats.kruskal(*(x[many == level] for level in "abc"))
    first = table[table["factor"] == "Factor1"]
    assert list(table) == ["factor", "covariate", "test", "effect", "low", "high", "n", "pvalue", "padj"]
    assert list(first["test"]) == ["spearman", "mannwhitney", "kruskal"]
    np.testing.assert_allclose(first["pvalue"], [spearman.pvalue, u.pvalue, h.pvalue])
    auc = u.statistic / two.sum() / (~two).sum()
    np.testing.assert_allclose(first["effect"], [spearman.statistic, 2 * auc - 1, (h.statistic - 2) / 27])
    np.testing.assert_allclose(table["padj"], stats.false_discovery_control(table["pvalue"]))
    assert_frame_equal(data.uns["pesca"]["associations"], table)


@pytest.mark.parametrize(
    ("low", "high", "missing", "dtype"),
    [
        (0, 1, np.nan, float),
        (1, 2, pd.NA, "Int64"),
        (False, True, np.nan, object),
        (False, True, None, "boolean"),
        (9, 10, None, object),
        ("T2", "T10", None, object),
        ("f", "m", None, "string"),
        ("wild", "mutant", None, pd.CategoricalDtype(["unused", "wild", "mutant"])),
    ],
)
def test_two_values_are_two_groups_however_they_are_coded(data, low, high, missing, dtype):
    values = [high if score > 0 else low for score in data.obsm["X_pesca"][:, 0]]
    values[:3] = [missing] * 3
    data.obs["status"] = pd.Series(values, index=data.obs_names, dtype=dtype)
    row = tl.associate(data, "status").iloc[0]
    assert (row["test"], row["effect"], row["n"]) == ("mannwhitney", pytest.approx(1), 27)


def test_dates_and_numbers_in_an_object_column_are_numeric(data):
    x = data.obsm["X_pesca"][:, 0]
    data.obs["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(1000 * x, unit="h")
    data.obs["object"] = np.array([None, *-x[1:]], dtype=object)
    table = tl.associate(data, ["date", "object"]).iloc[:2]
    assert list(table["test"]) == ["spearman"] * 2
    np.testing.assert_allclose(table["effect"], [1, -1])


def test_samples_without_evidence_are_left_out_and_modalities_are_matched_by_name(data):
    scores = get.scores(data)["Factor3"]
    data["adt"].obs["score"] = scores[data["adt"].obs_names]
    table = tl.associate(data, "score").set_index("factor")
    assert table["n"].to_dict() == {"Factor1": 26, "Factor2": 26, "Factor3": 22}
    assert table.loc["Factor3", "effect"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("values", "reason"),
    [("a", "same value"), (np.nan, "fewer than 4"), ([f"id{i}" for i in range(30)], "identifier")],
)
def test_a_column_that_cannot_be_tested_says_why_and_costs_no_power(data, values, reason):
    data.obs["odd"], data.obs["age"] = values, np.arange(30)
    with pytest.warns(UserWarning, match=f"'odd' was not tested.*{reason}"):
        table = tl.associate(data, ["odd", "age"]).set_index("covariate")
    assert set(table.loc["odd", "test"]) == {"none"}
    assert table.loc["odd", ["effect", "pvalue", "padj"]].isna().all(axis=None)
    np.testing.assert_array_equal(table.loc["age", "padj"], tl.associate(data, "age")["padj"])


def test_wrong_keys_store_nothing(data):
    data.obs["age"] = np.arange(30)
    with pytest.raises(KeyError, match="Did you mean 'age'"):
        tl.associate(data, ["age", "Age"])
    with pytest.raises(ValueError, match="empty"):
        tl.associate(data, [])
    assert "associations" not in data.uns["pesca"]


def test_a_reordered_view_or_a_saved_copy_gives_the_same_table(data, tmp_path):
    data.obsm["X_pesca"] = data.obsm["X_pesca"].round()
    data.obs["stage"] = np.where(data.obsm["X_pesca"][:, 0] > 0, "T10", "T2")
    from_view = tl.associate(data[np.random.default_rng(0).permutation(30)], "stage")
    assert "associations" not in data.uns["pesca"]
    assert_frame_equal(from_view, tl.associate(data, "stage"))
    assert_frame_equal(from_view, tl.associate(reloaded(data, tmp_path / "fit.h5mu"), "stage"))


@pytest.mark.parametrize("n_samples", [12, 200])
def test_shuffled_covariates_are_rarely_significant(n_samples):
    """With skewed scores, scores that are nearly all tied, and groups of two or three."""
    rng = np.random.default_rng(0)
    rank = np.arange(n_samples)
    scores = np.column_stack([rng.normal(size=n_samples), rng.lognormal(0, 3, n_samples), rank < 4])
    columns = {
        "rare": rank < 3,
        "half": rank % 2,
        "groups": np.select([rank < 2, rank < 5], ["a", "b"], "c"),
        "skewed": rng.lognormal(0, 3, n_samples),
        "mostly_zero": np.where(rank < 4, rank, 0),
    }
    n_runs = 100
    shuffled = {f"{name} {run}": rng.permutation(x) for name, x in columns.items() for run in range(n_runs)}
    table = tl.associate(with_scores(scores, **shuffled), shuffled)
    runs = table.groupby(table["covariate"].str.split().str[1])["pvalue"]
    n_false = sum(stats.false_discovery_control(pvalues).min() < 0.05 for _, pvalues in runs)
    assert n_false <= stats.binom.ppf(0.99, n_runs, 0.05)
    for level in (0.05, 0.005):
        assert (table["pvalue"] < level).sum() <= stats.binom.ppf(0.99, len(table), level)
    assert (table["pvalue"] < 0.05).mean() > 0.02


def pvalue(scores, values):
    return tl.associate(with_scores(scores, x=values), "x")["pvalue"].item()


@pytest.mark.parametrize(("n", "carriers"), [(200, 3), (200, 25), (20_000, 2)])
def test_a_rare_group_at_the_top_gets_the_exact_chance(n, carriers):
    expected = pytest.approx(2 / comb(n, carriers), rel=1e-6, abs=0)
    assert pvalue(np.arange(n), np.arange(n) < carriers) == expected
    assert pvalue(np.arange(n), np.arange(n) < n - carriers) == expected


@pytest.mark.parametrize(("n", "carriers", "shift"), [(200, 3, 0), (150, 25, 0), (150, 25, 1), (50, 25, 2)])
def test_the_exact_test_of_two_groups_agrees_with_scipy(n, carriers, shift):
    group = np.arange(n) < carriers
    x = np.random.default_rng(0).normal(size=n) + shift * group
    expected = stats.mannwhitneyu(x[group], x[~group], method="exact").pvalue
    assert pvalue(x, group) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("shift", [0, 0.7])
def test_a_few_among_thousands_get_nearly_the_exact_chance(shift):
    group = np.arange(3000) < 10
    x = np.random.default_rng(0).normal(size=3000) + shift * group
    exact = stats.mannwhitneyu(x[group], x[~group], method="exact")
    assert 5000 < exact.statistic < 29_900 - 5000
    assert pvalue(x, group) == pytest.approx(exact.pvalue, rel=1e-3)


def test_tied_values_of_twelve_samples_get_nearly_the_exact_chance():
    # Three values of four samples each: the sum of the highest group's ranks less that of the lowest's.
    sums = [
        sum(high) - sum(low)
        for high in combinations(range(12), 4)
        for low in combinations(set(range(12)) - set(high), 4)
    ]
    values = np.array([0, 0, 0, 1, 0, 1, 1, 2, 2, 1, 2, 2])
    exact = np.mean(np.abs(sums) >= np.arange(12) @ (values - 1))
    assert pvalue(np.arange(12), values) == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize("n", [5, 12, 13, 19, 20, 21, 60])
def test_a_perfect_correlation_has_the_chance_of_two_orders(n):
    assert 1 - 1e-9 < pvalue(np.arange(n), np.arange(n)) * factorial(n) / 2 < 1.2


def test_no_pvalue_is_zero():
    table = tl.associate(
        with_scores(np.arange(9000), x=np.arange(9000), y=np.arange(9000) > 4000), ["x", "y"]
    )
    assert (table[["pvalue", "padj"]] > 0).all(axis=None)


@pytest.mark.parametrize("values", [[0, 2, 1, 3, 6, 4, 5], [0, 0, 1, 0, 0, 2, 1]])
def test_the_correlation_of_few_samples_is_tested_over_all_orders(values):
    ranks = stats.rankdata(values) - 4
    products = np.abs(np.array(list(permutations(range(7)))) @ ranks)
    assert pvalue(np.arange(7), values) == pytest.approx(np.mean(products >= products[0]))
