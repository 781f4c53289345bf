"""A quick part of benchmarks.calibration, and designs in which the evidence is easily wrong."""

import io
from xml.dom.minidom import parseString

import numpy as np
import pandas as pd
import pytest
from studies import fitted

from benchmarks import calibration
from benchmarks.calibration import Cell
from benchmarks.simulations import study
from muon_pesca import get, pl, tl

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CELLS = [
    Cell(96, 4, "many between"),
    Cell(96, 4, cohorts=True),
    Cell(60, covariate="pairs"),
    Cell(smooth="time"),
    Cell(40, likelihood="bernoulli"),
]


def measured(rng, scores, width=60):
    return scores @ rng.normal(0, 0.6, (scores.shape[1], width)) + rng.normal(size=(len(scores), width))


def test_where_designs_meet_nothing_is_invented_and_what_is_shared_is_found():
    runs = pd.DataFrame([calibration.run(cell, seed)[0] for cell in CELLS for seed in (100, 101)])
    assert runs["sharing_of"].sum() > 50 and runs["sharing"].sum() <= 0.12 * runs["sharing_of"].sum()
    assert runs["associate"].sum() <= 0.09 * runs["associate_of"].sum()
    assert not runs["false_finding"].any() and runs["found"].mean() >= 0.9
    assert runs[["agreement_covers", "predictability_covers"]].mean(axis=None) >= 0.8


def test_the_predictability_of_binary_data_is_what_new_samples_show():
    gaps = [calibration.run(CELLS[-1], seed)[0]["predictability_gap"] for seed in range(102, 108)]
    assert abs(np.mean(gaps)) < 0.04


@pytest.mark.parametrize("kind", ["shallow", "sparse", "noisy"])
def test_poor_samples_are_not_called_someone_elses(kind):
    (row,) = calibration.alarms(kind, 100)
    assert row["odd"] == 0 and row["sound"] <= 0.01


def test_a_swap_names_the_wrong_modality():
    assert calibration.alarms("swapped", 101)[0]["right_modality"] >= 0.7


def test_rare_features_raise_no_alarm():
    rng = np.random.default_rng(1)
    scores = rng.normal(size=(100, 2))
    rare = 5.0 * (rng.random((100, 250)) < rng.lognormal(-5.5, 1.2, (100, 1)))
    data = fitted(study(A=np.c_[measured(rng, scores), rare], B=measured(rng, scores)), scale=True)
    assert get.samples(data)["noise"].max() < 3


def test_each_group_has_its_own_verdict():
    """A and B have one factor. C's only correlates with it, and D has nothing to do with it."""
    rng = np.random.default_rng(0)
    first, second, third = rng.normal(size=(3, 300, 1))
    scores = {"A": first, "B": first, "C": 0.2 * first + second, "D": third}
    data = fitted(study(**{name: measured(rng, own) for name, own in scores.items()}))
    verdicts = get.sharing(data).set_index("factor").loc["Factor1", "verdict"]
    assert list(verdicts) == ["present", "present", "related", "absent"]


def test_a_column_that_the_fit_removed_gets_no_test():
    rng, case = np.random.default_rng(0), np.arange(80) < 40
    data = fitted(
        study({"case": case}, A=measured(rng, rng.normal(size=(80, 2)) + 3 * case[:, None])), cohorts="case"
    )
    with pytest.warns(UserWarning, match="'case'"):
        table = tl.associate(data, "case")
    assert set(table["test"]) == {"none"} and table["pvalue"].isna().all()


def test_stability_takes_a_cohort_of_three():
    rng = np.random.default_rng(0)
    data = study({"site": np.repeat(list("xyz"), [30, 30, 3])}, A=measured(rng, rng.normal(size=(63, 1)), 20))
    assert tl.stability(fitted(data, cohorts="site"), progress=False)["recovered"].iloc[0] == 1


def test_a_control_character_in_a_label_leaves_a_valid_svg():
    rng, file = np.random.default_rng(0), io.BytesIO()
    data = fitted(study(A=measured(rng, rng.normal(size=(40, 1)), 12)))
    data["A"].var["symbol"] = [f"g\x07{number}" for number in range(12)]
    pl.loadings(data, "A", labels="symbol", show=False).figure.savefig(file, format="svg")
    assert parseString(file.getvalue()).documentElement.tagName == "svg"
