"""Batches lose their technical effect and keep their composition; imputed counts have the right level."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy.spatial import KDTree
from studies import assert_same_scores, fitted, join, mentions, refusal

from muon_pesca import _model, _study, get, tl

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SHARES = {"a": [0.6, 0.4, 0], "b": [0.9, 0.1, 0], "c": [0.4, 0.3, 0.3]}


def cells(batches="ab", effect=0.0, n=150, seed=0):
    """Three types, of which the second has three times the protein. Only batch c has the third."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng(seed + 1)
    types = np.concatenate([rng.choice(3, n, p=SHARES[batch]) for batch in batches])
    obs = pd.DataFrame({"batch": np.repeat(list(batches), n), "type": types}).rename(
        index=f"{seed}_{{}}".format
    )
    scores, made = np.c_[np.eye(3)[types, 1:], 0.3 * rng.normal(size=len(types))], {}
    for name in ("rna", "protein"):
        loadings, shifts = (
            fixed.normal(size=(3, 60)),
            dict(zip("abc", fixed.normal(size=(3, 60)), strict=True)),
        )
        theta = scores @ loadings + effect * np.array([shifts[batch] for batch in obs["batch"]])
        if name == "rna":
            values = theta + 0.5 * rng.normal(size=theta.shape)
        else:
            values = rng.poisson(np.exp(2 + theta + np.log(3) * (types == 1)[:, None])).astype(float)
        made[name] = AnnData(values, obs[[]], pd.DataFrame(index=[f"{name}{j}" for j in range(60)]))
    data = join(made)
    data.obs = obs.loc[data.obs_names]
    return data


def mixing(scores, obs):
    """The share of neighbours from another batch, over that among the cells of the same type."""
    batch, nearest = obs["batch"].to_numpy(), KDTree(scores).query(scores, 11)[1][:, 1:]
    alike = obs.groupby(["type", "batch"]).transform("size") / obs.groupby("type").transform("size")
    return (batch[nearest] != batch[:, None]).mean() / (1 - alike).mean()


@pytest.fixture(scope="module")
def reference():
    return fitted(cells(effect=0.15), batches="batch")


@pytest.mark.parametrize("argument", ["covariates", "cohorts"])
def test_removing_the_whole_effect_splits_like_cells_and_says_so(argument):
    with pytest.warns(UserWarning, match="'batch' differ in composition.*batches="):
        data = fitted(cells(), **{argument: "batch"})
    assert mixing(data.obsm["X_pesca"], data.obs) < 0.2


def test_like_cells_mix_and_the_predictions_keep_the_effect(reference):
    plain = fitted(cells(), batches="batch")
    assert mixing(plain.obsm["X_pesca"], plain.obs) > 0.95
    assert mixing(reference.obsm["X_pesca"], reference.obs) > 0.85
    residuals = reference["rna"].to_df() - get.predict(reference, "rna")
    assert residuals.groupby(reference.obs["batch"]).mean().abs().max(axis=None) < 0.03


def test_a_type_of_one_batch_stays_apart_and_nested_columns_are_one():
    data = cells("abc", 0.3, n=80)
    data.obs["run"] = np.where(data.obs["batch"] == "a", 1, 2)
    scores, types = fitted(data, batches=["run", "batch"]).obsm["X_pesca"], data.obs["type"].to_numpy()
    assert (types[KDTree(scores).query(scores, 6)[1]] == types[:, None]).all()
    assert_same_scores(fitted(data.copy(), batches="batch"), data)


def test_a_new_batch_gets_the_same_treatment(reference):
    assert_same_scores(tl.project(reference, reference, copy=True), reference, tol=0.01)
    query = tl.project(cells("b", 0.15, seed=1), reference, copy=True)
    new = cells("b", 0.15, seed=1)
    new.obs["batch"] = "new"
    new["rna"].X += np.random.default_rng(2).normal(0, 0.3, 60)
    tl.project(new, reference)
    obs = pd.concat([query.obs, new.obs], ignore_index=True)
    assert mixing(np.vstack([query.obsm["X_pesca"], new.obsm["X_pesca"]]), obs) > 0.85


def test_a_known_column_does_not_divide_a_new_batch():
    reference, query = cells(n=50), cells("a", n=30, seed=1)
    for data in (reference, query):
        data.obs["lane"] = np.arange(data.n_obs) % 5
    query.obs["batch"] = "new"
    tl.project(query, fitted(reference, batches=["batch", "lane"]))
    assert [len(rows) for rows, _ in _study.read_placed(query, _model.read(query)).new_levels] == [30]


def test_a_batch_without_a_modality_is_imputed_at_the_level_of_its_types():
    data = cells("abb")
    data.obs["batch"] = np.repeat([1, 2, 3], 150)
    observed, lacking = data["protein"].to_df(), data.obs_names[:150]
    data.mod["protein"] = data["protein"][150:].copy()
    predicted, types = get.predict(fitted(data, batches="batch"), "protein").loc[lacking], data.obs["type"]
    ratios = predicted.groupby(types).mean() / observed.loc[lacking].groupby(types).mean()
    assert (np.abs(np.log(ratios)) < np.log(1.3)).mean(axis=None) > 0.9


def test_a_query_is_as_predictable_as_its_reference_although_totals_are_predicted():
    reference, query = fitted(cells("a")), cells("a", seed=1)
    tl.validate(query, reference)
    stated, seen = (get.predictability(own).loc["protein", "r2"] for own in (reference, query))
    assert seen == pytest.approx(stated, abs=0.05)


def test_associations_are_tested_within_batches(reference):
    data, rng = reference.copy(), np.random.default_rng(0)
    data.obs["follows"] = (data.obs["batch"] == "a") + rng.normal(0, 0.3, data.n_obs)
    with pytest.warns(UserWarning, match="'batch' was not tested.*within its batches"):
        pvalues = tl.associate(data, ["follows", "type", "batch"]).groupby("covariate")["pvalue"].min()
    assert pvalues["follows"] > 0.01 and pvalues["type"] < 1e-10 and np.isnan(pvalues["batch"])


def test_stability_repeats_the_fit_with_its_batches(reference):
    assert tl.stability(reference.copy(), n_refits=1)["correlation"].min() > 0.97


def test_batches_that_cannot_be_used_are_refused():
    data = cells(n=10)
    data.obs["one"], data.obs["gaps"] = "x", data.obs["batch"].where(data.obs["type"] == 0)
    mentions(refusal(data, batches="one"), "batches='one'", "every sample")
    mentions(refusal(data, batches="gaps"), "batches='gaps' is missing")
    mentions(refusal(data, batches="batch", covariates="batch"), "'batch'", "one place")
    mentions(refusal(data, batches="batch", method="paper"), "batches needs the default method")
