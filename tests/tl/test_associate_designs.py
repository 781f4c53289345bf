"""Adjustment, subjects and survival."""

import numpy as np
import pandas as pd
import pytest
from made_up_fit import made_up, reloaded
from pandas.testing import assert_frame_equal
from scipy import stats
from scored import with_scores
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.formula.api import ols

from muon_pesca import tl
from muon_pesca._stats.cox import RiskSets

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
DEATH = {"death": ("time", "died")}


@pytest.fixture
def clinic():
    """Age and batch drive the scores, a marker and survival. Times and ages have many ties."""
    rng, n = np.random.default_rng(0), 120
    age, batch = rng.integers(40, 80, n).astype(float), rng.choice(list("abc"), n)
    x = (age - 60) / 10 + (batch == "a") + rng.normal(size=n)
    return with_scores(
        x,
        age=age,
        batch=batch,
        marker=np.round(age / 5 + rng.normal(size=n)),
        treated=x + rng.normal(size=n) > 1,
        stage=np.digitize(x + 2 * rng.normal(size=n), [-1, 1]).astype(str),
        time=np.ceil(rng.exponential(4 * np.exp(-0.4 * x))),
        died=rng.random(n) < 0.7,
    )


def frame(data):
    return data.obs.assign(x=data.obsm["X_pesca"][:, 0]).dropna()


@pytest.mark.parametrize(
    ("column", "term"), [("marker", "marker.rank()"), ("treated", "treated"), ("stage", "stage")]
)
def test_adjusted_tests_are_regressions_of_ranks(clinic, column, term):
    clinic.obs.loc[["s0", "s1"], "batch"] = None
    table, r = frame(clinic), stats.rankdata
    table["age_rank"], table["y"] = r(clinic.obs["age"])[2:], r(table["x"])
    small, full = (ols(f"y ~ age + age_rank + batch {more}", table).fit() for more in ("", f"+ {term}"))
    row = tl.associate(clinic, column, adjust=["age", "batch"]).iloc[0]
    effect = {
        "marker": np.sign(full.params.iloc[-1]) * np.sqrt(1 - full.ssr / small.ssr),
        "treated": 2 * full.params.get("treated[T.True]", 0) / 118,
        "stage": max(1 - full.mse_resid / small.mse_resid, 0),
    }
    assert row["test"].endswith("_adjusted") and row["n"] == 118
    assert (row["pvalue"], row["effect"]) == pytest.approx((full.compare_f_test(small)[1], effect[column]))


def test_adjusting_removes_what_a_confounder_explains_in_any_coding(clinic):
    clinic.obs["born"] = pd.Timestamp("2020-01-01") - pd.to_timedelta(365 * clinic.obs["age"], unit="D")
    clinic.obs["site"] = "one"
    adjusted = tl.associate(clinic, "marker", adjust="age")
    assert tl.associate(clinic, "marker")["pvalue"].item() < 1e-6 < 0.05 < adjusted["pvalue"].item()
    assert_frame_equal(tl.associate(clinic, "marker", adjust=["born", "site", "age"]), adjusted)
    with pytest.warns(UserWarning, match="'batch' was not tested: the adjustment leaves nothing"):
        assert tl.associate(clinic, "batch", adjust="batch")["test"].item() == "none"


@pytest.mark.parametrize("adjust", [[], ["age", "batch"]])
def test_cox_agrees_with_statsmodels_under_ties(clinic, adjust):
    clinic.obs.loc["s3", "time"] = np.nan
    table = frame(clinic)
    table["x"] /= table["x"].std()
    design = pd.get_dummies(table[["x", *adjust]], drop_first=True, dtype=float)
    expected = PHReg(table["time"], design, status=table["died"].astype(int), ties="efron").fit()
    row = tl.associate(clinic, [], survival=DEATH, adjust=adjust).iloc[0]
    assert (row["covariate"], row["test"], row["n"]) == ("death", "cox", 119)
    assert row["effect"] == pytest.approx(expected.params[0], rel=1e-5)
    wald = 2 * stats.t.sf(abs(expected.tvalues[0]), 119 - design.shape[1])
    assert row["pvalue"] == pytest.approx(wald, rel=1e-4, abs=0)


def test_a_samples_part_of_the_gradient_is_what_it_adds_to_it():
    rng, at = np.random.default_rng(0), np.array([0.5, -0.3])
    times, events, design = rng.integers(1, 30, 400), rng.random(400) < 0.7, rng.normal(size=(400, 2))

    def gradient(rows):
        return PHReg(times[rows], design[rows], status=events[rows], ties="efron").score(at)

    rows, early = np.arange(400), np.flatnonzero(times < 15)[:5]
    # Half the change from leaving a sample out to having it twice.
    expected = [(gradient(np.append(rows, row)) - gradient(np.delete(rows, row))) / 2 for row in early]
    np.testing.assert_allclose(RiskSets(times, events).at(design, at).residuals[early], expected, atol=0.03)


def test_scores_that_order_the_events_perfectly_are_significant():
    row = tl.associate(with_scores(np.arange(15), time=np.arange(15.0), died=True), survival=DEATH).iloc[0]
    assert row["effect"] == -np.inf and row["pvalue"] < 1e-6


def test_a_batch_without_events_does_no_harm(clinic):
    clinic.obs.loc[clinic.obs["batch"] == "c", "died"] = False
    rest = clinic[clinic.obs["batch"] != "c"].copy()
    whole, part = (tl.associate(data, survival=DEATH, adjust="batch").iloc[0] for data in (clinic, rest))
    assert whole["low"] / whole["effect"] == pytest.approx(part["low"] / part["effect"], rel=1e-3)


def test_events_and_times_in_any_coding_give_the_same_table(clinic):
    expected, died = tl.associate(clinic, survival=DEATH), clinic.obs["died"]
    clinic.obs["time"] = pd.to_timedelta(clinic.obs["time"], unit="D")
    for coded in (died.astype(float), died.astype("boolean"), died.astype(str).astype("category")):
        clinic.obs["died"] = coded
        assert_frame_equal(tl.associate(clinic, survival=DEATH), expected)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"survival": ("time", "died")}, TypeError, "name each outcome"),
        ({"survival": {"death": "time"}}, TypeError, "pair of obs columns"),
        ({"survival": {"death": ("died", "time")}}, TypeError, "time first"),
        ({"survival": {"death": ("time", "status")}}, ValueError, "'status' must be True or 1.* holds 2"),
        ({"survival": {"death": ("early", "died")}}, ValueError, "-1.0 for sample 's0'"),
        ({"keys": "age", "survival": {"age": ("time", "died")}}, ValueError, "both keys and survival"),
        ({"keys": "age", "adjust": "name"}, ValueError, "adjust for 'name'.*identifier"),
        ({"keys": "age", "subjects": "donor"}, ValueError, "'donor' is missing for .* 's0'"),
        ({"keys": "age", "subjects": "Donor"}, KeyError, "Did you mean 'donor'"),
    ],
)
def test_wrong_arguments_are_named_and_store_nothing(clinic, arguments, error, message):
    rows = np.arange(120)
    clinic.obs = clinic.obs.assign(
        status=1 + rows % 2, early=rows - 1, name=clinic.obs_names, donor=np.where(rows, rows // 2, np.nan)
    )
    with pytest.raises(error, match=message):
        tl.associate(clinic, **arguments)
    assert "associations" not in clinic.uns["pesca"]


def test_an_outcome_without_events_says_so(clinic):
    clinic.obs["died"] = False
    with pytest.warns(UserWarning, match="'death' was not tested: it has 0 events"):
        assert tl.associate(clinic, survival=DEATH)["test"].item() == "none"


@pytest.mark.parametrize("adjust", [None, ["age", "batch"]])
def test_copies_of_a_subjects_sample_add_no_evidence(clinic, adjust):
    arguments = {"keys": ["marker", "treated", "stage"], "survival": DEATH, "adjust": adjust}
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(120), 3))
    columns = {name: column.to_numpy()[rows] for name, column in clinic.obs.items()}
    copies = with_scores(clinic.obsm["X_pesca"][rows], **columns, donor=rows)
    copies.uns["pesca"]["params"] = {"subjects": "donor"}
    assert_frame_equal(tl.associate(copies, **arguments), tl.associate(clinic, **arguments))
    assert set(tl.associate(copies, **arguments, subjects=False)["n"]) == {360}
    del copies.obs["donor"]
    with pytest.raises(KeyError, match="The fit had subjects='donor'.*subjects=False"):
        tl.associate(copies, **arguments)


def test_two_visits_get_the_paired_test_of_ranks():
    rng, after = np.random.default_rng(0), np.arange(40) % 2 == 1
    x = np.repeat(rng.normal(size=20), 2) + 0.3 * after + 0.2 * rng.normal(size=40)
    data, ranks = with_scores(x, after=after, donor=np.arange(40) // 2), stats.rankdata(x)
    row, unpaired = (tl.associate(data, "after", subjects=given).iloc[0] for given in ("donor", None))
    assert (row["test"], row["n"]) == ("mannwhitney_clustered", 20)
    assert row["effect"] == pytest.approx(unpaired["effect"])
    assert row["pvalue"] == pytest.approx(stats.ttest_rel(ranks[after], ranks[~after]).pvalue)
    assert row["pvalue"] < 0.01 < unpaired["pvalue"]


@pytest.mark.parametrize(
    ("sizes", "shared"), [([5] * 30, 0.8), ([1] * 10 + [12] * 30, 0.05), ([10, 20, 40, 80] * 3, 0.3)]
)
def test_subjects_keep_the_level_and_find_what_is_there(sizes, shared):
    rng, donor, n_null = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes), 300

    def draw(*columns):
        own, noise = (rng.normal(size=(n, *columns)) for n in (len(sizes), len(donor)))
        return np.sqrt(shared) * own[donor] + np.sqrt(1 - shared) * noise

    drifting, time, trait = draw(), np.exp(draw()), donor < len(sizes) // 4
    columns = {"trait": trait, "drifting": drifting, "state": np.digitize(drifting, [-0.5, 0.5]).astype(str)}
    real = np.column_stack([3 * trait, drifting, drifting, np.log(time)]) + 0.3 * draw(4)
    data = with_scores(np.hstack([real, draw(n_null)]), **columns, donor=donor, time=time, died=True)
    pvalues = (
        tl.associate(data, columns, subjects="donor", survival=DEATH)["pvalue"].to_numpy().reshape(-1, 4)
    )
    assert (np.diag(pvalues) < 0.05).all()
    assert ((pvalues[4:] < 0.05).sum(axis=0) <= stats.binom.ppf(0.999, n_null, 0.05)).all()


def test_three_donors_are_too_few_however_many_cells():
    data = with_scores(np.arange(300), donor=np.arange(300) // 100, sick=np.arange(300) < 100)
    with pytest.warns(UserWarning, match="fewer than 4 subjects"):
        assert tl.associate(data, "sick", subjects="donor")["test"].item() == "none"


@pytest.mark.parametrize("n_factors", [0, 3])
def test_a_reordered_view_or_a_saved_copy_gives_the_same_table(tmp_path, n_factors):
    data, rng = made_up(n_factors=n_factors).write(subjects="donor"), np.random.default_rng(0)
    data.obs = data.obs.assign(
        donor=rng.integers(0, 12, 30), time=rng.random(30), died=True, age=rng.random(30)
    )
    data.obs["arm"] = data.obs["donor"] % 2
    arguments = {"keys": ["arm", "time"], "adjust": "age", "survival": DEATH}
    table = tl.associate(data, **arguments)
    assert list(table["test"]) == ["mannwhitney_adjusted", "spearman_clustered", "cox_clustered"] * n_factors
    assert_frame_equal(tl.associate(data[rng.permutation(30)], **arguments), table)
    assert_frame_equal(tl.associate(reloaded(data, tmp_path / "fit.h5mu"), **arguments), table)
