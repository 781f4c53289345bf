"""A file saved in format 3 must give these values for ever. tests/data/make_format_3.py made it."""

from pathlib import Path

import mudata
import numpy as np
import pytest

from muon_pesca import get, tl
from muon_pesca._compat import quiet_mudata

pytestmark = pytest.mark.filterwarnings("error")


def near(expected):
    return pytest.approx(expected, rel=1e-5)


@pytest.fixture
def data():
    with quiet_mudata():
        return mudata.read_h5mu(Path(__file__).parents[1] / "data" / "format_3.h5mu")


def test_tables_have_their_saved_values(data):
    factors = get.factors(data)
    assert list(factors["modalities"]) == ["protein, taxa, grade", "protein, toxin"]
    assert list(factors["reliability"]) == near([0.950925, 0.946093]) and factors["reliable"].all()
    assert list(get.sharing(data)["verdict"][4:]) == ["present", "absent", "related", "present"]
    assert list(get.scores(data).loc["s7"]) == near([24.101449, 19.155377])
    assert list(get.predictability(data)["r2"]) == near([0.892986, 0.662389, 0.746890, 0.878053])


def test_predictions_have_their_saved_values_in_raw_units_and_levels(data):
    assert list(get.predict(data, "protein").loc[["s7", "s0"], "protein3"]) == near([620417.7, 1484463.4])
    assert list(get.predict(data, "taxa").loc[["s7", "s0"], "taxon3"]) == near([1.916126, 7.643779])
    assert list(get.predict(data, "grade").loc[["s7", "s0"], "grade3"]) == near([-0.991445, 0.647474])


def test_the_saved_model_projects_its_own_raw_samples(data):
    saved, projected = get.scores(data), tl.project(data, data, copy=True)
    assert (np.abs(get.scores(projected) - saved).max() < 0.01 * saved.std()).all()
