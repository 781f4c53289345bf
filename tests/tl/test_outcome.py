"""Predicting an outcome: what is learnt, what must not leak, and what a query gets."""

import anndata
import numpy as np
import pandas as pd
import pytest
from drawing import planted, ticks
from made_up_fit import reloaded
from matplotlib import pyplot as plt
from scipy import sparse
from sklearn.metrics import r2_score, roc_auc_score
from studies import fitted, join

from benchmarks.simulations import study
from muon_pesca import get, pl, tl
from muon_pesca._stats.outcomes import learning

LOADINGS = np.random.default_rng(0).normal(size=(2, 2, 20))
KINDS = {"ill": None, "level": None, "death/any": ("days", "died")}


pytestmark = pytest.mark.usefixtures("few_folds")


def cohort(seed, n=100):
    """The outcomes follow a factor and the noise of A's first feature. A fifth of the samples lack B."""
    rng = np.random.default_rng([seed, 1])
    scores, noise = rng.normal(size=(n, 2)), rng.normal(size=(2, n, 20))
    a, b = scores @ LOADINGS + noise
    a[:, 0] = noise[0, :, 0]
    data = study(A=a, B=b)
    for own in data.mod.values():
        own.obs_names = f"c{seed}" + own.obs_names
    data = join({"A": data["A"], "B": data["B"][n // 5 :].copy()})
    signal = scores[:, 0] + a[:, 0]
    data.obs["ill"] = np.where(2 * signal + rng.logistic(size=n) > 1, "yes", "no")
    data.obs["level"] = 50 + 10 * signal + 5 * rng.normal(size=n)
    times, ends = rng.exponential(np.exp(-signal)), rng.exponential(2, n)
    data.obs["days"], data.obs["died"] = np.minimum(times, ends), times < ends
    data.obs["age"], data.obs["signal"] = rng.normal(60, 10, n), signal
    return data


@pytest.fixture(scope="module")
def plain():
    return fitted(cohort(0))


@pytest.fixture(scope="module")
def learnt(plain):
    data = plain.copy()
    return data, {name: tl.outcome(data, name, survival=own, n_markers=4) for name, own in KINDS.items()}


@pytest.fixture(scope="module")
def query(learnt, tmp_path_factory):
    data = cohort(1, 600)
    tl.validate(data, reloaded(learnt[0], tmp_path_factory.mktemp("reference") / "fit.h5mu"))
    return data


def test_the_table_scores_the_left_out_predictions(learnt):
    data, tables = learnt
    assert list(tables["ill"].index) == ["all", "markers", "A", "B"]
    assert list(tables["ill"]) == ["metric", "value", "low", "high"]
    for row in ("all", "markers"):
        ill, level = (get.outcome(data, name, markers=row == "markers") for name in ("ill", "level"))
        assert tables["ill"].loc[row, "value"] == pytest.approx(roc_auc_score(data.obs["ill"], ill["yes"]))
        assert tables["level"].loc[row, "value"] == pytest.approx(r2_score(data.obs["level"], level))
        np.testing.assert_allclose(ill.sum(axis=1), 1)
    for name, table in tables.items():
        assert table.loc["all", "value"] > table.loc["B", "value"] + 0.05
        markers = get.markers(data, name)
        own = markers.set_index(["modality", "feature"]).loc["A", data["A"].var_names[0]]
        assert len(markers) == 4 and own["weight"] > 0 and own["frequency"] > 0.9


def test_a_query_does_as_stated_and_is_calibrated(learnt, query):
    scored = query.uns["pesca"]["query_outcomes"].set_index(["outcome", "model"])
    for name, table in learnt[1].items():
        assert table.loc["all", "low"] < scored.loc[(name, "all"), "value"] < table.loc["all", "high"]
    ill, chance = query.obs["ill"] == "yes", get.outcome(query, "ill")["yes"]
    assert scored.loc[("ill", "all"), "value"] == pytest.approx(roc_auc_score(ill, chance))
    assert (ill - chance).groupby(pd.qcut(chance, 3), observed=True).mean().abs().max() < 0.12
    hazard = get.outcome(query, "death/any")["prediction"]
    assert np.polyfit(hazard, query.obs["signal"], 1)[0] == pytest.approx(1, abs=0.3)


def test_the_panel_reads_only_its_markers(learnt, query):
    changed = cohort(1, 600)
    markers = get.markers(learnt[0], "level")
    for name, own in changed.mod.items():
        others = ~own.var_names.isin(markers["feature"][markers["modality"] == name])
        own.X[:, others] = own.X[::-1, others]
    tl.project(changed, learnt[0])
    # Mixed up like this, a sample may be unlike the reference.
    kept, usual = (get.outcome(data, "level", markers=True) for data in (changed, learnt[0]))
    kept = kept[~np.isclose(kept["prediction"], usual["prediction"].mean())]
    pd.testing.assert_frame_equal(kept, get.outcome(query, "level", markers=True).loc[kept.index])
    assert (
        len(kept) > 590
        and (get.outcome(changed, "level") - get.outcome(query, "level")).abs().max().item() > 1
    )


def test_a_query_may_lack_a_modality_and_an_outcome(learnt):
    whole = cohort(2, 200)
    data = whole["B"][:, ::-1].copy()
    data.obs["level"] = whole.obs["level"]
    with pytest.warns(UserWarning, match="lacks . of the 4 markers"):
        tl.validate(data, learnt[0])
    scored = data.uns["pesca"]["query_outcomes"]
    # B can know of the factor alone, which is 100 of the variance of 225.
    assert set(scored["outcome"]) == {"level"} and scored["value"][0] > 0.3


def test_order_and_other_outcomes_have_no_say(plain, learnt):
    data = plain[::-1].copy()
    data.mod["A"] = data["A"][:, ::-1].copy()
    data.obs["level"] = -data.obs["level"]
    tl.outcome(data, "level", n_markers=1)
    tl.outcome(data, "ill", n_markers=4)
    data.obs["level"] = -data.obs["level"]
    tl.outcome(data, "level", n_markers=4)
    for name in ("ill", "level"):
        np.testing.assert_allclose(get.outcome(data, name)[::-1], get.outcome(learnt[0], name), rtol=1e-3)


def test_a_sample_s_own_outcome_reaches_its_prediction_only_through_the_mean(plain, learnt):
    data = plain.copy()
    data.obs.loc[data.obs_names[30], "level"] += 100
    tl.outcome(data, "level", n_markers=4)
    for markers in (False, True):
        after, before = (get.outcome(own, "level", markers=markers).iloc[30, 0] for own in (data, learnt[0]))
        assert after - before == pytest.approx(100 / data.n_obs, abs=1e-3)


def test_adjust_joins_the_full_model_alone(plain):
    data = plain.copy()
    data.obs["frail"] = data.obs["age"] + 3 * np.random.default_rng(0).normal(size=100)
    data.obs.loc[data.obs_names[:3], "age"] = np.nan
    data.obs.loc[data.obs_names[-5:], "frail"] = np.nan
    values = tl.outcome(data, "frail", adjust="age")["value"]
    assert values[["all", "adjust"]].min() > 0.75 and values[["markers", "A", "B"]].max() < 0.1
    assert get.outcome(data, "frail").notna().all(axis=None)
    with pytest.warns(UserWarning, match="'age', which the query lacks"):
        tl.project(cohort(1)["A"].copy(), data)


def test_subjects_and_cohorts_predict_nothing():
    rng = np.random.default_rng(0)
    subjects = np.arange(120) // 4
    sites = subjects % 2
    data = study(
        A=rng.normal(size=(30, 60))[subjects]
        + rng.normal(size=(2, 60))[sites]
        + 0.3 * rng.normal(size=(120, 60))
    )
    data.obs["who"], data.obs["town"] = subjects, pd.Categorical(sites)
    data.obs["y"] = rng.normal(size=30)[subjects] + 3 * sites
    assert tl.outcome(fitted(data, n_factors=3, subjects=None), "y").loc["all", "low"] > 0.5
    fitted(data, n_factors=3, subjects="who", cohorts="town")
    assert (tl.outcome(data, "y")["value"] < 0.1).all()
    with pytest.raises(ValueError, match="follows from the fit's covariates or cohorts"):
        tl.outcome(data, "town")


@pytest.mark.parametrize("disguise", ["logarithm", "flipped"])
def test_a_fitted_outcome_does_not_predict_itself(disguise):
    data, rng = planted(), np.random.default_rng(0)
    values = rng.normal(size=40) if disguise == "logarithm" else 1.0 * (np.arange(40) % 2)
    data["rna"].X[:, 3] = data.obsm["X_pesca"][:, 0] = values
    data.obs["y"] = np.exp(2 * values) if disguise == "logarithm" else (values == 0) ^ (np.arange(40) == 0)
    with pytest.warns(UserWarning, match="'rna_3' in 'rna'"):
        table = tl.outcome(data, "y")
    assert table["value"].max() < (0.2 if disguise == "logarithm" else 0.75)
    assert "rna_3" not in set(get.markers(data, "y")["feature"])


def test_many_sparse_cells_are_labelled_from_a_part(monkeypatch, tmp_path):
    monkeypatch.setattr(learning, "_LEARNT_LIMITS", (120, 120))
    rng = np.random.default_rng(0)
    types = rng.choice(3, 600, p=[0.7, 0.26, 0.04])
    means = np.exp(0.7 * rng.normal(size=(3, 30)))[types] * np.exp(0.5 * rng.normal(size=(600, 1)))
    data = anndata.AnnData(sparse.csr_matrix(rng.poisson(means)))
    data.obs["type"] = pd.Categorical(np.where(np.arange(600) < 500, types, np.nan))
    fitted(data, n_factors=3).write(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    tl.outcome(backed, "type")
    found = get.outcome(backed, "type")
    assert (found.idxmax(axis=1) == types).groupby(types).mean().min() > 0.75
    np.testing.assert_allclose(found.mean(), np.bincount(types) / 600, atol=0.03)


def test_a_new_batch_loses_its_offsets_and_keeps_its_composition():
    rng = np.random.default_rng(0)

    def batch(name, share):
        types = rng.random(80) < share
        values = np.c_[types, rng.normal(size=80)] @ np.hstack(LOADINGS) + rng.normal(size=(80, 40))
        return anndata.AnnData(
            values, pd.DataFrame({"type": types, "run": name}, [f"{name}{i}" for i in range(80)])
        )

    reference, new = (
        fitted(anndata.concat([batch("a", 0.4), batch("b", 0.6)]), batches="run"),
        batch("new", 0.2),
    )
    tl.outcome(reference, "type", n_markers=2)
    markers = get.markers(reference, "type")
    new.X[:, new.var_names.get_indexer(markers["feature"])] += 2 * np.sign(markers["weight"].to_numpy())
    tl.project(new, reference)
    assert get.outcome(new, "type")[True].mean() == pytest.approx(new.obs["type"].mean(), abs=0.15)
    assert get.outcome(new, "type", markers=True)[True].mean() < 0.45


def test_the_plot_sets_a_query_beside_its_reference(learnt, query, tmp_path):
    ax = pl.outcome(reloaded(query, tmp_path / "query.h5mu"), "ill")
    assert ticks(ax.yaxis) == ["All data", "4 markers", "A", "B"]
    scored = query.uns["pesca"]["query_outcomes"]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), learnt[1]["ill"]["value"])
    np.testing.assert_allclose(ax.lines[1].get_xdata(), scored["value"][scored["outcome"] == "ill"])
    assert pl.outcome(learnt[0]).get_title() == "death/any"
    plt.close("all")


def test_no_factor_and_a_rare_class():
    data = planted(np.zeros((0, 3)))
    data.obs["kind"] = ["odd", *np.where(data["rna"].X[1:, 0] > 0, "high", "low")]
    with pytest.warns(UserWarning, match="'odd' of 'kind' have fewer than 3"):
        assert tl.outcome(data, "kind").loc["markers", "value"] > 0.9
    assert list(get.outcome(data, "kind")) == ["high", "low"]


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda data: tl.outcome(data, "sit"), KeyError, "Did you mean 'site'"),
        (lambda data: tl.outcome(data, "site", n_markers=0), ValueError, "at least 1"),
        (lambda data: tl.outcome(data, "id"), ValueError, "two or more classes"),
        (lambda data: tl.outcome(data, "few"), ValueError, "known for 5 samples"),
        (lambda data: tl.outcome(data, "endless"), ValueError, "is inf for sample 's0'"),
        (lambda data: tl.outcome(data, "age", adjust="age"), ValueError, "repeats the outcome"),
        (lambda data: tl.outcome(data, "x", survival=("age", "never")), ValueError, "event in 0 subjects"),
        (lambda data: tl.outcome(data, "x", survival="age"), TypeError, "pair of obs columns"),
        (lambda data: get.outcome(data, "site"), KeyError, "Call tl.outcome first"),
    ],
)
def test_bad_input_is_named_and_nothing_is_stored(call, error, text):
    data = planted()
    data.obs = data.obs.assign(
        id=data.obs_names, few=data.obs["age"][:5], endless=[np.inf, *range(39)], never=False
    )
    with pytest.raises(error, match=text):
        call(data)
    assert "outcomes" not in data.uns["pesca"]
