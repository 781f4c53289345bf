"""Factors for rare types of cell, and the scale of single cells' scores."""

import importlib

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from mudata import MuData
from scipy import sparse

import muon_pesca as pesca

N_CELLS, N_GENES, N_RARE, N_MARKERS = 3000, 400, 60, 40


def cells(fold=4, seed=0, n_cells=N_CELLS):
    """Three programmes. The first cells are an island in them, and have `fold` times the first genes."""
    rng = np.random.default_rng(0)
    loadings, offsets = 0.5 * rng.normal(size=(3, N_GENES)), rng.normal(-2, 0.7, N_GENES)
    rng = np.random.default_rng([seed, 1])
    scores = rng.normal(size=(n_cells, 3))
    scores[:N_RARE] = 0.3 * scores[:N_RARE] + [2.5, -2.5, 0]
    means = np.exp(offsets + scores @ loadings + rng.normal(0, 0.3, (n_cells, 1)))
    means[:N_RARE, :N_MARKERS] *= fold
    rna = AnnData(sparse.csr_matrix(rng.poisson(rng.gamma(2, means / 2)), dtype=np.float32))
    rna.obs_names, rna.var_names = [f"cell{n}" for n in range(n_cells)], [f"gene{n}" for n in range(N_GENES)]
    return MuData({"rna": rna})


def fitted(data, **options):
    pesca.tl.fit(data, progress=False, **options)
    return data


def markers_predicted(data):
    """Return the share of the rare cells' marker counts that the fit expects."""
    expected = pesca.get.predict(data, "rna").to_numpy()[:N_RARE, :N_MARKERS]
    return expected.sum() / data["rna"].X[:N_RARE, :N_MARKERS].sum()


def rare_factor(data):
    """Check that the weakest factor is the markers', and return its scores."""
    loadings = pesca.get.loadings(data, "rna").iloc[:, -1]
    assert loadings.nlargest(10).index.isin([f"gene{n}" for n in range(N_MARKERS)]).sum() >= 8
    return pesca.get.scores(data).iloc[:, -1]


@pytest.fixture(scope="module")
def with_markers():
    return fitted(cells())


def test_a_type_that_the_search_misses_gets_one_factor(with_markers, monkeypatch):
    monkeypatch.setattr(
        importlib.import_module("muon_pesca._core.fit"), "with_rare_types", lambda state, **_: state
    )
    searched = fitted(cells())
    assert (len(pesca.get.factors(searched)), len(pesca.get.factors(with_markers))) == (3, 4)
    scores = rare_factor(with_markers)
    assert scores[:N_RARE].median() > scores[N_RARE:].quantile(0.98)
    assert markers_predicted(with_markers) > markers_predicted(searched) + 0.05


def test_an_island_that_the_factors_explain_gets_none():
    assert len(pesca.get.factors(fitted(cells(fold=1)))) == 3


def test_new_cells_of_the_type_are_placed_on_its_factor(with_markers):
    query = cells(seed=1)[:600].copy()
    pesca.tl.project(query, with_markers)
    scores = pesca.get.scores(query).iloc[:, -1]
    assert scores[:N_RARE].median() > scores[N_RARE:].quantile(0.9)


def test_the_bound_on_factors_holds():
    with pytest.warns(match="all 3 factors"):
        assert len(pesca.get.factors(fitted(cells(), n_factors=3))) == 3


def test_the_markers_of_one_subject_are_no_type():
    data = cells()
    data.obs["donor"] = pd.Categorical(np.arange(N_CELLS) // N_RARE)
    assert len(pesca.get.factors(fitted(data, subjects="donor"))) == 3


def test_no_factor_is_kept_that_explains_nothing():
    """Copies of a cell have all their residuals in common."""
    data = cells()
    data["rna"].X = data["rna"].X[np.minimum(np.arange(N_CELLS), N_CELLS - 200)]
    assert pesca.get.variance_explained(fitted(data)).to_numpy().min() > 1e-4


def test_large_data_with_batches_and_a_missing_modality_give_one_result_in_any_order_and_on_dask():
    rna, rng = cells(n_cells=4500)["rna"], np.random.default_rng(2)
    other = AnnData(rng.normal(size=(4500, 5)), obs=rna.obs.assign(batch=rng.choice(["a", "b"], 4500)))
    other.var_names = list("vwxyz")
    shuffled = rna[rng.permutation(4200), rng.permutation(N_GENES)].copy()
    shuffled.X = da.from_array(shuffled.X.toarray(), chunks=(1000, -1))
    plain, lazy = (
        fitted(MuData({"rna": counts, "other": other.copy()}), batches="other:batch")
        for counts in (rna[:4200].copy(), shuffled)
    )
    scores = rare_factor(plain)
    assert scores[:N_RARE].median() > scores[N_RARE:].quantile(0.9)
    np.testing.assert_allclose(rare_factor(lazy)[scores.index], scores, atol=0.01)


def test_the_variance_of_single_cells_scores_is_the_root_of_their_log_fold_changes(with_markers):
    variances = pesca.get.scores(with_markers).pow(2).mean()
    ratios = variances / np.sqrt(variances * pesca.get.loadings(with_markers, "rna").pow(2).sum())
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=1e-3)
