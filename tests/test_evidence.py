"""Agreement, predictability, mismatch and prediction across modalities."""

from functools import cache
from pathlib import Path

import mudata
import numpy as np
import pandas as pd
import pytest
from made_up_fit import reloaded
from numpy.testing import assert_allclose
from studies import assert_same_fit, fitted, join, mentions, modalities, quietly, refusal

from benchmarks.simulations import study, two_modalities
from muon_pesca import get, tl
from muon_pesca._core import fit as core
from muon_pesca._core.data import pilot
from muon_pesca._core.data.design import Design
from muon_pesca._core.evidence import gather, ridge
from muon_pesca._study import for_fit


def versions(correlation, n=200, seed=0):
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(2, n))
    own = {"A": first, "B": correlation * first + (1 - correlation**2) ** 0.5 * second}
    data = study(
        **{name: np.outer(z, rng.normal(size=100)) + rng.normal(size=(n, 100)) for name, z in own.items()}
    )
    return data, np.corrcoef(*own.values())[0, 1]


@pytest.mark.parametrize("width", [8, 25])
def test_left_out_predictions_are_those_of_refits(monkeypatch, width):
    monkeypatch.setattr(ridge, "_PENALTIES", (0.3,))
    rng, everyone = np.random.default_rng(0), np.ones(20, bool)
    x, y = rng.normal(size=(20, width)), rng.normal(size=(20, 2))
    design = Design.of(everyone[:, None])
    found, penalty = ridge.ridge([x], y, design, everyone).left_out, 0.3 * np.sum(x**2) / 20
    for row in range(20):
        others, targets = (np.delete(each, row, axis=0) for each in (x, y))
        others -= others.mean(axis=0)
        weights = np.linalg.solve(others.T @ others + penalty * np.eye(width), others.T @ targets)
        assert_allclose(found[row], (x[row] - x.mean(axis=0)) @ weights, atol=1e-4)


@pytest.mark.parametrize("correlation", [0, 0.3, 0.9, 1])
def test_the_agreement_is_that_of_the_two_versions(correlation):
    data, drawn = versions(correlation)
    table = get.sharing(fitted(data)).query("factor == 'Factor1'")
    assert list(table) == [
        "factor",
        "modality",
        "active",
        "variance_explained",
        "agreement",
        "low",
        "high",
        "pvalue",
        "padj",
        "verdict",
    ]
    assert ((table["low"] < 0.99 * drawn) & (0.99 * drawn < table["high"])).all()
    assert_allclose(table["agreement"], max(0.99 * drawn, 0), atol=0.1)
    assert ((table["pvalue"] < 0.05) == (correlation > 0)).all()


def test_predictability_is_the_r2_in_new_samples(tmp_path):
    rng = np.random.default_rng(0)
    whole = study(**two_modalities(rng, rng.normal(size=(700, 3))))
    reference = reloaded(fitted(whole[:200].copy()), tmp_path / "fit.h5mu")
    table = get.predictability(reference)
    assert (
        list(table) == ["r2", "low", "high", "from_A", "from_B"]
        and table.loc["B", "from_A"] == table.loc["B", "r2"]
    )
    query, truth = tl.project(whole["A"][200:].copy(), reference, copy=True), whole["B"].X[200:]
    predicted = get.predict(query, "B")
    r2 = 1 - np.sum((truth - predicted.to_numpy()) ** 2) / np.sum(
        (truth - whole["B"].X[:200].mean(axis=0)) ** 2
    )
    assert table.loc["B", "low"] < r2 < table.loc["B", "high"] and r2 > 0.15


@pytest.mark.parametrize("kind", ["gaussian", "bernoulli", "negative_binomial"])
def test_a_lacking_modality_is_predicted_alike_in_the_fit_and_in_a_projection(kind):
    mods = modalities(150, 40, a="gaussian", b=kind, c="gaussian")
    truth = mods["b"].obsm["truth"][:30, 0]
    data = fitted({"a": mods["a"], "b": mods["b"][30:].copy(), "c": mods["c"][10:].copy()})
    predicted = get.predict(data, "b", link=True)[:30]
    assert np.median(np.abs(np.corrcoef(truth, predicted.T)[0, 1:])) > 0.9
    assert_allclose(get.predict(tl.project(data, data, copy=True), "b", link=True)[:30], predicted, atol=1e-3)
    assert (get.predictability(data)["low"] > 0.05).all()


def test_swapped_samples_have_the_highest_mismatch():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(100, 6))
    matrices = {name: scores @ rng.normal(size=(6, 80)) + rng.normal(size=(100, 80)) for name in "ABC"}
    matrices["B"][[3, 70]] = matrices["B"][[70, 3]]
    data = fitted(study(**matrices), n_factors=15)
    for each in (data, tl.project(data, data, copy=True)):
        worst = get.samples(each).nlargest(2, "mismatch")
        assert set(worst["sample"]) == {"s3", "s70"} and set(worst["modality"]) == {"B"}


def test_one_modality_has_no_evidence_and_a_fixed_structure_has():
    data = versions(1)[0]
    assert get.sharing(fitted(data, modalities="A"))["agreement"].isna().all()
    assert get.predictability(data)["r2"].isna().all() and get.samples(data)["mismatch"].isna().all()
    assert get.sharing(fitted(data, structure=[[True, True]]))["agreement"].min() > 0.95


@pytest.mark.parametrize("read", [get.sharing, get.predictability, get.samples])
def test_fits_without_evidence_say_how_to_get_it(read):
    old = quietly(mudata.read_h5mu, Path(__file__).parent / "data" / "format_1.h5mu")
    with pytest.raises(ValueError) as error:
        read(old)
    mentions(str(error.value), "earlier release", "Call tl.fit")


PAPER = {"method": "paper", "penalty_strength": 6, "dispersion": 1, "tol": 1e-6}


@pytest.fixture(scope="module")
def swapped():
    """A and B share six factors, and C nothing. B has two samples swapped, lacks five, and one is noisy."""
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(100, 6))
    tables = {name: scores @ rng.normal(size=(6, 60)) + rng.normal(size=(100, 60)) for name in "AB"}
    tables["C"] = np.outer(rng.normal(size=100), rng.normal(size=60)) + rng.normal(size=(100, 60))
    tables["B"][[3, 70]] = tables["B"][[70, 3]]
    tables["B"][95:] = np.nan
    tables["A"][9] += 2 * rng.normal(size=60)
    return tables


@pytest.fixture(scope="module")
def by_the_paper(swapped):
    return quietly(fitted, study(**swapped), n_factors=7, **PAPER)


def test_the_papers_method_has_the_evidence(by_the_paper, tmp_path):
    data = reloaded(by_the_paper, tmp_path / "fit.h5mu")
    sharing, samples = get.sharing(data), get.samples(data)
    shared = sharing["factor"].isin(sharing.query("active and modality == 'A'")["factor"])
    assert (sharing[shared & (sharing["modality"] != "C")]["agreement"] > 0.7).all() and shared.sum() == 18
    assert sharing["verdict"].eq("present").equals(sharing["active"]) and "related" not in set(
        sharing["verdict"]
    )
    assert set(samples.nlargest(2, "mismatch")["sample"]) <= {"s3", "s70"}
    assert samples.set_index(["sample", "modality"]).loc[("s9", "A"), "noise"] > 2 * samples["noise"].median()
    assert get.factors(data)["reliability"].between(0.5, 1).all()
    r2 = get.predictability(data)["r2"]
    assert r2["A"] > 0.7 and abs(r2["C"]) < 0.02


def test_the_evidence_leaves_the_papers_model_as_it_is(swapped, by_the_paper, monkeypatch):
    monkeypatch.setattr(core, "with_evidence", lambda result, *_: result)
    bare = quietly(fitted, study(**swapped), n_factors=7, **PAPER)
    assert_same_fit(by_the_paper, bare, tol=1e-12)
    pd.testing.assert_frame_equal(get.variance_explained(by_the_paper), get.variance_explained(bare))
    queries = [tl.project(each["A"].copy(), each, copy=True) for each in (by_the_paper, bare)]
    pd.testing.assert_frame_equal(*(get.predict(query, "B") for query in queries))


def test_the_papers_model_does_not_judge_new_samples(swapped):
    whole = study(**swapped)
    by_the_paper, query = quietly(fitted, whole[:72].copy(), n_factors=7, **PAPER), whole[72:].copy()
    tl.project(query, by_the_paper)
    pd.testing.assert_frame_equal(get.predictability(query), get.predictability(by_the_paper))
    quietly(tl.validate, query, by_the_paper)
    assert get.predictability(query).loc["A", ["r2", "reference_r2"]].between(0.6, 0.85).all()
    with pytest.raises(ValueError, match="paper's algorithm.*on the reference"):
        get.samples(query)


def test_factors_that_no_penalty_kept_apart_are_not_called_shared():
    table = get.sharing(fitted(versions(0, n=80)[0], penalty=None, n_factors=4, dispersion=1))
    assert table["active"].all() and (table["pvalue"] > 0.05).all()
    assert (table["verdict"] == "unclear").sum() == 4


def test_many_modalities_lend_their_leading_components(monkeypatch):
    monkeypatch.setattr(gather, "_MOST_PREDICTORS", 24)
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(540, 2))
    tables = {f"m{k}": scores @ rng.normal(size=(2, 20)) + rng.normal(size=(540, 20)) for k in range(6)}
    whole = study(**tables, noise=rng.normal(size=(540, 20)))
    data = fitted(quietly(whole[:40].copy))
    table = get.predictability(data)
    assert table.loc["m0", "low"] < r2_in_new_samples(data, whole[40:], "m0") < table.loc["m0", "high"]
    assert table.loc["m0", "low"] > 0.3 and table.loc["noise", "r2"] < 0.02
    assert set(get.sharing(data).query("modality == 'noise'")["verdict"]) == {"absent"}


def test_too_many_modalities_are_refused_unless_fewer_are_named(monkeypatch):
    monkeypatch.setattr(for_fit, "MAX_MODALITIES", 2)
    data = join(modalities(8, 3, **{f"m{number}": "gaussian" for number in range(3)}))
    mentions(refusal(data), "3 modalities", "limit is 2", "modalities=")
    assert list(get.structure(quietly(fitted, data, modalities=["m0", "m1"]))) == ["m0", "m1"]


@pytest.mark.parametrize("n_samples", [1, 2])
def test_a_modality_of_too_few_samples_is_skipped_unless_it_is_named(n_samples):
    mods = modalities(20, 10, a="gaussian", rare="gaussian")
    data = join({"a": mods["a"], "rare": mods["rare"][:n_samples].copy()})
    mentions(refusal(data, modalities="rare"), "'rare'")
    with pytest.warns(UserWarning, match="Skipping 'rare'.*at least 3 samples"):
        assert list(get.structure(fitted(data))) == ["a"]


def r2_in_new_samples(reference, new, name):
    query = modalities_but(new, name)
    tl.project(query, reference)
    errors = get.predict(query, name) - new[name].to_df()
    deviations, scale = new[name].to_df() - reference[name].to_df().mean(), reference[name].to_df().std()
    return 1 - ((errors / scale) ** 2).sum().sum() / ((deviations / scale) ** 2).sum().sum()


def modalities_but(data, name):
    return join({other: data[other].copy() for other in data.mod if other != name})


@cache
def weakly_linked(seed, n_unrelated):
    """Sixty samples to fit, and many more. A and B share twenty weak factors."""
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(1060, 20))
    tables = {name: 0.2 * scores @ rng.normal(size=(20, 200)) + rng.normal(size=(1060, 200)) for name in "AB"}
    whole = study(**tables, **{f"other{k}": rng.normal(size=(1060, 15)) for k in range(n_unrelated)})
    return quietly(fitted, quietly(whole[:60].copy)), whole[60:]


def test_predictability_is_not_flattered_by_few_samples():
    fits = [weakly_linked(seed, 0) for seed in range(4)]
    gaps = [get.predictability(fit).loc["A", "r2"] - r2_in_new_samples(fit, new, "A") for fit, new in fits]
    assert abs(np.mean(gaps)) < 0.015


def test_unrelated_modalities_do_not_dilute_a_prediction():
    alone, among = (r2_in_new_samples(*weakly_linked(0, n_unrelated), "A") for n_unrelated in (0, 3))
    assert among > 0.95 * alone > 0.1


def test_the_interval_of_a_perfect_link_reaches_the_agreement_under_the_true_loadings():
    # With 100 loadings of variance 1 and noise of variance 1, either side's reliability is 100 / 101.
    tables = [get.sharing(fitted(versions(1, n=100, seed=seed)[0])) for seed in range(4)]
    assert np.mean([table["high"].iloc[0] for table in tables]) > 100 / 101 + 0.002


def test_a_count_that_follows_no_factor_is_still_predicted():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(1500, 2))
    # One protein follows the second factor, which is held out of that modality.
    theta = 3 + np.outer(scores[:, 0], rng.normal(0, 0.5, 20))
    theta[:, 0] = 3 + 0.6 * scores[:, 1]
    rna = scores @ rng.normal(size=(2, 100)) + rng.normal(size=(1500, 100))
    whole = study(rna=rna, protein=rng.poisson(np.exp(theta)).astype(float))
    fixed = pd.DataFrame({"rna": [True, True], "protein": [True, False]})
    reference = fitted(quietly(whole[:1000].copy), structure=fixed, size_factors=False)
    query = tl.project(modalities_but(whole[1000:], "protein"), reference, copy=True)
    assert np.corrcoef(np.log(get.predict(query, "protein").iloc[:, 0]), theta[1000:, 0])[0, 1] > 0.9


def test_the_papers_evidence_reaches_samples_beyond_the_pilot(monkeypatch):
    monkeypatch.setattr(pilot, "_SAMPLES", (60, 60))
    monkeypatch.setattr(pilot, "_FEWEST_PER_MODALITY", 10)
    data = join(modalities(100, 20, a="gaussian", b="negative_binomial"))
    data.obs["age"] = np.cos(np.arange(100))
    fitted(data, penalty=None, structure=[[True, True], [True, False]], covariates="age", tol=1e-4)
    assert get.sharing(data).query("active")["verdict"].eq("present").all()
    assert np.isfinite(get.samples(data)[["noise", "contribution", "mismatch"]]).all(axis=None)
