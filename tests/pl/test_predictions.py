"""The figures of a prediction, against scikit-learn and SciPy."""

import warnings

import numpy as np
import pandas as pd
import pytest
from drawing import planted, ticks, written
from scipy import stats
from sklearn import metrics

from muon_pesca import get, io, pl, tl
from muon_pesca._compat import quiet_mudata

pytestmark = pytest.mark.usefixtures("few_folds")


@pytest.fixture(scope="module")
def learnt():
    data = planted(n_samples=90)
    signal = data.obsm["X_pesca"][:, 1] + np.random.default_rng(0).normal(0, 0.7, 90)
    data.obs["grade"] = pd.qcut(signal, 3, labels=["a", "b", "c"])
    data.obs["dose"], data.obs["wait"], data.obs["ended"] = signal, np.exp(-signal), np.arange(90) % 4 > 0
    for name in ("status", "grade", "dose"):
        tl.outcome(data, name, n_markers=4)
    tl.outcome(data, "relapse", survival=("wait", "ended"), n_markers=4)
    return data


def test_roc_curves_are_those_of_the_left_out_predictions(learnt):
    known = learnt.obs["status"].notna()
    for line, panel in zip(pl.outcome(learnt, "status", kind="roc").lines, (False, True), strict=False):
        predicted = get.outcome(learnt, "status", markers=panel).iloc[:, 1]
        expected = metrics.roc_curve(learnt.obs["status"][known], predicted[known], drop_intermediate=False)
        np.testing.assert_allclose(line.get_data(), expected[:2], atol=1e-12)
    auc = metrics.roc_auc_score(learnt.obs["grade"] == "c", get.outcome(learnt, "grade")["c"])
    legend = pl.outcome(learnt, "grade", kind="roc").get_legend()
    assert legend.get_texts()[2].get_text() == f"c, all data: {auc:.2f}"


def test_the_confusion_matrix_has_counts_sensitivity_and_specificity(learnt):
    truth, called = learnt.obs["grade"].astype(str), get.outcome(learnt, "grade").idxmax(axis=1)
    texts = written(pl.outcome(learnt, "grade", kind="confusion"))
    counts = [[int(texts[column, row]) for column in range(3)] for row in range(3)]
    assert counts == metrics.confusion_matrix(truth, called).tolist()
    assert texts[3, 1] == f"{metrics.recall_score(truth == 'b', called == 'b'):.0%}"
    assert texts[4, 1] == f"{metrics.recall_score(truth != 'b', called != 'b'):.0%}"


def test_calibration_of_classes_numbers_and_survival(learnt):
    for name, column, truth in (
        ("grade", "a", learnt.obs["grade"] == "a"),
        ("dose", "prediction", learnt.obs["dose"]),
    ):
        predicted = get.outcome(learnt, name)[column]
        expected = pd.concat([predicted, truth], axis=1).groupby(pd.qcut(predicted, 4), observed=True).mean()
        np.testing.assert_allclose(
            pl.outcome(learnt, name, kind="calibration").lines[0].get_xydata(), expected, atol=1e-5
        )
    high = learnt.obs.loc[get.outcome(learnt, "relapse")["prediction"].nlargest(30).index]
    expected = stats.ecdf(stats.CensoredData.right_censored(high["wait"], ~high["ended"])).sf.probabilities
    np.testing.assert_allclose(
        pl.outcome(learnt, "relapse", kind="calibration").lines[2].get_ydata()[1:], expected
    )
    with pytest.raises(ValueError, match="is for classes"):
        pl.outcome(learnt, "dose", kind="roc")


def marker_table(data, name):
    panel = get.markers(data, name)
    columns = {row.label: data[row.modality].to_df()[row.feature] for row in panel.itertuples()}
    return pd.DataFrame(columns).reindex(data.obs_names)


def test_markers_are_drawn_by_class_under_their_symbols(learnt):
    left, right = pl.markers(learnt, "grade").axes
    values = marker_table(learnt, "grade")[[name.split()[0] for name in ticks(left.yaxis)]]
    medians = ((values - values.mean()) / values.std()).groupby(learnt.obs["grade"], observed=True).median()
    np.testing.assert_allclose([line.get_xdata() for line in left.lines], medians, atol=1e-5)
    np.testing.assert_allclose(right.images[0].get_array(), values.corr("spearman"), atol=1e-5)


def test_the_tables_have_the_figures_numbers(learnt, tmp_path):
    io.write_results(learnt, tmp_path)
    rates = pd.read_csv(tmp_path / "rates.csv").query("outcome == 'grade' and model == 'markers'").iloc[0]
    hits = (get.outcome(learnt, "grade", markers=True).idxmax(axis=1) == "a")[learnt.obs["grade"] == "a"]
    interval = stats.binomtest(hits.sum(), len(hits)).proportion_ci(method="wilson")
    assert list(rates[["value", "low", "high"]]) == pytest.approx([hits.mean(), *interval])
    everything = {"status", "grade", "dose", "relapse"}
    for table, outcomes in {
        "roc": {"status", "grade"},
        "confusion": {"status", "grade"},
        "calibration": everything - {"relapse"},
        "risk_groups": {"relapse"},
        "marker_values": everything,
        "marker_correlations": everything,
    }.items():
        assert set(pd.read_csv(tmp_path / f"{table}.csv")["outcome"]) == outcomes


def test_changed_labels_or_samples_are_not_drawn_as_scored(learnt):
    with quiet_mudata():
        part, relabelled = learnt[:60].copy(), learnt.copy()
    relabelled.obs["grade"] = learnt.obs["grade"].to_numpy()[::-1]
    for data in (part, relabelled):
        with pytest.raises(ValueError, match="Call tl.outcome again"):
            pl.outcome(data, "grade", kind="roc")


def test_an_outcome_that_was_scored_within_batches_is_drawn_with_its_own_area():
    data = planted(n_samples=90)
    data.obs["ill"] = ill = data.obsm["X_pesca"][:, 0] > 0
    data.obs["batch"] = np.where(ill ^ (np.arange(90) % 5 == 0), "a", "b")
    tl.outcome(data, "ill")
    auc = metrics.roc_auc_score(ill, get.outcome(data, "ill").iloc[:, 1])
    assert pl.outcome(data, kind="roc").get_legend().get_texts()[0].get_text() == f"all data: {auc:.2f}"


def test_a_query_is_drawn_once_it_is_validated(learnt):
    with quiet_mudata(), warnings.catch_warnings(action="ignore"):
        query = planted(n_samples=50)
        for part in query.mod.values():
            part.obs_names = "new " + part.obs_names
        status, query = query.obs["status"].to_numpy(), type(query)(dict(query.mod))
        query.obs["status"] = status
        tl.project(query, learnt)
        with pytest.raises(KeyError, match="tl.validate"):
            pl.outcome(query, "status", kind="roc")
        tl.validate(query, learnt)
    ax = pl.outcome(query, "status", kind="confusion")
    assert "49 samples of this cohort" in ax.get_title()
    assert [text.get_text() for text in pl.markers(query, "grade").axes[0].get_legend().get_texts()] == [
        "unknown"
    ]
