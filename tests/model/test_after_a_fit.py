"""The readers on what tl.fit and tl.project really store."""

import warnings

import anndata
import mudata
import numpy as np
import pandas as pd
import pytest
from made_up_fit import reloaded
from pandas.testing import assert_frame_equal

from muon_pesca import datasets, get, io, tl
from muon_pesca._compat import quiet_mudata

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def data():
    data = datasets.simulate(1, likelihoods="GGB", n_samples=80, n_features=(60, 40, 30), missing=0.1)
    data["X1"].X = data["X1"].X * np.linspace(1, 50, 60) + 100
    return data


def test_the_stored_natural_parameter_is_in_the_datas_units(data, tmp_path):
    tl.fit(data, scale=True)
    data = reloaded(data, tmp_path / "fit.h5mu")
    for name, adata in data.mod.items():
        product = data.obsm["X_pesca"] @ adata.varm["pesca_loadings"].T
        theta = adata.var["pesca_offset"].to_numpy() + adata.var["pesca_scale"].to_numpy() * product
        lacking = ~data.obs_names.isin(adata.obs_names)
        widths = np.cumsum([each.varm["pesca_decoder"].shape[1] for each in data.mod.values()])
        components = np.hsplit(data.obsm["pesca_imputed"], widths)[list(data.mod).index(name)][lacking]
        theta[lacking] = adata.var["pesca_offset"].to_numpy() + components @ adata.varm["pesca_decoder"].T
        np.testing.assert_allclose(get.predict(data, name, link=True), theta)
    observed = data["X1"].to_df()
    error = (get.predict(data, "X1") - observed).pow(2).mean() / observed.var()
    assert error.mean() < 0.7


def test_an_anndata_is_a_modality_named_x(data, tmp_path):
    adata = data["X2"].copy()
    adata.X[0, 0] = np.nan
    adata.obs["truth"] = pd.Series(data.obsm["true_scores"][:, 0], data.obs_names)
    tl.fit(adata)
    adata.write(tmp_path / "fit.h5ad")
    again = anndata.read_h5ad(tmp_path / "fit.h5ad")

    assert set(get.factors(again)["kind"]) == {"distinct"}
    assert_frame_equal(get.predict(again, "X"), get.predict(adata, "X"))
    assert tl.impute(again)["X"].X[0, 0] == get.predict(adata, "X").iloc[0, 0]
    assert tl.associate(again[::-1], "truth")["padj"].min() < 1e-3
    assert tl.stability(again, n_refits=1)["correlation"].max() > 0.9


def test_fitting_one_modality_alone_cannot_mix_two_fits():
    data = datasets.simulate(1, n_samples=60, n_features=(40, 30, 20))
    tl.fit(data)
    tl.fit(data["X2"])
    with pytest.raises(ValueError, match="another fit"):
        get.predict(data, "X2")
    alone = get.predict(data["X2"], "X")
    tl.fit(data, modalities=["X1", "X3"])
    assert_frame_equal(get.predict(data["X2"], "X"), alone)


def test_new_samples_get_predictions_for_the_modalities_that_they_lack(data, tmp_path):
    tl.fit(data, scale=True)
    query = data["X1"][:10, ::-1].copy()
    tl.project(query, data)
    observed = data["X1"].to_df().loc[query.obs_names]

    probabilities = get.predict(query, "X3")
    model = data["X3"]
    decoder = model.varm["pesca_decoder"]
    log_odds = (
        model.var["pesca_offset"].to_numpy() + query.obsm["pesca_imputed"][:, -decoder.shape[1] :] @ decoder.T
    )
    assert probabilities.std().max() > 0.05
    np.testing.assert_allclose(probabilities, 1 / (1 + np.exp(-log_odds)))
    filled = tl.impute(query)
    assert_frame_equal(filled["X1"].to_df(), observed, check_exact=True, check_dtype=False)
    assert_frame_equal(filled["X3"].to_df(), probabilities)
    for refused in (tl.stability, lambda query: io.write_mofa(query, tmp_path / "model.hdf5")):
        with pytest.raises(ValueError, match="projected"):
            refused(query)


def test_projecting_an_object_onto_itself_keeps_its_fit(data):
    tl.fit(data)
    loadings = data["X1"].varm["pesca_loadings"].copy()
    tl.project(data, data)
    np.testing.assert_array_equal(data["X1"].varm["pesca_loadings"], loadings)
    np.testing.assert_array_equal(get.loadings(data, "X1"), loadings)


def test_projecting_a_modality_of_another_fitted_object_spares_that_fit(data):
    reference = tl.fit(data, copy=True)
    tl.fit(data, scale=True)
    before = get.predict(data, "X1")
    with quiet_mudata():
        query = mudata.MuData({"X1": data["X1"]})
    tl.project(query, reference)
    assert_frame_equal(get.predict(data, "X1"), before)
    assert_frame_equal(get.loadings(query, "X1"), get.loadings(reference, "X1"))
    assert "pesca_loadings" not in tl.project(data, reference, copy=True)["X1"].varm


def test_repeated_feature_names_change_nothing(data):
    with warnings.catch_warnings(), quiet_mudata():
        warnings.simplefilter("ignore")
        modalities = {name: adata.copy() for name, adata in data.mod.items()}
        for adata in modalities.values():
            adata.var_names = ["a", "a", *adata.var_names[2:]]
        repeated = mudata.MuData(modalities)
    tl.fit(repeated)
    filled = tl.impute(repeated)["X1"][data["X1"].obs_names]
    np.testing.assert_array_equal(filled.X, data["X1"].X)
    assert list(get.predict(repeated, "X2").columns[:2]) == ["a", "a"]
    assert tl.stability(repeated, n_refits=1)["correlation"].max() > 0.9
