"""Batches and covariates that hold for some modalities alone."""

import mudata
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import stats
from studies import assert_same_fit, assert_same_scores, fitted, join, quietly

from muon_pesca import _cli, get, io, tl

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ARGUMENTS = {"batches": {"prot": "plex"}, "covariates": {"rna": ["rin"]}}


def animals(seed=0, plexes="abcdef", n=78):
    """Two factors are shared, and the plexes differ in the first. A third, of RNA, fills whole plexes.

    The first six animals have no proteins and no plex, and the next six have no RNA and no RIN.
    """
    fixed, rng = np.random.default_rng(0), np.random.default_rng(seed + 1)
    plex, rin = np.arange(n) % len(plexes), rng.normal(size=n)
    scores = rng.normal(size=(n, 4))
    scores[:, 0] += np.linspace(-1.5, 1.5, len(plexes))[plex]
    scores[:, 2] = 2 * (plex % 2) - 1
    shifts = np.array([np.random.default_rng(ord(name)).normal(0, 1.5, 300) for name in plexes])
    rna = np.c_[scores[:, :3], rin] @ fixed.normal(0, 0.7, (4, 80)) + rng.normal(size=(n, 80))
    prot = scores[:, [0, 1, 3]] @ fixed.normal(0, 0.7, (3, 300)) + shifts[plex] + rng.normal(size=(n, 300))
    obs = pd.DataFrame({"plex": np.array([*plexes])[plex], "rin": rin}, [f"{seed}_{i:02}" for i in range(n)])
    has_rna = np.r_[:6, 12:n]
    data = join(
        {
            "rna": AnnData(
                pd.DataFrame(rna, obs.index).add_prefix("r").iloc[has_rna], obs[["rin"]].iloc[has_rna]
            ),
            "prot": AnnData(pd.DataFrame(prot, obs.index).add_prefix("p")[6:], obs[["plex"]][6:]),
        }
    )
    return data, pd.DataFrame(scores, obs.index).loc[data.obs_names]


def read_by(scores, truth):
    """Return the linear map that turns scores into the true ones."""
    weights = np.linalg.lstsq(scores.assign(one=1), truth)[0]
    return lambda others: others.assign(one=1) @ weights


@pytest.fixture(scope="module")
def study():
    data, truth = animals()
    return fitted(data, **ARGUMENTS), truth


def test_each_modality_has_only_its_own_effects(study):
    data, _ = study
    shares = data.uns["pesca"]["covariate_variance"]
    assert shares.loc["plex", "rna"] == shares.loc["rin", "prot"] == 0
    assert shares.loc["plex", "prot"] > 0.3 and shares.loc["rin", "rna"] > 0.1
    residuals = data["prot"].to_df() - get.predict(data, "prot").loc[data["prot"].obs_names]
    assert residuals.groupby(data["prot"].obs["plex"]).mean().std().mean() < 0.1


def test_what_the_rna_shows_between_plexes_stays_in_the_factors(study):
    data, truth = study
    assert sorted(map(tuple, get.structure(data).to_numpy())) == [(0, 1), (1, 0), (1, 1), (1, 1)]
    rows = data["rna"].obs_names
    scores, truth = get.scores(data).loc[rows], truth.loc[rows, :2]
    assert ((read_by(scores, truth)(scores) - truth).var() < 0.05).all()


def test_a_column_that_fills_plexes_is_tested_but_in_the_factors_of_proteins_alone(study):
    data, truth = quietly(study[0].copy), study[1]
    data.obs["arm"] = truth[2] > 0
    table, structure = tl.associate(data, "arm").set_index("factor"), get.structure(data)
    assert table["test"][~structure["rna"]].tolist() == ["none"]
    assert table["padj"][~structure["prot"]].item() < 1e-6
    for factor in structure.index[structure.all(axis=1)]:
        arms = [scores for _, scores in get.scores(data)[factor].groupby(data.obs["arm"])]
        assert table.loc[factor, "pvalue"] == pytest.approx(stats.mannwhitneyu(*arms).pvalue)


def test_an_outcome_that_fills_plexes_is_scored_in_other_plexes():
    data, truth = animals(plexes="abcdefghijkl", n=96)
    data.obs["arm"], data.obs["idle"] = truth[2] > 0, data.obs_names.str[-2:].astype(int) % 4 < 2
    data = fitted(quietly(data[data["prot"].obs_names].copy), **ARGUMENTS)
    assert tl.outcome(data, "arm").loc["rna", "value"] > 0.95
    assert (tl.outcome(data, "idle")["low"] <= 0.5).all()


def test_a_saved_fit_places_its_own_samples_and_those_that_lack_a_column(study, tmp_path):
    data, _ = study
    quietly(data.write, tmp_path / "fit.h5mu")
    saved, again = quietly(mudata.read_h5mu, tmp_path / "fit.h5mu"), animals()[0]
    tl.project(again, saved)
    assert_same_fit(again, data, tol=0.02)
    rna = again["rna"].copy()
    tl.project(rna, saved)
    np.testing.assert_allclose(get.scores(rna)[:6], get.scores(data).loc[rna.obs_names[:6]], atol=0.05)


def test_a_known_plex_enters_the_prediction_of_proteins_from_rna(study):
    data, _ = study
    rna = animals()[0]["rna"].copy()
    rna.obs["plex"] = data["prot"].obs["plex"]
    tl.project(rna, data)
    errors = (data["prot"].to_df() - get.predict(rna, "prot")).dropna()
    assert errors.groupby(rna.obs["plex"]).mean().std().mean() < 0.5


def test_a_new_plex_moves_only_the_proteins(study):
    data, truth = study
    query, new_truth = animals(1, "xyz")
    assert tl.validate(query, data)["replicates"][get.structure(data).all(axis=1)].all()
    rows = query["rna"].obs_names
    read = read_by(get.scores(data).loc[data["rna"].obs_names], truth.loc[data["rna"].obs_names, :2])
    assert ((read(get.scores(query).loc[rows]) - new_truth.loc[rows, :2]) ** 2).mean().max() < 0.08


def test_a_modality_without_any_covariate_has_effects_of_zero():
    data = fitted(animals()[0], batches={"prot": "plex"})
    assert data["rna"].varm["pesca_covariate_effects"].shape == (80, 5)
    assert not data["rna"].varm["pesca_covariate_effects"].any()
    assert (data["rna"].to_df() - get.predict(data, "rna")).std().mean() < 1.05


def test_refits_find_the_same_factors(study):
    data = quietly(study[0].copy)
    assert (tl.stability(data, n_refits=2)["recovered"] == 1).all()


def test_two_modalities_may_each_have_a_column_of_one_name_and_plexes_may_lie_in_cohorts():
    data, _ = animals()
    data["rna"].obs["plex"] = np.random.default_rng(0).choice(["u", "v"], data["rna"].n_obs)
    data.obs["site"] = data.obs_names.str[-2:].astype(int) % 2
    fitted(data, batches={"rna": "plex", "prot": "plex"}, covariates={"rna": "rin"}, cohorts="site")
    assert (data.uns["pesca"]["covariate_variance"] > 0).to_dict("index") == {
        "site": {"rna": True, "prot": True},
        "prot:plex": {"rna": False, "prot": True},
        "rna:plex": {"rna": True, "prot": False},
        "rin": {"rna": True, "prot": False},
    }
    assert len(get.structure(data)) == 3


def test_naming_every_modality_is_naming_none():
    first, second = (animals()[0] for _ in range(2))
    for data in (first, second):
        data.obs["run"] = data.obs_names.str[-2:].astype(int) % 6
    assert_same_fit(fitted(first, batches={"rna": "run", "prot": ["run"]}), fitted(second, batches="run"))


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"batches": "plex"}, ValueError, "missing for 6 .* pass batches={'prot': 'plex'}"),
        ({"batches": {"rna": "plex"}}, ValueError, "missing for 6"),
        ({"covariates": {"protein": "plex"}}, KeyError, "Did you mean 'prot'"),
        ({"covariates": {"rna": "rin"}, "method": "paper"}, ValueError, "needs the default method"),
    ],
)
def test_refusals(arguments, error, text):
    with pytest.raises(error, match=text):
        tl.fit(animals()[0], **arguments)


def test_the_command_and_its_report(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quietly(animals()[0].write, "in.h5mu")
    assert (
        _cli.main(
            [
                "fit",
                "in.h5mu",
                "-o",
                "out.h5mu",
                "--batches",
                "prot=plex",
                "--covariates",
                "rna=rin",
                "--n-factors",
                "6",
            ]
        )
        == 0
    )
    assert_same_scores(written := quietly(mudata.read_h5mu, "out.h5mu"), study[0])
    io.write_report(written, "out.html")
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "“rin” (in rna)" in page and "“plex” (in prot)" in page
