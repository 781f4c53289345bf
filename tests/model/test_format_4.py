"""A file saved in format 4 must give these values for ever. tests/data/make_format_4.py made it."""

from pathlib import Path

import mudata
import pytest
from studies import near, quietly

from muon_pesca import get, tl


@pytest.fixture
def data():
    return quietly(mudata.read_h5mu, Path(__file__).parents[1] / "data" / "format_4.h5mu")


def test_tables_and_predictions_have_their_saved_values(data):
    assert list(get.scores(data).loc["s7"]) == near([-4.470922])
    assert list(get.predict(data, "protein").loc[["s7", "s0"], "protein3"]) == near([6.655525, 7.246894])
    assert list(get.outcome(data, "ill").loc["s7"]) == near([0.995305, 0.00469497])
    assert list(get.outcome(data, "death", markers=True).loc["s7"]) == near([-0.536688])
    assert list(get.markers(data, "ill")["feature"]) == ["rna4", "rna0"]
    assert data.obs["pesca_subtype"].value_counts().to_dict() == {"S1": 49, "S2": 31}


def test_the_saved_model_gives_a_new_batch_its_outcomes_and_subtypes(data):
    query = quietly(data[:20].copy)
    query.obs["batch"] = "new"
    del query.obs["pesca_subtype"]
    tl.project(query, data)
    assert list(get.outcome(query, "ill").loc["s7"]) == pytest.approx([0.996731, 0.003269], abs=1e-3)
    assert list(get.outcome(query, "death").loc["s7"]) == pytest.approx([-0.840998], abs=0.05)
    assert list(query.obs["pesca_subtype"]) == list(data.obs["pesca_subtype"][query.obs_names])
