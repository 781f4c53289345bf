"""The column of subjects that the metadata and the data show, without a fit."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

from muon_pesca._messages import recording
from muon_pesca._model import Designs
from muon_pesca._study import Options, modalities_of, read_for_fit

WHO = np.repeat(np.arange(30), 4)
NAMES = [f"P{number}" for number in WHO]
CROSSED = np.random.default_rng(1).permutation(WHO)


def study(obs, alike=(WHO,), slope=0, covariates=(), paper=False, form=np.asarray, **designs):
    """Read samples that share an effect with those of their level, in each of ``alike``."""
    rng, obs = np.random.default_rng(0), pd.DataFrame(obs).rename(index="s{}".format)
    values = rng.normal(size=(len(obs), 80)) + np.outer(slope, rng.normal(size=80))
    for levels in alike:
        values += rng.normal(size=(levels.max() + 1, 80))[levels]
    designs = Designs(**{"subjects": "auto"} | designs)
    data = AnnData(form(values), obs=obs)
    names = list(modalities_of(data))
    return read_for_fit(data, names, Options(), covariates=covariates, designs=designs, all_dense=paper).study


@pytest.mark.parametrize("name", ["patient_id", "Subject", "host_subject_id", "MouseID", "USUBJID", "Donor"])
def test_a_plain_name_is_enough(name):
    with recording(decisions=True) as decisions:
        assert study({name: NAMES, "patient_age": WHO // 2}, alike=()).designs.subjects == name
    assert any(name in line and "subjects=None" in line for line in decisions)


@pytest.mark.parametrize(
    "codes",
    [
        NAMES,
        WHO + 100,
        np.where(np.arange(120) % 11, WHO, np.nan),
    ],
    ids=["text", "numbers", "gaps"],
)
def test_a_neutral_name_needs_samples_that_are_alike(codes):
    obs = {"code": codes, "other": CROSSED, "sex": WHO % 2, "trait": WHO // 2}
    assert study(obs).designs.subjects == "code"
    assert study(obs, alike=()).designs.subjects is None


def test_only_some_subjects_repeat():
    who = np.where(WHO < 8, WHO, 100 + np.arange(120))
    assert study({"code": who, "other": CROSSED}, alike=(who,)).designs.subjects == "code"


@pytest.mark.parametrize("name", ["plate", "Family ID", "BMI", "collection_date", "diagnosis", "cell_type"])
def test_traits_and_batches_are_no_subjects(name):
    assert study({name: WHO}).designs == Designs()


def test_a_measurement_is_no_subject():
    assert study({"crp": WHO}, alike=(), slope=WHO / 5).designs == Designs()


def test_one_sample_of_each_subject_settles_it():
    assert study({"patient": np.arange(120), "code": NAMES}).designs == Designs()


def test_classes_under_a_subjects_name():
    assert study({"patient": np.where(WHO % 2, "yes", "no"), "mouse": WHO % 2}).designs == Designs()


@pytest.mark.parametrize("names", [("a", "b"), ("patient", "case_id")])
def test_the_subject_holds_its_replicates(names):
    visit = np.arange(120) // 2
    assert study(dict(zip(names, (WHO, visit), strict=True)), (WHO, visit)).designs.subjects == names[0]


@pytest.mark.parametrize("names", [("a", "b"), ("patient", "donor")])
def test_unrelated_columns(names):
    obs = dict(zip(names, (WHO, CROSSED), strict=True))
    assert study(obs).designs.subjects == names[0]
    with pytest.raises(ValueError, match="each look like the subjects") as error:
        study(obs, alike=(WHO, CROSSED))
    assert all(repr(name) in str(error.value) for name in names)


def test_samples_of_unknown_subjects_are_not_one_subject():
    read = study({"patient": ["unknown"] * 4 + [None] * 4 + NAMES[8:]})
    assert len(np.unique(read.design.subjects)) == 28 + 8


def test_a_column_that_has_another_role():
    assert study({"code": NAMES}, covariates=["code"]).designs.subjects is None
    assert study({"code": NAMES}, batches=["code"]).designs.subjects is None
    assert study({"patient": NAMES}, covariates=["patient"]).designs.subjects == "patient"


def test_none_and_the_papers_method_fit_independent_samples():
    assert study({"patient": NAMES}, subjects=None).designs == Designs()
    assert study({"patient": NAMES}, paper=True).designs == Designs(donors=["patient"])


def test_a_large_sparse_study_in_any_order():
    who = np.random.default_rng(0).permutation(np.arange(6000) // 2)
    assert study({"code": who}, alike=(who,), form=sparse.csr_array).designs.subjects == "code"


@pytest.mark.parametrize("n_donors", [2, 20])
def test_cells_are_fitted_as_independent(n_donors):
    cells = np.arange(2000)
    obs = {"sample": cells % (2 * n_donors), "donor": [f"D{n}" for n in cells % n_donors], "kind": cells % 7}
    assert study(obs, alike=(cells % 7,)).designs == Designs(donors=["donor", "sample"])


@pytest.mark.parametrize(
    ("name", "effects", "n_columns"),
    [("plate", "none", 5), ("p", "own", 5), ("p", "line", 1), ("dose", "own", 1), ("n_per_plate", "none", 1)],
)
def test_numbered_plates_are_groups(name, effects, n_columns):
    numbers = np.arange(120) % 6 + 1
    alike, slope = (numbers,) if effects == "own" else (), numbers if effects == "line" else 0
    assert len(study({name: numbers}, alike, slope, covariates=[name]).coding) == n_columns
