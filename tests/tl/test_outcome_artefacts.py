"""An outcome that goes with how the samples were measured: their depth, amount or batch."""

import anndata
import numpy as np
import pandas as pd
import pytest
from drawing import planted
from sklearn.metrics import roc_auc_score
from studies import fitted

from benchmarks.outcome_artefacts import ARTEFACTS
from muon_pesca import _model, _study, get, tl
from muon_pesca._study.technical import batch_columns

ILL = np.arange(80) % 2 == 0
DEPTHS = [
    "reads",
    "logs of normalised reads",
    "composition",
    "coverage",
    "detection limit",
    "floor and ceiling",
]


pytestmark = pytest.mark.usefixtures("few_folds")


def measured(artefact, effect=0.0):
    rng = np.random.default_rng(0)
    biology = 0.3 * rng.normal(size=(80, 200)) + effect * np.outer(ILL, rng.normal(size=200))
    data, arguments = ARTEFACTS[artefact](rng, biology, 0.7 * (2 * ILL - 1) + 0.15 * rng.normal(size=80))
    data.obs["ill"] = ILL
    return fitted(data, n_factors=3, **arguments)


@pytest.mark.parametrize("artefact", DEPTHS)
def test_depth_predicts_nothing_and_hides_no_signal(artefact, caplog, tmp_path):
    assert (tl.outcome(measured(artefact), "ill")["low"] < 0.5).all()
    assert "goes with the amount of" in caplog.text
    data = measured(artefact, effect=0.4)
    assert tl.outcome(data, "ill").loc["all", "value"] > 0.9

    # Samples without an outcome are predicted by the last model, as a query is.
    data.obs["ill"] = data.obs["ill"].astype(float).where(np.arange(80) >= 20)
    tl.outcome(data, "ill")
    query = data[19::-1, ::-1].copy()
    data.write(tmp_path / "fit.h5ad")
    tl.project(query, anndata.read_h5ad(tmp_path / "fit.h5ad"))
    np.testing.assert_allclose(get.outcome(query, "ill")[::-1], get.outcome(data, "ill")[:20], atol=0.1)


def test_nothing_is_thinned_if_depth_does_not_go_with_the_outcome():
    data = measured("reads")
    data.obs["ill"] = np.argsort(np.argsort(data.X.sum(axis=1))) % 2
    tl.outcome(data, "ill")
    assert not _model.read(data).outcome("ill").thinnings


def in_batches(batches, effect=0.0):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(80, 40)) + rng.normal(size=(batches.max() + 1, 40))[batches]
    data = anndata.AnnData(values + effect * np.outer(ILL, rng.normal(size=40)))
    data.obs["ill"], data.obs["plate"] = ILL, batches
    return fitted(data, n_factors=3, subjects=None)


def test_an_outcome_that_goes_with_batches_is_judged_within_them(caplog):
    batches = 1 * (ILL ^ (np.arange(80) < 16))
    data = in_batches(batches)
    table = tl.outcome(data, "ill")
    assert (table["low"] < 0.5).all() and "'plate', so it is learnt and scored within" in caplog.text
    chances = get.outcome(data, "ill")[True]
    within = np.mean([roc_auc_score(ILL[batches == batch], chances[batches == batch]) for batch in (0, 1)])
    assert table.loc["all", "value"] == pytest.approx(within)
    assert tl.outcome(data, "ill", adjust="plate").loc["all", "low"] > 0.5
    assert tl.outcome(data, "plate").loc["all", "low"] > 0.8
    assert tl.outcome(in_batches(batches, effect=0.7), "ill").loc["all", "low"] > 0.7


def test_batches_that_each_have_one_outcome_count_once(caplog):
    with pytest.warns(UserWarning, match="cannot be told apart"):
        assert (tl.outcome(in_batches(1 * ILL), "ill")["low"] < 0.5).all()
    data = in_batches(1 * ILL)
    data.obs["stage"] = np.where(ILL, np.where(np.arange(80) < 40, "early", "late"), "well")
    with pytest.warns(UserWarning, match="neither learnt nor scored"):
        assert (tl.outcome(data, "stage")["low"] < 0.5).all()
    table = tl.outcome(in_batches(np.arange(80) % 20), "ill")
    assert table["value"].max() < 0.8 and "whole batches are left out" in caplog.text


def test_a_fold_is_predicted_without_its_level_and_its_subjects():
    data = in_batches(np.zeros(80, int), effect=0.5)
    # The subject of rows 29 and 30 was seen in the first two towns.
    data.obs["town"], data.obs["who"] = np.repeat(["a", "b", "c"], [30, 30, 20]), (np.arange(80) + 1) // 2
    data.obs["level"] = ILL + np.random.default_rng(0).normal(0, 0.3, 80)
    fitted(data, n_factors=3, subjects="who")

    def of_first_town(swapped):
        order = np.arange(80)
        order[swapped] = swapped[::-1]
        data.obs["y"] = data.obs["level"].to_numpy()[order]
        tl.outcome(data, "y", folds="town")
        return get.outcome(data, "y")[:30]

    pd.testing.assert_frame_equal(of_first_town([0, 30]), before := of_first_town([]), atol=1e-4)
    assert not np.allclose(of_first_town([0, 31]), before, atol=1e-4)
    assert _model.read(data).outcome("y").n_folds == 3
    data.obs["visit"] = np.arange(80) % 2
    with pytest.raises(ValueError, match="leaves 1 samples to learn from"):
        tl.outcome(data, "y", folds="visit")


def test_too_many_values_are_refused_at_once(monkeypatch):
    monkeypatch.setenv("PESCA_MAX_DENSE_GB", "1e-6")
    with pytest.raises(ValueError, match="Learning 'age' would need"):
        tl.outcome(planted(), "age")


def test_batches_are_told_by_name_and_shape():
    data, rng = planted(), np.random.default_rng(0)
    data.obs = data.obs[[]]
    batches = ["Batch", "seqBatch2", "plate_id", "Sequencing Run", "centre", "tissue_source_site", "run_date"]
    for name in [*batches, "platelets", "body_site", "tumor site", "Study.Group", "plate_count", "prune"]:
        data.obs[name] = rng.integers(4, size=data.n_obs)
    data.obs["Run"], data.obs["lane"], data.obs["lab"] = data.obs_names, 1, rng.choice([0.5, 1.5], data.n_obs)
    data.obs["plate"] = "p" + data.obs["plate_id"].astype(str)
    data["rna"].obs["flowcell"] = rng.choice(["a", "b"], data["rna"].n_obs)
    columns = batch_columns(_study.read_placed(data, _model.read(data, "pesca")))
    assert list(columns) == [*batches, "flowcell"]
    assert columns["centre"].astype(int).equals(data.obs["centre"])
