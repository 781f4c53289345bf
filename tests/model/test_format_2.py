"""A file saved in format 2 must give these values for ever. tests/data/make_format_2.py made it."""

from pathlib import Path

import mudata
import numpy as np
import pytest
from numpy.testing import assert_allclose

from muon_pesca import get, tl
from muon_pesca._compat import quiet_mudata

pytestmark = pytest.mark.filterwarnings("error")


def near(expected):
    return pytest.approx(expected, abs=1e-5)


@pytest.fixture
def data():
    with quiet_mudata():
        return mudata.read_h5mu(Path(__file__).parents[1] / "data" / "format_2.h5mu")


@pytest.fixture
def plain(data):
    """The same numbers, as if they came from a fit without the designs whose evidence was too confident."""
    data.uns["pesca"]["params"].update(smooth=None, subjects=None)
    return data


def test_tables_have_their_saved_values(data):
    factors = get.factors(data)
    assert list(factors["modalities"]) == ["rna, lipid, drug", "lipid"]
    assert list(factors["smoothness"]) == near([0.980374, 0])
    assert list(get.scores(data).loc["s7"]) == near([-22.450424, 0.230486])
    assert list(get.loadings(data, "drug").loc["drug3"]) == near([0.060328, 0])
    assert list(get.variance_explained(data, total=True)) == near([0.768389, 0.867398, 0.845794])
    assert list(get.variance_explained(data, cohort="south")["lipid"]) == near([0.577903, 0.364629])


def test_evidence_that_is_known_to_be_false_is_withheld_and_stays_in_the_file(data):
    for table in (get.sharing, get.predictability):
        with pytest.raises(ValueError, match="Call tl.fit again"):
            table(data)
    tl.associate(data, "day")
    tl.project(data, data)
    assert data.uns["pesca"]["format_version"] == 2
    assert data.uns["pesca"]["predictability"].loc["lipid", "r2"] == near(0.514123)


@pytest.mark.parametrize("design", ["smooth", "subjects", "binary"])
def test_each_cause_of_false_evidence_counts(plain, design):
    if design == "binary":
        plain.uns["pesca"]["modalities"].loc["drug", "likelihood"] = "bernoulli"
    else:
        plain.uns["pesca"]["params"][design] = "day"
    with pytest.raises(ValueError, match="Call tl.fit again"):
        get.sharing(plain)


def test_other_evidence_has_its_saved_values(plain):
    assert list(get.predictability(plain).loc["lipid"].dropna()) == near(
        [0.514123, 0.406655, 0.621591, 0.473647, 0.508392]
    )
    assert list(get.sharing(plain).loc[1, ["agreement", "low", "high"]]) == near(
        [0.982004, 0.965243, 0.991403]
    )


def test_the_samples_have_their_saved_values(data):
    row = get.samples(data).set_index(["sample", "modality"]).loc["s7", "lipid"]
    assert list(row) == near([0.999852, 0.682813, -1.273744])


def test_predictions_have_their_saved_values(data):
    assert get.predict(data, "rna").loc["s7", "rna3"] == near(69.307801)
    assert list(get.predict(data, "lipid").loc[["s7", "s0"], "lipid3"]) == near([-1.334033, -1.203380])
    assert tl.impute(data)["lipid"].to_df().loc["s4", "lipid3"] == near(-2.082150)


def test_the_documented_formula_gives_the_modality_that_a_sample_lacks(data):
    lipid, row = data["lipid"], data.obs_names.get_loc("s0")
    start, decoder = data["rna"].varm["pesca_decoder"].shape[1], lipid.varm["pesca_decoder"]
    imputed = data.obsm["pesca_imputed"][row, start : start + decoder.shape[1]]
    known = lipid.varm["pesca_covariate_effects"] @ data.obsm["pesca_covariates"][row]
    theta = lipid.var["pesca_offset"] + decoder @ imputed + lipid.var["pesca_scale"] * known
    assert_allclose(get.predict(data, "lipid").loc["s0"], theta)


def test_the_saved_model_projects_its_own_samples(data):
    saved, projected = get.scores(data), tl.project(data, data, copy=True)
    assert (np.abs(get.scores(projected) - saved).max() < 0.01 * saved.std()).all()
    assert_allclose(*(get.predict(each, "lipid").loc["s0"] for each in (projected, data)), atol=1e-3)


def test_verdicts_are_read_from_the_saved_evidence(plain):
    table = get.sharing(plain)
    assert (table["verdict"] == "present").equals(table["active"])
    assert "reliable" not in get.factors(plain)
