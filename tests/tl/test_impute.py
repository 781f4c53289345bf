import numpy as np
import pandas as pd
import pytest
from made_up_fit import LIKELIHOOD, made_up, reloaded, slots
from pandas.testing import assert_frame_equal
from studies import fitted, modalities

from muon_pesca import io, tl

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", LIKELIHOOD)
def test_observed_values_are_kept_exactly_and_the_rest_predicted(name):
    fit = made_up()
    data = fit.write()
    observed = data[name].to_df("counts" if name == "rna" else None)
    if name == "cpg":
        observed = observed.where(data[name].layers["reads"] > 0)
    observed = observed.reindex(data.obs_names).iloc[:, 1:]
    filled = tl.impute(data)[name]

    assert_frame_equal(filled.to_df("imputed"), observed.isna())
    assert_frame_equal(filled.to_df().where(observed.notna()), observed, check_exact=True)
    assert_frame_equal(filled.to_df(), observed.fillna(fit.mean[name]))


def test_imputed_successes_come_with_their_trials():
    fit = made_up()
    filled = tl.impute(fit.write())["cpg"]
    odds = np.exp(fit.theta["cpg"].loc[filled.obs_names].to_numpy())
    imputed = filled.layers["imputed"]
    np.testing.assert_allclose((filled.X / filled.layers["reads"])[imputed], (odds / (1 + odds))[imputed])


def test_annotations_are_carried_over_and_can_be_saved(tmp_path):
    data = made_up(use=["lipids", "rna"]).write()
    data.obs["age"] = np.arange(30)
    data.uns["age_colors"] = ["red"]
    lipids = data["lipids"]
    lipids.obs["passed"], lipids.obs["run"], lipids.obs["site"] = True, np.arange(26), lipids.obs_names
    lipids.var["class"] = list("abcdefgh")
    before = slots(data), lipids.X.copy()
    filled = tl.impute(data)
    assert filled["lipids"].var.to_dict("list") == {"class": list("bcdefgh")}
    assert not np.shares_memory(filled.obsm["X_pesca"], data.obsm["X_pesca"])
    filled = reloaded(filled, tmp_path / "filled.h5mu")

    assert list(filled.mod) == ["rna", "lipids"]
    pd.testing.assert_series_equal(filled.obs["age"], data.obs["age"])
    np.testing.assert_array_equal(filled.obsm["X_pesca"], data.obsm["X_pesca"])
    assert list(filled.uns) == ["age_colors"]
    obs = filled["lipids"].obs
    assert obs.loc[lipids.obs_names].to_dict("list") == lipids.obs.to_dict("list")
    assert obs.loc[["s4", "s7"]].isna().all(axis=None)
    assert slots(data) == before[0]
    np.testing.assert_array_equal(lipids.X, before[1])


def test_a_reordered_view_keeps_its_order():
    data = made_up().write()
    data.obs["name"] = data.obs_names
    view = data[np.random.default_rng(0).permutation(30)[:12]]
    filled = tl.impute(view)
    assert list(filled.obs_names) == list(filled.obs["name"]) == list(view.obs_names)
    assert_frame_equal(filled["adt"].to_df(), tl.impute(data)["adt"].to_df().loc[view.obs_names])


def test_a_result_above_the_limit_is_refused(monkeypatch):
    monkeypatch.setenv("PESCA_MAX_DENSE_GB", "1e-6")
    with pytest.raises(ValueError, match="30 x 35 values"):
        tl.impute(made_up().write())


def test_counts_that_were_normalised_after_the_fit_are_refused():
    data = made_up().write()
    data["adt"].X = np.log1p(data["adt"].X)
    with pytest.raises(ValueError, match="'adt' has changed since the fit"):
        tl.impute(data)


def test_measurements_that_were_scaled_after_the_fit_are_refused(tmp_path):
    mods = modalities()
    mods["rna"].X += 100
    data = fitted(mods)
    tl.impute(data)
    data["rna"].X -= data["rna"].X.mean(axis=0)
    with pytest.raises(ValueError, match="'rna' has changed .* Put the fitted values back"):
        tl.impute(data)
    with pytest.raises(ValueError, match="'rna' has changed"):
        io.write_mofa(data, tmp_path / "model.hdf5")
