"""What the analyses make of the metadata, without arguments."""

import h5py
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from mudata import MuData
from scipy import stats

import muon_pesca as pesca

pytestmark = pytest.mark.usefixtures("few_folds")


def fitted(scores, obs, rng, **arguments):
    obs = pd.DataFrame(obs).rename(index="s{}".format)
    values = {n: scores @ rng.normal(size=(2, 30)) + rng.normal(size=(len(obs), 30)) for n in "ab"}
    data = MuData({name: AnnData(pd.DataFrame(x, obs.index).add_prefix(name)) for name, x in values.items()})
    data.obs = obs
    pesca.tl.fit(data, progress=False, **arguments)
    return data


@pytest.fixture(scope="module")
def cells():
    rng, donor = np.random.default_rng(0), np.arange(720) % 12
    kind = rng.integers(2, size=720)
    obs = {"donor": [f"D{n}" for n in donor], "kind": kind, "ill": np.where(donor % 2, "yes", "no")}
    return fitted(np.column_stack([2.0 * kind, rng.normal(size=12)[donor]]), obs, rng)


@pytest.fixture(scope="module")
def patients():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(70, 2))
    obs = {
        "group": np.where(scores[:, 0] > 0, "Case", "Control"),
        "age": np.round(60 + 8 * scores[:, 1]),
        "OS_MONTHS": rng.exponential(size=70),
        "OS_STATUS": rng.random(70) < 0.6,
    }
    return fitted(scores, obs, rng)


def test_a_trait_of_donors_is_tested_over_donors(cells):
    table = pesca.tl.associate(cells, ["ill", "kind", "donor"]).set_index(["covariate", "factor"])
    means = pd.Series(cells.obsm["X_pesca"][:, 0]).groupby(np.arange(720) % 12).mean()
    assert table.loc[("ill", "Factor1"), "pvalue"] == pytest.approx(
        stats.mannwhitneyu(means[::2], means[1::2]).pvalue
    )
    assert table.groupby("covariate")["n"].max().to_dict() == {"ill": 12, "kind": 720, "donor": 720}
    assert table.loc["kind", "padj"].min() < 1e-20
    assert (pesca.tl.associate(cells, "ill", subjects=False)["n"] == 720).all()
    assert pesca.get.factors(cells)["reliable"].any()


def test_a_trait_of_donors_is_predicted_in_other_donors(cells):
    assert pesca.tl.outcome(cells, "ill").loc["all", "low"] <= 0.5
    assert pesca.tl.outcome(cells, "kind").loc["all", "low"] > 0.95


def test_slips_change_no_test(patients):
    clean, slipped = patients.copy(), patients.copy()
    clean.obs.loc["s5", ["group", "age"]] = np.nan
    group, age = (patients.obs[name].to_numpy(dtype=object, copy=True) for name in ("group", "age"))
    group[::4] = [f"{text.lower()} " for text in group[::4]]
    group[5], age[5] = "Not Reported", "unknown"
    slipped.obs["group"], slipped.obs["age"] = group, age
    for arguments in ({"keys": ["group", "age"]}, {"keys": "group", "adjust": "age"}):
        pd.testing.assert_frame_equal(*(pesca.tl.associate(data, **arguments) for data in (clean, slipped)))
    pd.testing.assert_frame_equal(
        *(pesca.tl.outcome(data, "group", adjust="age") for data in (clean, slipped))
    )


def test_a_censored_time_is_no_plain_number(patients):
    by_cox = pesca.tl.associate(patients, survival={"OS_MONTHS": ("OS_MONTHS", "OS_STATUS")})
    pd.testing.assert_frame_equal(pesca.tl.associate(patients, "OS_MONTHS"), by_cox)
    with pytest.raises(ValueError, match=r"survival=\('OS_MONTHS', 'OS_STATUS'\)"):
        pesca.tl.outcome(patients, "OS_MONTHS")


def test_pairs_whose_subject_is_a_covariate():
    rng, who, after = np.random.default_rng(0), np.arange(40) // 2, np.arange(40) % 2
    flips = {f"coin{n}": after ^ rng.integers(2, size=20)[who] for n in range(100)}
    scores = rng.normal(size=(40, 2)) + 2 * after[:, None]
    data = fitted(scores, {"patient": who, "after": after} | flips, rng, covariates="patient")
    table = pesca.tl.associate(data, ["after", *flips])
    real = table["covariate"] == "after"
    assert set(table["test"]) == {"mannwhitney_clustered"}
    assert table.loc[real, "pvalue"].min() < 1e-3
    assert (table.loc[~real, "pvalue"] < 0.05).mean() < 0.1


def test_after_the_papers_method_repeats_are_tested_over_their_subjects():
    rng, patient = np.random.default_rng(0), np.arange(48) // 4
    obs = {"patient": [f"P{n}" for n in patient], "ill": patient % 2 == 0}
    data = fitted(rng.normal(size=(12, 2))[patient], obs, rng, penalty=None, n_factors=2)
    assert (pesca.tl.associate(data, "ill")["n"] == 12).all()


def test_spellings_are_one_class_in_the_export_and_in_plots(tmp_path):
    rng = np.random.default_rng(0)
    data = fitted(
        rng.normal(size=(40, 2)), {"arm": ["Case", "Case", "case", "Well"] * 10}, rng, cohorts="arm"
    )
    pesca.io.write_mofa(data, tmp_path / "fit.hdf5")
    with h5py.File(tmp_path / "fit.hdf5") as file:
        assert {name: len(samples) for name, samples in file["samples"].items()} == {"Case": 30, "Well": 10}
    legend = pesca.pl.scores(data, color="arm", show=False).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["Case", "Well"]
