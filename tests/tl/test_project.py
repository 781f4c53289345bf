"""Placing new samples in a fitted model."""

import logging

import mudata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from studies import (
    N_TRIALS,
    assert_same_scores,
    explained,
    fitted,
    join,
    mentions,
    modalities,
    quietly,
    relative_error,
    slots,
    study,
    with_values,
)

from muon_pesca import get, tl

pytestmark = pytest.mark.filterwarnings("error")
KINDS = {"rna": "gaussian", "mutations": "bernoulli", "counts": "negative_binomial"}
BATCH = np.array(["a", "b", "c"] * 40)


def part(rows, mods=None):
    return {name: adata[rows].copy() for name, adata in (mods or modalities(120, 40, **KINDS)).items()}


def new():
    return part(slice(90, None))


def projected(query, reference, **kwargs):
    query = join(query) if isinstance(query, dict) else query
    tl.project(query, reference, **kwargs)
    return query


def refusal(query, reference, error=ValueError, **kwargs):
    query = join(query) if isinstance(query, dict) else query
    before = slots(query)
    with pytest.raises(error) as raised:
        tl.project(query, reference, **kwargs)
    assert slots(query) == before
    return raised.value.args[0]


def correlations(actual, expected):
    return get.scores(actual).corrwith(get.scores(expected))


@pytest.fixture(scope="module")
def reference():
    return fitted(part(slice(90)), scale=True)


@pytest.fixture(scope="module")
def clean(reference):
    return projected(new(), reference)


@pytest.mark.parametrize("method", ["refined", "paper"])
@pytest.mark.parametrize("kind", ["gaussian", "bernoulli", "binomial", "poisson", "negative_binomial"])
def test_the_training_samples_get_their_scores_back(kind, method):
    def mods():
        return modalities(60, 20, rna="gaussian", other=kind)

    trials = N_TRIALS if kind == "binomial" else None
    reference = quietly(
        fitted, mods(), likelihoods={"other": kind}, n_trials=trials, method=method, n_factors=3
    )
    query = projected(mods(), reference)
    assert correlations(query, reference).min() > 0.99
    assert relative_error(query.obsm["X_pesca"], reference.obsm["X_pesca"]) < 0.1


def test_new_samples_land_by_their_true_scores(clean):
    for truth in clean["rna"].obsm["truth"].T:
        assert explained(clean.obsm["X_pesca"], truth) > 0.98


def test_order_storage_and_extra_features_are_moot(reference, clean, caplog):
    rng, mods = np.random.default_rng(0), {}
    for name, adata in reversed(new().items()):
        wider = quietly(adata[:, [*range(40), 0]].copy)
        wider.var_names = [*adata.var_names, "extra"]
        wider = wider[rng.permutation(30), rng.permutation(41)].copy()
        mods[name] = with_values(wider, sparse.csc_array(wider.X))
    with caplog.at_level(logging.INFO, "muon_pesca"):
        assert_same_scores(projected({**mods, "atac": new()["rna"]}, reference), clean)
    mentions(caplog.text, "'rna': matched 40 of the reference's 40", "no modality 'atac'")


def test_one_sample_alone_lands_where_it_does_among_others(reference, clean):
    assert_same_scores(projected(part([95]), reference), quietly(clean.__getitem__, [5]))


@pytest.mark.parametrize("name", KINDS)
def test_absent_features_and_modalities_equal_nan(reference, name):
    blank = new()
    for other, adata in blank.items():
        adata.X[:, 20 if other == name else 0 :] = np.nan
    subset = projected({name: new()[name][:, :20].copy()}, reference)
    assert_same_scores(subset, projected(blank, reference))
    np.testing.assert_array_equal(
        subset.obsm["pesca_coverage"][0], [0.5 * (other == name) for other in KINDS]
    )


def test_a_withheld_modality_is_predicted(reference):
    mods = new()
    mutations = mods.pop("mutations")
    probabilities = get.predict(projected(mods, reference), "mutations").to_numpy()
    assert np.mean((probabilities > 0.5) == mutations.X) > 0.65


def test_factors_without_evidence_are_marked(reference):
    query = projected({"mutations": new()["mutations"]}, reference)
    measured = get.scores(query, mask_unmeasured=True).notna().any()
    assert list(measured) == list(get.structure(reference)["mutations"])


def test_depth_is_comparable_from_a_subset_of_the_features(reference, clean):
    mods = new()
    subset = projected({**mods, "counts": mods["counts"][:, :15].copy()}, reference)
    difference = subset.obsm["pesca_log_size"][:, 2] - clean.obsm["pesca_log_size"][:, 2]
    assert abs(difference.mean()) < 0.1
    mods["counts"].X *= 10
    deeper = projected(mods, reference)
    np.testing.assert_allclose(
        deeper.obsm["pesca_log_size"][:, 2] - clean.obsm["pesca_log_size"][:, 2], np.log(10), atol=0.15
    )
    assert relative_error(deeper.obsm["X_pesca"], clean.obsm["X_pesca"]) < 0.05


def test_given_size_factors_keep_the_references_scale():
    mods = modalities(120, 40, **KINDS)
    totals = mods["counts"].obs["depth"] = mods["counts"].X.sum(axis=1)
    by_column = projected(part(slice(10), mods), fitted(part(slice(90), mods), size_factors="depth"))
    expected = np.log(totals[:10]) - np.log(totals[:90]).mean()
    np.testing.assert_allclose(by_column.obsm["pesca_log_size"][:, 2], expected)
    by_array = fitted(part(slice(90), mods), size_factors=totals[:90])
    mentions(refusal(new(), by_array), "'counts'", "size_factors")
    assert_same_scores(projected(part(slice(10), mods), by_array, size_factors=totals[:10]), by_column)


def test_the_references_layer_is_read():
    def layered():
        mods = modalities()
        mods["rna"].layers["log"], mods["rna"].X = mods["rna"].X.copy(), np.zeros((50, 20))
        return mods

    reference = fitted(layered(), layer={"rna": "log"})
    assert correlations(projected(layered(), reference), reference).min() > 0.99
    mentions(refusal(study(), reference, KeyError), "'log'", "'rna'")


def test_the_references_constant_features_are_ignored():
    mods = modalities()
    mods["rna"].X[:, 0] = 1
    reference = quietly(fitted, mods)
    assert correlations(projected(study(), reference), reference).min() > 0.99


def test_covariates_keep_the_references_coding():
    mods = modalities(120, 40, **KINDS)
    mods["rna"].obs["batch"], mods["rna"].obs["age"] = BATCH, np.arange(120.0)
    mods["rna"].X += np.outer(3 * (BATCH == "a") + np.arange(120) / 30, np.linspace(-1, 1, 40))
    reference = fitted(part(slice(None), mods), covariates=["batch", "age"])
    query = projected(part(BATCH == "a", mods), reference)
    np.testing.assert_allclose(
        query.obsm["pesca_covariates"], reference.obsm["pesca_covariates"][BATCH == "a"]
    )
    assert relative_error(query.obsm["X_pesca"], reference.obsm["X_pesca"][BATCH == "a"]) < 0.02

    mentions(refusal(new(), reference, KeyError), "covariate 'batch'")
    mods["rna"].obs["batch"] = pd.Categorical(["d"] * 120)
    assert not projected(part(slice(5), mods), reference).obsm["pesca_covariates"][:, :2].any()
    mods["rna"].obs["age"] = "old"
    mentions(quietly(refusal, part(slice(5), mods), reference, TypeError), "'age'", "'old'")


def test_an_anndata_is_known_by_its_features(reference):
    assert_same_scores(
        projected(new()["counts"], reference), projected({"counts": new()["counts"]}, reference)
    )
    unknown = new()["counts"]
    unknown.var_names = unknown.var_names.str.upper()
    mentions(refusal(unknown, reference), "'COUNTS00'", "MuData(")


def test_almost_no_feature_matches(reference):
    mods = new()
    mods["rna"].var_names = [name if name < "rna02" else name.upper() for name in mods["rna"].var_names]
    mentions(refusal(mods, reference), "Only 2 of the 40", "'rna'", "'rna02'")
    mentions(refusal({"RNA": new()["rna"]}, reference, KeyError), "'RNA'", "'rna'")


@pytest.mark.parametrize("side", ["query", "reference"])
def test_names_that_are_not_one_to_one(side):
    sides = {"query": modalities(), "reference": modalities()}
    quietly(setattr, sides[side]["rna"], "var_names", ["rna01", *sides[side]["rna"].var_names[1:]])
    mentions(refusal(sides["query"], fitted(sides["reference"])), "one to one", f"{side} repeats 'rna01'")


@pytest.mark.parametrize(("name", "value"), [("rna", "inf"), ("mutations", "2"), ("counts", "0.5")])
def test_values_are_checked_by_the_references_likelihood(reference, name, value):
    mods = new()
    mods[name].X[1, 2] = float(value)
    mentions(refusal(mods, reference), repr(name), f"{value} at sample 's91', feature '{name}02'")


def test_sample_names_are_checked(reference):
    mods = new()
    mods["rna"].obs_names = mods["rna"].obs_names + "-1"
    with pytest.warns(UserWarning, match="no sample in common.*'s100-1'"):
        projected(mods, reference)
    quietly(setattr, mods["rna"], "obs_names", ["twice"] * 30)
    mentions(refusal(mods, reference), "'rna'", "'twice'")


def test_a_sample_with_no_observed_value(reference):
    mods = new()
    for adata in mods.values():
        adata.X[0] = np.nan
    with pytest.warns(UserWarning, match="no observed value.*'s90'"):
        assert not projected(mods, reference).obsm["X_pesca"][0].any()


def test_a_patient_whose_slice_leaves_a_modality_empty(reference):
    mods = new()
    query = projected({**mods, "counts": mods["counts"][:0].copy()}, reference)
    assert np.isfinite(get.predict(query, "counts")).all(axis=None)


def test_a_reference_without_a_fit_or_without_factors():
    noise = study()
    mentions(refusal(study(), noise, KeyError), "tl.fit")
    for seed, adata in enumerate(noise.mod.values()):
        adata.X = np.random.default_rng(seed).normal(size=adata.shape)
    assert projected(study(), fitted(noise)).obsm["X_pesca"].shape == (50, 0)


@pytest.mark.parametrize("relation", ["itself", "view", "copy", "same modalities"])
def test_the_references_model_survives_a_query_made_from_it(relation):
    reference = fitted(study())
    before = get.predict(reference, "rna")
    query = {
        "itself": lambda: reference,
        "view": lambda: reference[np.arange(20)[::-1]],
        "copy": reference.copy,
        "same modalities": lambda: join(dict(reference.mod)),
    }[relation]
    query = projected(quietly(query), reference)
    assert relative_error(get.predict(reference, "rna"), before) < (1e-2 if relation == "itself" else 1e-15)
    assert relative_error(get.predict(query, "rna"), before.loc[query.obs_names]) < 1e-2


def test_a_query_with_a_fit_of_its_own(reference, clean):
    query = fitted(new())
    own = get.predict(query, "rna")
    assert_same_scores(tl.project(query, reference, copy=True), clean)
    assert_same_scores(projected(query, reference), clean)
    pd.testing.assert_frame_equal(get.predict(query, "rna", key="pesca_own"), own)


def test_a_saved_reference_under_another_key(tmp_path, clean):
    quietly(fitted(part(slice(90)), scale=True, key_added="model").write, tmp_path / "reference.h5mu")
    query = projected(new(), quietly(mudata.read_h5mu, tmp_path / "reference.h5mu"), key="model")
    np.testing.assert_allclose(query.obsm["X_model"], clean.obsm["X_pesca"])


def test_labels_come_from_the_query(reference):
    mods = {"rna": new()["rna"][:, ::-1].copy()}
    mods["rna"].var["symbol"] = mods["rna"].var_names.str.upper()
    query = projected(mods, reference)
    top = get.top_features(query, "rna", factor="Factor1", labels="symbol")
    assert top["label"].tolist() == top.index.str.upper().tolist()
    with pytest.raises(KeyError, match="the query's modality 'counts'"):
        get.top_features(query, "counts", factor="Factor1", labels="symbol")


def test_totals_given_to_the_papers_fit_stay_fixed_in_a_projection():
    def mods():
        made = modalities(60, 25, counts="negative_binomial", drug="gaussian")
        made["counts"].obs["total"] = made["counts"].X.sum(axis=1)
        return made

    reference = quietly(fitted, mods(), method="paper", penalty_strength=2, n_factors=2)
    query = projected(mods(), reference, size_factors="total")
    np.testing.assert_allclose(query.obsm["pesca_log_size"], reference.obsm["pesca_log_size"], atol=1e-10)
    assert correlations(query, reference).min() > 0.999
