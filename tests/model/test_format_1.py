"""A file saved in format 1 must give these values for ever. tests/data/make_format_1.py made it."""

from pathlib import Path

import mudata
import numpy as np
import pytest

from muon_pesca import get, tl
from muon_pesca._compat import quiet_mudata

pytestmark = pytest.mark.filterwarnings("error")


def near(expected):
    return pytest.approx(expected, abs=1e-6)


@pytest.fixture
def data():
    with quiet_mudata():
        return mudata.read_h5mu(Path(__file__).parents[1] / "data" / "format_1.h5mu")


def test_a_fit_still_writes_every_slot_of_the_file(data):
    saved = dict(data.uns["pesca"])
    tl.fit(data, modalities="rna", covariates="batch", size_factors=False)
    assert saved.keys() <= {*data.uns["pesca"], "associations", "stability"}
    for name in ("modalities", "inputs", "covariate_coding", "selection"):
        assert list(saved[name]) == list(data.uns["pesca"][name])[: saved[name].shape[1]]


def test_tables_have_their_saved_values(data):
    assert get.structure(data).to_dict("list") == {"rna": [True, False], "cpg": [True, True]}
    assert list(get.scores(data).loc["s7"]) == near([17.467051, 8.640548])
    assert list(get.loadings(data, "cpg").loc["cpg3"]) == near([0.041964, -0.116647])
    assert list(get.variance_explained(data, total=True)) == near([0.789609, 0.81801])
    assert list(get.scores(data, mask_unmeasured=True).isna().sum()) == [0, 4]
    stored = data.uns["pesca"]
    assert list(stored["stability"]["correlation"]) == near([0.999228, 0.99396])
    assert list(stored["associations"]["effect"]) == near([-0.970402, -0.010187])
    saved = stored["associations"]
    again = tl.associate(data, "age")
    np.testing.assert_allclose(again["effect"], saved["effect"])
    # The saved p-values of very strong correlations are too small.
    np.testing.assert_allclose(np.log(again["pvalue"]), np.log(saved["pvalue"]), rtol=0.02)


def test_predictions_have_their_saved_values(data):
    rna, cpg = get.predict(data, "rna"), get.predict(data, "cpg")
    assert "rna0" not in rna
    assert rna.loc["s7", "rna3"] == near(5.671628)
    assert list(cpg.loc[["s7", "s0"], "cpg3"]) == near([3.915629, 9.884314])
    assert tl.impute(data)["cpg"].to_df().loc["s0", "cpg3"] == cpg.loc["s0", "cpg3"]


def test_the_saved_model_projects_its_own_samples(data):
    projected = tl.project(data, data, copy=True)
    for factor, scores in get.scores(data).items():
        assert np.corrcoef(scores, get.scores(projected).loc[scores.index, factor])[0, 1] > 0.99
