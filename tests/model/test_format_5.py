"""A file saved in format 5 must give these values for ever. tests/data/make_format_5.py made it."""

from pathlib import Path

import mudata
import pytest
from studies import near, quietly

from muon_pesca import get, tl


@pytest.fixture
def data():
    return quietly(mudata.read_h5mu, Path(__file__).parents[1] / "data" / "format_5.h5mu")


def test_tables_and_predictions_have_their_saved_values(data):
    assert list(get.factors(data)["modalities"]) == ["rna, protein", "rna", "protein"]
    assert list(get.scores(data).loc["s0"]) == near([-1.657752, -1.179078, 0.354049])
    assert list(get.predict(data, "protein").loc[["s7", "s0"], "protein3"]) == near([89649.67, 71994.53])
    assert list(get.outcome(data, "ill").loc["s7"]) == near([0.0237936, 0.976206])
    assert get.markers(data, "ill")["role"].value_counts().to_dict() == {"reference": 5, "marker": 4}


def test_the_saved_model_places_raw_samples_on_its_shared_factor_and_remainders(data):
    query = quietly(data[:20].copy)
    tl.project(query, data)
    assert list(get.scores(query).loc["s7"]) == near([-7.140439, -6.345970, 2.698803], rel=0.001)
    assert list(get.outcome(query, "ill").loc["s7"]) == near([0.026624, 0.973376], rel=0.01)
