"""Factors, evidence and subtypes that come from how the samples were measured or corrected."""

import numpy as np
import pytest
from studies import fitted

from benchmarks import calibration, fit_artefacts
from benchmarks.calibration import Cell
from benchmarks.simulations import study
from muon_pesca import get, io, pl, tl

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def measured(rng, scores, width=60):
    return scores @ rng.normal(0, 0.6, (scores.shape[1], width)) + rng.normal(size=(len(scores), width))


def n_subtypes(data):
    return tl.subtypes(data).query("chosen")["n"].item()


@pytest.mark.parametrize("name", ["logs of normalised reads", "floor and ceiling", "batches"])
def test_a_factor_of_depth_amount_or_batch_is_technical(name):
    data = calibration.with_artefact(name, 100, cell=Cell(100))[0]
    factors = get.factors(data)
    assert factors["technical"].any() and not factors["reliable"][factors["technical"]].any()
    assert not factors["reliable"][factors["kind"] != "distinct"].any() and n_subtypes(data) == 1


@pytest.mark.parametrize("name", ["reads", "logs of normalised reads", "detection limit"])
def test_a_programme_that_goes_with_depth_stays_reliable(name):
    (row,) = calibration.beside(name, 100)
    assert row["found"] and row["two_subtypes"]


def test_the_log_the_summary_and_the_report_say_what_it_follows(caplog, tmp_path):
    rng, plate = np.random.default_rng(0), np.arange(80) % 2
    scores = np.column_stack([4 * plate, rng.normal(size=80)])
    data = fitted(study({"plate": plate}, a=measured(rng, scores), b=measured(rng, scores)))
    factors, cause = get.factors(data), "the batches in 'plate'"
    assert factors["follows"].tolist() == [cause, ""] and factors["reliable"].tolist() == [False, True]
    assert cause in caplog.text and f"Factor1 follows {cause}" in pl.summary(data).get_suptitle()
    io.write_report(data, tmp_path / "report.html")
    assert "Factor1 follows the batches in" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("correction", "n", "n_batches", "width", "named"),
    [
        ("centred", 24, 6, 500, False),
        ("ComBat", 48, 4, 500, False),
        ("regressed", 16, 2, 500, False),
        ("centred", 150, 50, 60, True),
    ],
)
def test_data_that_were_corrected_beforehand_share_nothing(correction, n, n_batches, width, named):
    rng, batches = np.random.default_rng(1), np.arange(n) % n_batches
    correct, age = fit_artefacts.CORRECTIONS[correction], rng.normal(size=n)
    tables = {name: correct(measured(rng, rng.normal(size=(n, 2)), width), batches, age) for name in "ab"}
    data = fitted(study({"batch": batches} if named else None, **tables))
    assert get.predictability(data)["r2"].max() < 0.03 and get.sharing(data)["padj"].min() > 0.05
    assert (get.factors(data)["kind"] == "distinct").all()


@pytest.mark.parametrize("likelihood", ["ordinal", "gaussian"])
def test_a_floor_and_a_ceiling_make_no_subtypes_and_hide_none(likelihood):
    def rated(trait):
        items = (3 * trait[:, None] * rng.choice([-1, 1], 10) + rng.normal(size=(200, 10)) for _ in "ab")
        a, b = (1.0 * np.digitize(x, [-1, 1]) if likelihood == "ordinal" else x.clip(-2, 2) for x in items)
        return fitted(study(a=a, b=b), likelihoods=likelihood)

    rng = np.random.default_rng(0)
    assert n_subtypes(rated(rng.normal(size=200))) == 1
    assert n_subtypes(rated(rng.choice([-0.7, 0.7], 200))) == 2


def test_subtypes_get_an_effect_but_no_pvalue():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(100, 2))
    data = fitted(study({"trait": scores[:, 0]}, a=measured(rng, scores), b=measured(rng, scores)))
    tl.subtypes(data, n=3)
    data.obs["renamed"] = data.obs["pesca_subtype"].astype(str) + "!"
    table = tl.associate(data, ["pesca_subtype", "renamed", "trait"]).set_index("covariate")
    circular = table.drop("trait")
    assert circular["effect"].max() > 0.3 and circular[["pvalue", "padj"]].isna().all(axis=None)
    assert table.loc["trait", "padj"].min() < 1e-6


def test_a_fitted_feature_is_tested_against_scores_without_it():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(100, 1))
    clinical = 2 * scores + rng.normal(size=(100, 5))
    data = fitted(study({"marker": np.exp(clinical[:, 0])}, a=clinical))
    query = study(a=np.where(np.arange(5) == 0, np.nan, clinical))
    tl.project(query, data)
    without, with_it = (get.scores(x)["Factor1"].corr(data.obs["marker"], "spearman") for x in (query, data))
    effect = tl.associate(data, "marker")["effect"].iloc[0]
    assert effect == pytest.approx(without, abs=0.005) and abs(effect) < abs(with_it) - 0.02
