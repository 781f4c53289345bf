"""A query is comparable, independent and anonymous, and no result outlives what it came from."""

import mudata
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse
from studies import fitted, join, quietly

from benchmarks import simulations
from muon_pesca import get, io, pl, tl
from muon_pesca._cli import main

pytestmark = pytest.mark.usefixtures("few_folds")
RNG = np.random.default_rng(7)
MEANS, LOADINGS = RNG.normal(8, 2, (2, 1, 80)), RNG.normal(0.1, 0.6, (2, 2, 80))


def cohort(prefix, n=100, seed=0, scores=None, change=lambda values: values, **obs):
    rng = np.random.default_rng([seed, *prefix.encode()])
    scores = rng.normal(size=(n, 2)) if scores is None else scores
    names = pd.Index([f"{prefix}{number}" for number in range(len(scores))])
    values = MEANS + scores @ LOADINGS + rng.normal(size=(2, len(scores), 80))
    data = join(
        {
            name: AnnData(pd.DataFrame(change(part), names, [f"{name}{j}" for j in range(80)]))
            for name, part in zip("ab", values, strict=True)
        }
    )
    for name, column in {"ill": scores[:, 0] + 0.4 * rng.normal(size=len(scores)) > 0, **obs}.items():
        data.obs[name] = pd.Series(column, names)
    return data


def learnt(data, **arguments):
    tl.outcome(fitted(data, **arguments), "ill")
    return data


def risks(query, reference, **arguments):
    tl.project(query, reference)
    return get.outcome(query, "ill", **arguments)[True]


def scored(query):
    return query.uns["pesca"]["query_outcomes"].set_index("model")


@pytest.fixture(scope="module")
def reference():
    return learnt(cohort("REF"))


def test_a_shift_of_all_features_is_taken_out(reference):
    plain, shifted = cohort("q"), cohort("q", change=lambda values: values + 2)
    np.testing.assert_allclose(risks(shifted, reference), risks(plain, reference), atol=0.03)
    np.testing.assert_allclose(get.predict(shifted, "a"), get.predict(plain, "a") + 2, atol=0.1)


@pytest.mark.parametrize("n", [1, 50])
@pytest.mark.parametrize("change", [np.exp2, lambda x: x * np.log(2), lambda x: x / np.log10(2)])
def test_another_scale_is_refused(reference, change, n):
    with pytest.raises(ValueError, match="not on the reference's scale"):
        tl.project(cohort("q", n, change=change), reference)


@pytest.mark.parametrize("n", [2, 9, 10, 40])
def test_a_new_cohort_of_cases_keeps_its_composition(reference, by_site, n):
    scores = np.abs(np.random.default_rng(n).normal(size=(n, 2))) + np.array([1, 0])
    expected = risks(cohort("q", scores=scores), reference).mean()
    offsets = np.random.default_rng(0).normal(0, 0.7, 80)
    query = cohort("q", scores=scores, change=lambda values: values + offsets, site=["new"] * n)
    assert expected > 0.75 and abs(risks(query, by_site).mean() - expected) < 0.1


@pytest.fixture(scope="module")
def by_site():
    return learnt(cohort("REF", site=["x", "y"] * 50), cohorts="site")


def test_unknown_levels_are_refused_and_new_donors_hide_the_old(tmp_path):
    donors = np.repeat([f"REF_DONOR{number}" for number in range(4)], 25)
    reference = cohort("REF", sex=["F", "M"] * 50, donor=donors)
    reference["a"].X[3] += np.random.default_rng(0).normal(0, 12, 80)
    with pytest.warns(UserWarning, match="'REF3'"):
        tl.fit(reference, covariates=["sex", "donor"], progress=False)
    with pytest.raises(ValueError, match="'female', 'male'. The reference has 'F', 'M'"):
        tl.project(cohort("q", 20, sex=["female", "male"] * 10, donor=["new"] * 20), reference)
    tl.project(query := cohort("q", 20, sex=["F", "M"] * 10, donor=["new"] * 20), reference)
    quietly(query.write, tmp_path / "query.h5mu")
    io.write_results(query, tmp_path / "tables")
    assert not [path for path in tmp_path.rglob("*.*") if b"REF" in path.read_bytes()]


def test_a_profile_scores_as_it_does_with_its_zeros():
    def shares(values):
        rng, amounts = np.random.default_rng(0), np.exp(1.5 * (values - 8))
        return np.array([rng.multinomial(2000, row / row.sum()) for row in amounts]) / 2000

    reference, query = (
        fitted(cohort("REF", change=shares)["a"], assay="composition"),
        cohort("q", 3, change=shares)["a"],
    )
    tl.project(query, reference)
    for row in range(3):
        tl.project(profile := query[[row]][:, query.X[row] > 0].copy(), reference)
        np.testing.assert_allclose(profile.obsm["X_pesca"], query.obsm["X_pesca"][[row]], atol=0.02)
        assert profile.obsm["pesca_coverage"].item() == 1


def test_a_sample_unlike_the_reference_gets_no_subtype_and_the_base_rate():
    centres = np.array([[3, 0], [-3, 0], [0, 5], [0, -6]])
    scores = centres[np.arange(160) % 4] + np.random.default_rng(0).normal(0, 0.5, (160, 2))
    reference = learnt(cohort("REF", scores=scores[np.arange(160) % 4 < 3]))
    tl.subtypes(reference)
    query = cohort("q", scores=scores[:8])
    query["a"].X[0] += np.random.default_rng(0).normal(0, 5, 80)
    with pytest.warns(UserWarning, match="3 of the samples are unlike"):
        predicted = risks(query, reference)
    unknown = (predicted - get.outcome(reference, "ill")[True].mean()).abs() < 1e-5
    assert list(unknown.index[unknown]) == ["q0", "q3", "q7"] and unknown.equals(
        query.obs["pesca_subtype"].isna()
    )


def test_the_references_samples_are_left_out_by_name_or_by_value(reference, caplog, tmp_path):
    query, alone = cohort("q"), cohort("q")[30:].copy()
    for name in "ab":
        query[name].X[:20] = reference[name].X[:20]
    names = [*query.obs_names[:20], *reference.obs_names[50:60], *query.obs_names[30:]]
    ill, query = (
        query.obs["ill"].to_numpy(),
        join({name: AnnData(query[name].to_df().set_axis(names)) for name in "ab"}),
    )
    query.obs["ill"] = ill
    pd.testing.assert_frame_equal(tl.validate(query, reference), tl.validate(alone, reference), atol=1e-4)
    pd.testing.assert_frame_equal(scored(query), scored(alone), atol=1e-4)
    assert "30 of the query's 100" in caplog.text and get.outcome(query, "ill").notna().all(axis=None)
    io.write_results(query, tmp_path / "tables")
    assert pd.read_csv(tmp_path / "tables/confusion.csv").query("model == 'all'")["n"].sum() == 70


def test_later_visits_are_left_out_under_any_heading():
    reference = learnt(cohort("REF", patient=[f"P{number}" for number in range(100)]))
    query = cohort("q", 60, subject_id=[f"P{80 + number // 2}" for number in range(60)])
    tl.validate(query, reference)
    assert scored(query).loc["all", "n"] == 20


def test_cohorts_that_only_number_their_samples_alike_are_independent(reference):
    tl.validate(query := cohort("REF", seed=1), reference)
    assert scored(query).loc["all", "n"] == 100
    again = cohort("REF", change=lambda values: values + np.random.default_rng(0).normal(size=values.shape))
    with pytest.raises(ValueError, match="all 100 of the query's samples"):
        tl.validate(again, reference)


def test_a_donors_trait_is_scored_over_the_querys_new_donors():
    def cells(prefix, donors):
        ill = np.repeat(donors % 2 == 0, 45)
        scores = np.random.default_rng(len(donors)).normal(size=(len(ill), 2)) + np.outer(ill, [0.7, 0])
        return cohort(prefix, scores=scores, ill=ill, donor=np.repeat(donors, 45).astype(str))

    reference, query = learnt(cells("REF", np.arange(10))), cells("q", np.arange(8, 16))
    tl.validate(query, reference)
    assert scored(query).loc["all", "n"] == 6 * 45


def test_modalities_that_are_unlinked_replicate_no_shared_factor(reference):
    assert tl.validate(query := cohort("q"), reference)["replicates"].all()
    query["b"].X = np.roll(query["b"].X, 1, axis=0)
    with pytest.warns(UserWarning, match="no longer agree"):
        table = tl.validate(query, reference)
    assert (table["correlation"] > 0.8).all() and not table["replicates"].any()


def amounts(values):
    return np.exp2(values + np.random.default_rng(0).normal(size=(len(values), 1)))


def counts(values):
    return np.random.default_rng(0).poisson(amounts(0.6 * values)).astype(float)


@pytest.mark.parametrize(
    ("assay", "change"),
    [(None, np.copy), ("intensity", amounts), ("composition", counts), ("counts", counts)],
)
def test_the_markers_alone_give_the_panels_predictions(assay, change, tmp_path):
    reference, whole = learnt(cohort("REF", change=change), assay=assay), cohort("q", change=change)
    tl.validate(whole, reference)
    markers = get.markers(reference, "ill")
    assert (markers["weight"] != 0).sum() == 10 and len(markers) <= (20 if assay else 10)
    table = pd.concat([whole[name].to_df() for name in "ab"], axis=1)[markers["feature"]]
    alone = AnnData(table, whole.obs[["ill"]])
    assert tl.validate(alone, reference)["correlation"].isna().all()
    expected = get.outcome(whole, "ill", markers=True)
    np.testing.assert_allclose(get.outcome(alone, "ill", markers=True), expected, atol=1e-4)
    assert scored(alone).loc["markers", "value"] == pytest.approx(
        scored(whole).loc["markers", "value"], abs=1e-3
    )
    assert scored(alone).loc["markers", "value"] > 0.85
    if assay == "intensity":
        table.to_csv(tmp_path / "panel.csv")
        whole.obs[["ill"]].to_csv(tmp_path / "people.csv")
        quietly(reference.write, tmp_path / "fit.h5mu")
        words = (
            "project {0}/panel.csv --metadata {0}/people.csv --reference {0}/fit.h5mu --results "
            "{0}/tables --report {0}/report.html"
        )
        assert not main(words.format(tmp_path).split())
        written = pd.read_csv(tmp_path / "tables/predictions.csv", index_col=0)["ill by markers: True"]
        np.testing.assert_allclose(written[expected.index], expected[True], atol=1e-4)


def test_results_survive_saving_reordering_and_another_storage(reference, tmp_path):
    data = reference.copy()
    data.obs["arm"] = ["x", "y"] * 50
    tl.associate(data, ["ill", "arm"])
    quietly(data.write, tmp_path / "fit.h5mu")
    data = quietly(mudata.read, tmp_path / "fit.h5mu")[::-1].copy()
    data.mod["a"] = data["a"][:, ::-1].copy()
    data["a"].X = sparse.csc_matrix(data["a"].X.astype(np.float32))
    data.obs["ill"] = data.obs["ill"].astype(float)
    io.write_results(data, tmp_path / "tables")
    assert set(pd.read_csv(tmp_path / "tables/associations.csv")["covariate"]) == {"ill", "arm"}


@pytest.mark.parametrize("changed", ["values", "labels", "samples"])
def test_stale_results_are_refused(reference, changed, tmp_path):
    data = reference.copy()
    tl.associate(data, "ill")
    calls = [
        lambda: io.write_results(data, tmp_path / "tables"),
        lambda: io.write_report(data, tmp_path / "r.html"),
    ]
    if changed == "values":
        data["b"].X[5, 7] += 1
        calls.append(lambda: tl.outcome(data, "ill"))
    else:
        calls += [lambda: pl.associations(data), lambda: pl.outcome(data, "ill")]
    if changed == "labels":
        data.obs["ill"] = np.roll(data.obs["ill"], 1)
        calls += [lambda: get.outcome(data, "ill"), lambda: tl.project(cohort("q"), data)]
    if changed == "samples":
        data = data[:60].copy()
        pd.testing.assert_frame_equal(
            get.outcome(data, "ill"), get.outcome(reference, "ill").loc[data.obs_names]
        )
    for call in calls:
        with pytest.raises(ValueError, match="changed since"):
            call()
    if changed != "values":
        tl.associate(data, "ill")
        tl.outcome(data, "ill")
        calls[0]()
        assert pd.read_csv(tmp_path / "tables/associations.csv")["n"].max() == data.n_obs


def test_scaling_shows_even_after_subsetting_the_features(reference):
    data = reference.copy()
    data.mod["a"] = data["a"][:, :50].copy()
    tl.impute(data)
    data["a"].X = (data["a"].X - data["a"].X.mean(axis=0)) / data["a"].X.std(axis=0)
    with pytest.raises(ValueError, match="'a' has changed since the fit"):
        tl.outcome(data, "ill")


def test_one_noisy_modality_among_several_leaves_a_samples_prediction():
    rng = np.random.default_rng(0)
    score = rng.normal(size=(100, 1))
    tables = {name: score @ rng.normal(size=(1, 30)) + rng.normal(size=(100, 30)) for name in "abcd"}
    tables["d"][-1] += rng.normal(0, 6, 30)
    data = simulations.study({"level": score[:, 0]}, **tables)
    reference, query = data[:80].copy(), data[80:].copy()
    tl.fit(reference)
    tl.outcome(reference, "level")
    tl.project(query, reference)
    predicted = get.outcome(query, "level")["prediction"]
    assert predicted.iloc[-1] == pytest.approx(score[-1, 0], abs=0.5) and abs(score[-1, 0]) > 1
