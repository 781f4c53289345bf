"""What a user types, from the data to a saved file and back."""

from importlib.metadata import version

import matplotlib.pyplot as plt
import mudata
import numpy as np
import pandas as pd
import pytest
from studies import fitted, join, modalities, quietly, through_zarr

import muon_pesca as pesca


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def assert_finds_the_known_drivers(cll):
    table = pesca.tl.associate(cll, ["IGHV", "trisomy12"])
    assert (table.groupby("covariate")["padj"].min() < 1e-6).all()
    ighv = table[table["covariate"] == "IGHV"].set_index("factor")["pvalue"].idxmin()
    assert pesca.get.factors(cll).loc[ighv, "kind"] != "distinct"


@pytest.mark.filterwarnings("ignore:The fit uses all")
def test_the_cll_study_without_scaling(cll):
    pesca.tl.fit(cll, n_factors=15)
    assert_finds_the_known_drivers(cll)


@pytest.fixture
def uncompiled_umap(monkeypatch):
    """Compiling UMAP takes over a minute, and running it uncompiled on 200 samples a second."""
    import numba
    import scanpy  # noqa: F401

    def add_at(counters, index, value):
        counters[index] += value
        return counters[index] - value

    # Version 0.6 has an instruction that only the compiler knows. Later ones may have more.
    if version("umap-learn").startswith(("0.5.", "0.6.")):
        monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
        monkeypatch.setattr("umap.umap_._atomic_fetch_add_at", add_at, raising=False)


def test_the_cll_study_goes_through_scanpy_and_a_file(fitted_cll, tmp_path, uncompiled_umap):
    import scanpy as sc

    cll = fitted_cll
    pesca.pl.summary(cll, show=False)
    assert_finds_the_known_drivers(cll)
    top = pesca.get.top_features(cll, "mRNA", factor="Factor1")
    sc.pp.neighbors(cll, use_rep="X_pesca")
    sc.tl.umap(cll, maxiter=11)
    quietly(cll.write, tmp_path / "cll.h5mu")
    saved = quietly(mudata.read_h5mu, tmp_path / "cll.h5mu")

    assert saved.obsm["X_umap"].shape == (200, 2) and np.isfinite(saved.obsm["X_umap"]).all()
    pd.testing.assert_frame_equal(pesca.get.scores(saved), pesca.get.scores(cll))
    pd.testing.assert_frame_equal(pesca.get.top_features(saved, "mRNA", factor="Factor1"), top)


def noise():
    mods, rng = modalities(), np.random.default_rng(5)
    mods["rna"].X = rng.normal(size=(50, 20))
    mods["drug"].X = rng.poisson(5, size=(50, 20)).astype(float)
    mods["drug"] = mods["drug"][:40].copy()
    mods["rna"].obs["group"] = ["a", "b"] * 25
    return join(mods)


def reloaded(data, path):
    if path.suffix == ".h5mu":
        quietly(data.write, path)
        return quietly(mudata.read_h5mu, path)
    return through_zarr(data)


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(("method", "suffix"), [("refined", "h5mu"), ("refined", "zarr"), ("paper", "h5mu")])
def test_a_saved_fit_without_factors_goes_through_every_call(method, suffix, tmp_path):
    strength = 100 if method == "paper" else None
    data = fitted(noise(), method=method, penalty_strength=strength)
    assert pesca.tl.associate(data, "group").empty and pesca.tl.stability(data).empty
    data, query = reloaded(data, tmp_path / "fit.h5mu"), noise()
    pesca.tl.project(query, data)

    for part in (data, reloaded(query, tmp_path / f"query.{suffix}")):
        assert pesca.get.scores(part, mask_unmeasured=True).shape == (50, 0)
        assert pesca.get.loadings(part, "rna").shape == (20, 0)
        assert pesca.get.structure(part).shape == pesca.get.variance_explained(part).shape == (0, 2)
        assert pesca.get.variance_explained(part, total=True).tolist() == [0, 0]
        assert pesca.get.factors(part).empty and pesca.tl.associate(part, "group").empty
        np.testing.assert_allclose(
            pesca.get.predict(part, "rna").iloc[7], data["rna"].X.mean(axis=0), atol=1e-4
        )
        np.testing.assert_allclose(pesca.tl.impute(part)["drug"].X[40:], 5, rtol=0.3)
        with pytest.raises(KeyError, match="none to choose from"):
            pesca.get.top_features(part, "rna", factor="Factor1")

    assert pesca.tl.stability(data).empty
    pesca.io.write_results(data, tmp_path / "tables")
    assert list(pd.read_csv(tmp_path / "tables" / "scores.csv")) == ["sample"]
    for name in sorted(set(pesca.pl.__all__) - {"samples", "thresholding"}) if suffix == "h5mu" else ():
        modality = ["rna"] if name in ("loadings", "heatmap") else []
        (ax,) = getattr(pesca.pl, name)(data, *modality, show=False).figure.axes
        assert name in ("overview", "selection", "convergence") or "No factor" in ax.texts[0].get_text()
    with pytest.raises(ValueError, match="no factor"):
        pesca.io.write_mofa(data, tmp_path / "model.hdf5")
