import logging

import mudata
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from made_up_fit import made_up, reloaded
from pandas.testing import assert_frame_equal

from muon_pesca import datasets, get, tl
from muon_pesca._compat import quiet_mudata
from muon_pesca._core import fit as core

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def fitted():
    """A shared and a distinct factor, with ten samples missing from the second modality."""
    rng = np.random.default_rng(0)
    scores, names = rng.normal(size=(80, 2)), [f"s{i}" for i in range(80)]
    tables = {
        name: pd.DataFrame(
            scores @ (rng.normal(size=(2, 40)) * np.c_[strength]) + rng.normal(size=(80, 40)), names
        ).add_prefix(name)
        for name, strength in {"rna": [2, 1], "atac": [2, 0]}.items()
    }
    with quiet_mudata():
        data = mudata.MuData({"rna": AnnData(tables["rna"]), "atac": AnnData(tables["atac"][10:])})
    tl.fit(data, n_factors=6)
    return data


@pytest.fixture
def data(fitted):
    with quiet_mudata():
        return fitted.copy()


@pytest.fixture
def refits(monkeypatch):
    """The problems and settings that reach the method."""
    calls, fit = [], core.fit

    def recorded(problem, settings, progress):
        calls.append((problem, settings))
        return fit(problem, settings, progress)

    monkeypatch.setattr(core, "fit", recorded)
    return calls


def test_strong_factors_return_with_their_groups(data, fitted, caplog):
    with caplog.at_level(logging.INFO, "muon_pesca"):
        table = tl.stability(data, n_refits=3)
    assert table.drop(columns="correlation").to_dict("list") == {
        "recovered": [1, 1],
        "same_structure": [1, 1],
        "in_rna": [1, 1],
        "in_atac": [1, 0],
    }
    assert table["correlation"].between(0.95, 1).all()
    assert not caplog.records
    assert_frame_equal(data.uns["pesca"]["stability"], table)
    assert_frame_equal(get.predict(data, "atac"), get.predict(fitted, "atac"))


def test_a_false_group_is_told_from_a_true_one(data):
    data.uns["pesca"]["structure"].loc["Factor2", "atac"] = True
    row = tl.stability(data, n_refits=2).loc["Factor2"]
    assert (row["recovered"], row["same_structure"], row["in_rna"], row["in_atac"]) == (1, 0, 1, 0)


@pytest.mark.parametrize("noise", [0.3, 100])
def test_a_copy_of_a_factor_or_a_made_up_one_does_not_return(data, noise):
    scores = data.obsm["X_pesca"]
    scores[:, 1] = scores[:, 0] + noise * scores[:, 0].std() * np.random.default_rng(1).normal(size=80)
    scores[:, 0] *= -1
    assert list(tl.stability(data, n_refits=2)["recovered"]) == [1, 0]


def test_the_seed_matters_but_order_and_saving_do_not(data, tmp_path):
    view = data[np.random.default_rng(0).permutation(80), ::-1]
    table = tl.stability(view, n_refits=2)
    assert "stability" not in data.uns["pesca"]
    assert_frame_equal(tl.stability(reloaded(data, tmp_path / "fit.h5mu"), n_refits=2), table)
    assert not np.allclose(tl.stability(data, n_refits=2, random_state=1), table, rtol=1e-9)


def test_subsamples_differ_and_keep_the_missing_pattern(data, refits):
    tl.stability(data, n_refits=2, fraction=0.5)
    assert [list(problem.design.measured.sum(axis=0)) for problem, _ in refits] == [[35, 40]] * 2
    assert not np.allclose(*(problem.modalities[0].mean for problem, _ in refits))


def test_refits_honour_the_arguments_of_the_fit(refits, tmp_path):
    data = made_up().data
    sizes = pd.Series(np.linspace(1, 9, 30), index=data.obs_names)
    data.obs["site"] = ["rare"] + ["a", "b"] * 14 + ["a"]
    structure = pd.DataFrame({name: [True] for name in data.mod})
    tl.fit(
        data,
        layer={"rna": "counts"},
        likelihoods={"cpg": "binomial", "adt": "poisson"},
        n_trials={"cpg": "reads"},
        mask_var={"lipids": np.arange(8) > 2, "rna": np.arange(8) < 6},
        size_factors={"adt": sizes},
        scale=pd.Series({"lipids": True}),
        covariates="site",
        structure=structure,
    )
    whole, _ = refits.pop()
    data = reloaded(data, tmp_path / "fit.h5mu")
    del data.obs["site"]
    tl.stability(data, n_refits=3, fraction=0.7)

    assert {problem.design.coded.shape[1] for problem, _ in refits} == {1, 2}
    for problem, settings in refits:
        assert settings.structure.tolist() == [[True] * 5]
        for modality, original in zip(problem.modalities, whole.modalities, strict=True):
            assert (modality.likelihood, modality.free_size) == (original.likelihood, original.free_size)
            assert set(modality.scale) == set(original.scale)
        adt, _, lipids, _, rna = problem.modalities
        assert (len(lipids.mean), len(rna.mean)) == (5, 6)
        assert np.isin(adt.log_size.round(9), whole.modalities[0].log_size.round(9)).all()


def test_a_fit_without_factors_needs_no_refit(refits):
    data = datasets.simulate(7, n_features=(40, 30, 20))
    tl.fit(data)
    assert tl.stability(data).shape == (0, 6)
    assert len(refits) == 1


@pytest.mark.parametrize(
    "arguments", [{"n_refits": 0}, {"fraction": 80}, {"fraction": 0.01}, {"min_correlation": np.nan}]
)
def test_wrong_arguments_are_named(data, arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        tl.stability(data, **arguments)
    assert "stability" not in data.uns["pesca"]
