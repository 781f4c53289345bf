"""Subjects, cohorts, smooth factors and the sparse prior."""

import numpy as np
import pandas as pd
import pytest
from made_up_fit import reloaded
from numpy.testing import assert_allclose
from studies import N_TRIALS, fitted, join, mentions, modalities, refusal

from benchmarks import simulations
from benchmarks.simulations import TRUE_PATTERNS, matched, patterns, study
from muon_pesca import get, tl
from muon_pesca._core import fit as core
from muon_pesca._core.structure.subjects import Whitening


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.mark.parametrize("correlation", [0.3, 0.9, 1.0])
@pytest.mark.parametrize(
    "sizes", [np.full(30, 2), np.full(30, 5), 1 + np.arange(30) % 8], ids=["2", "5", "1 to 8"]
)
def test_repeated_measures_give_the_true_structure(correlation, sizes):
    data = fitted(simulations.visits(rng(), sizes, correlation), subjects="subject", n_factors=40)
    assert patterns(data) == TRUE_PATTERNS
    # The shared factor is a trait of the subject.
    shared = get.scores(data).loc[:, get.structure(data).all(axis=1)].iloc[:, 0]
    assert shared.groupby(data.obs["subject"]).transform("mean").corr(shared) > 0.97


def test_whitening_leaves_independent_noise_of_unit_variance():
    subjects, draw = np.repeat(np.arange(40), 1 + np.arange(40) % 4), rng().normal
    noise = (2 * draw(size=(40, 3000))[subjects] + 0.7 * draw(size=(100, 3000))).astype(np.float32)
    whitening = Whitening.fitted(noise, subjects, np.zeros((100, 0)))[0]
    assert_allclose(whitening(noise) @ whitening(noise).T / 3000, np.eye(100), atol=0.1)
    assert_allclose(whitening.inverse()(whitening(noise)), noise, atol=1e-4)


def test_replicates_are_no_evidence_of_sharing():
    draw, subjects = rng().normal, np.repeat(np.arange(30), 4)
    traits = {name: draw(size=(30, 3)) @ draw(size=(3, 80)) + draw(size=(30, 80)) for name in "AB"}
    data = study(
        {"s": subjects}, **{name: x[subjects] + draw(0, 0.3, (120, 80)) for name, x in traits.items()}
    )
    assert patterns(fitted(data, subjects="s", n_factors=12)) == {"A": 3, "B": 3}
    assert get.predictability(data)["r2"].max() < 0.08 and get.sharing(data)["padj"].min() > 0.05


def test_stability_draws_whole_subjects(monkeypatch):
    data = fitted(simulations.visits(rng(), np.full(30, 3), 0.6), subjects="subject")
    drawn, fit = [], core.fit
    monkeypatch.setattr(
        core, "fit", lambda problem, *rest: drawn.append(problem.design.subjects) or fit(problem, *rest)
    )
    assert tl.stability(data, n_refits=2)["same_structure"].min() == 1
    assert [np.bincount(subjects).tolist() for subjects in drawn] == 2 * [24 * [3]]


def test_each_factor_is_found_in_its_cohorts(tmp_path):
    data, truth = simulations.cohorts(rng())
    data = join({"A": data["A"], "B": data["B"][:200].copy()}, obs=data.obs[["cohort"]])
    data = reloaded(fitted(data, cohorts="cohort", n_factors=10), tmp_path / "fit.h5mu")
    found, r = matched(truth, get.scores(data))
    shares = np.column_stack([get.variance_explained(data, cohort=name)["A"] for name in ("c0", "c1", "c2")])
    assert r.min() > 0.95 and ((shares[found] > 0.01) == simulations.IN_COHORT).all()
    own = data["A"].X[:80]
    errors, scale = own - get.predict(data, "A").to_numpy()[:80], data["A"].X.std(axis=0)
    left = np.sum((errors / scale) ** 2) / np.sum(((own - own.mean(axis=0)) / scale) ** 2)
    assert get.variance_explained(data, cohort="c0", total=True)["A"] == pytest.approx(1 - left, abs=0.02)
    with pytest.raises(KeyError, match="Unknown cohort 'c9'"):
        get.variance_explained(data, cohort="c9")


def test_a_cohort_may_lack_a_modality_and_a_new_one_can_be_projected():
    whole, truth = simulations.cohorts(rng())
    data = join({"A": whole["A"], "B": whole["B"][:160].copy()}, obs=whole.obs[["cohort"]])
    assert get.variance_explained(fitted(data, cohorts="cohort", n_factors=10), cohort="c2")["B"].isna().all()
    query = whole[:80].copy()
    query["A"].X += rng(1).normal(size=300)
    query.obs["cohort"] = "new"
    present = matched(truth, get.scores(data))[0][simulations.IN_COHORT[:, 0]]
    scores, expected = get.scores(tl.project(query, data, copy=True)), get.scores(data)[:80]
    assert ((scores - expected).std() / expected.std()).iloc[present].max() < 0.15
    assert (scores.mean() / expected.std()).iloc[present].abs().max() < 0.3


@pytest.mark.parametrize("n_coordinates", [1, 2])
def test_smooth_and_rough_factors_come_apart_and_are_interpolated(n_coordinates, tmp_path):
    data, truth = simulations.smooth(rng(), 300, n_coordinates)
    query = data[:40].copy()
    for each in (data, query):
        for modality in each.mod.values():
            modality.X[:30] = np.nan
    data = reloaded(fitted(data, smooth="position"), tmp_path / "fit.h5mu")
    smoothness = get.factors(data)["smoothness"]
    assert (smoothness > 0.8).sum() == 2 and (smoothness < 0.2).sum() == 2
    scores = get.scores(data)
    curves = np.column_stack([scores.loc[:, smoothness > 0.8], np.ones(300)])
    predicted = curves[:30] @ np.linalg.lstsq(curves[30:], truth[30:, :2])[0]
    assert np.mean((predicted - truth[:30, :2]) ** 2) < 0.1
    assert_allclose(
        get.scores(tl.project(query, data, copy=True)), scores[:40], atol=0.01 * scores.std().max()
    )


def test_a_shuffled_time_gives_no_smooth_factor():
    data = simulations.smooth(rng())[0]
    data.obs["time"] = rng(1).permutation(data.obsm["position"][:, 0])
    assert get.factors(fitted(data, smooth="time"))["smoothness"].max() < 0.2


def test_dates_count_as_days():
    data = simulations.smooth(rng(), 80, width=40)[0]
    data.obs["days"] = np.round(400 * data.obsm["position"][:, 0])
    data.obs["date"] = pd.Timestamp("2020-03-01") + pd.to_timedelta(data.obs["days"], unit="D")
    data.obs["text"] = data.obs["date"].dt.strftime("%Y-%m-%d")
    expected = get.scores(fitted(data, smooth="days"))
    for column in ("date", "text"):
        assert_allclose(get.scores(fitted(data, smooth=column)), expected, atol=0.01)


def test_designs_that_cannot_work_are_refused():
    data = simulations.smooth(rng(), 30, width=10)[0]
    data.obs = data.obs.assign(same=1, gap=[np.nan, *range(29)], lone=["a"] + 29 * ["b"], time=range(30))
    for argument in ("subjects", "cohorts", "smooth"):
        mentions(refusal(data, **{argument: "same"}), f"{argument}='same'", "every sample")
        mentions(refusal(data, **{argument: "gap"}), f"{argument}='gap'", "missing", "'s0'")
        mentions(refusal(data, KeyError, **{argument: "tme"}), "Did you mean 'time'")
        mentions(refusal(data, method="paper", **{argument: "time"}), f"{argument} needs the default method")
    mentions(refusal(data, cohorts="lone"), "one sample", "'a'")
    mentions(refusal(data, TypeError, smooth="lone"), "'a'", "Convert it")
    mentions(refusal(data, smooth="time", covariates="time"), "Give it in one place")
    mentions(refusal(data, loading_prior="spars"), "Did you mean 'sparse'")


@pytest.mark.parametrize(
    "kind", ["gaussian", "bernoulli", "binomial", "poisson", "negative_binomial", "ordinal"]
)
def test_all_designs_work_together_with_every_likelihood(kind):
    mods = modalities(120, 40, a=kind, b="gaussian")
    truth, data = mods["a"].obsm["truth"], join({"a": mods["a"], "b": mods["b"][20:].copy()})
    data.obs = data.obs.assign(
        subject=np.arange(120) // 3, cohort=np.arange(120) // 3 % 2, time=np.arange(120) % 3
    )
    trials = N_TRIALS if kind == "binomial" else None
    designs = {"subjects": "subject", "cohorts": "cohort", "smooth": "time", "loading_prior": "sparse"}
    fitted(data, likelihoods={"a": kind}, n_trials=trials, **designs)
    # Now and then noise passes the search's test, and the passes shrink it to next to nothing.
    found = get.variance_explained(data).max(axis=1) > 0.001
    assert sorted(get.structure(data)[found].to_numpy().tolist()) == [[True, False], [True, True]]
    assert matched(truth, get.scores(data))[1].min() > 0.85
    assert data.uns["pesca"]["converged"]
    assert get.scores(tl.project(data, data, copy=True)).corrwith(get.scores(data)).min() > 0.999
    assert tl.stability(data, n_refits=1)["recovered"][found].min() == 1


def test_the_sparse_prior_finds_the_loadings_and_says_which_are_real():
    errors = {}
    for prior in ("normal", "sparse"):
        data, scores, loadings = simulations.sparse_loadings(rng(), 0.05)
        # The weakest factor explains 1%, and it takes the features' common unit to find it.
        fitted(data, loading_prior=prior, n_factors=10, scale=False)
        errors[prior] = np.var((get.predict(data, "A") - scores @ loadings["A"].T).to_numpy(), axis=0).mean()
    truth = np.vstack(list(loadings.values()))
    found, r = matched(truth, np.vstack([get.loadings(data, name) for name in "AB"]))
    sure = np.vstack([data[name].varm["pesca_inclusion"] for name in "AB"])[:, found] > 0.9
    assert errors["sparse"] < 0.5 * errors["normal"] and r.min() > 0.96
    assert np.mean(truth[sure] != 0) > 0.95 and sure.sum() > 0.5 * np.count_nonzero(truth)
