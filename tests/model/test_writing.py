from copy import deepcopy
from dataclasses import replace

import mudata
import numpy as np
import pandas as pd
import pytest
from made_up_fit import LIKELIHOOD, made_up, reloaded, slots
from pandas.testing import assert_frame_equal

from muon_pesca import _model, get, tl
from muon_pesca._compat import quiet_mudata
from muon_pesca._model.transaction import Transaction

pytestmark = pytest.mark.filterwarnings("error")

ODD_NAMES = {"rna": "$R_NA$ 5%", "lipids": "lípidos 脂質", "mutations": "likelihood", "cpg": "kind"}
NO_FACTOR = {"n_factors": 0, "extras": False, "use": ["adt"]}


def test_a_plain_fit_writes_the_documented_slots():
    fit = made_up(extras=False, use=["lipids"])
    before = slots(fit.data)
    assert slots(fit.write()) - before == {
        ("", "obsm", "X_pesca"),
        ("", "obsm", "pesca_coverage"),
        ("", "obsm", "pesca_fit_id"),
        ("", "uns", "pesca"),
        ("lipids", "varm", "pesca_loadings"),
        ("lipids", "varm", "pesca_loading_variances"),
        ("lipids", "var", "pesca_offset"),
        ("lipids", "var", "pesca_scale"),
        ("lipids", "var", "pesca_dispersion"),
        ("lipids", "uns", "pesca_variance_explained"),
    }


def test_the_slots_alone_give_the_natural_parameter():
    fit = made_up(extras=False)
    data = fit.write()
    for name, adata in data.mod.items():
        product = data.obsm["X_pesca"] @ adata.varm["pesca_loadings"].T
        theta = adata.var["pesca_offset"].to_numpy() + adata.var["pesca_scale"].to_numpy() * product
        assert np.isnan(theta[:, 0]).all()
        assert not adata.varm["pesca_loadings"][:2].any()
        np.testing.assert_allclose(theta[:, 1:], fit.theta[name].loc[data.obs_names])


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        (".h5mu", {"rename": ODD_NAMES}),
        (".h5mu", NO_FACTOR),
        (".zarr", {"rename": ODD_NAMES, "use": ["lipids", "cpg"]}),
        (".zarr", NO_FACTOR),
    ],
)
def test_everything_survives_saving(tmp_path, suffix, options):
    fit = made_up(**options, keep_others=False)
    params = {"modalities": ("b", "a"), "penalty": None, "scale": {"a": True}, "mask_var": np.ones(3, bool)}
    data = fit.write(**params, tol=np.float32(0.5), structure=pd.DataFrame({"a": [True]}))
    data.obs["âge $"] = np.arange(data.n_obs)
    tl.associate(data, "âge $")
    again = reloaded(data, tmp_path / f"fit{suffix}")

    assert list(get.structure(again).columns) == fit.extracted.names
    assert again.uns["pesca"].keys() == data.uns["pesca"].keys()
    for name, entry in data.uns["pesca"].items():
        if isinstance(entry, pd.DataFrame):
            same_types = len(entry) > 0
            assert_frame_equal(
                again.uns["pesca"][name], entry, check_dtype=same_types, check_index_type=same_types
            )
    assert _model.read(again).params == {
        **params,
        "modalities": ["b", "a"],
        "mask_var": "array",
        "tol": 0.5,
        "structure": "array",
    }
    assert_frame_equal(get.factors(again), get.factors(data))
    assert_frame_equal(get.scores(again, mask_unmeasured=True), get.scores(data, mask_unmeasured=True))
    for name in fit.extracted.names:
        assert_frame_equal(get.predict(again, name), get.predict(data, name))
        assert_frame_equal(get.loadings(again, name), get.loadings(data, name))
        np.testing.assert_array_equal(tl.impute(again)[name].X, tl.impute(data)[name].X)


def test_tables_follow_the_users_order_of_modalities():
    uns = made_up().write().uns["pesca"]
    assert uns["modalities"]["likelihood"].to_dict() == LIKELIHOOD
    assert list(uns["modalities"]["dispersion"]) == [1, 2, 3, 4, 5]
    assert list(uns["variance_explained"].loc["Factor2"]) == [0.01, 0, 0, 0.04, 0]
    assert list(uns["covariate_variance"].loc["CD4/CD8"]) == [0.001, 0.002, 0.003, 0.004, 0.005]
    assert list(uns["selection"].set_index("modality")["error"][list(LIKELIHOOD)]) == [1, 2, 3, 4, 5]


def test_a_second_fit_leaves_nothing_stale_and_spares_other_keys(tmp_path):
    large, small = made_up(), made_up(n_factors=1, extras=False, use=["lipids", "adt"])
    data = large.write()
    for key in ("pesca_2", "pesca_loading", "pes"):
        large.write(key=key)
        large.write(small.data, key=key)
    data.obs["age"] = small.data.obs["age"] = np.arange(data.n_obs)
    tl.associate(data, "age")
    data["rna"].var["pesca_notes"] = small.data["rna"].var["pesca_notes"] = 1
    data.var["pesca_offset"] = data.var["rna:pesca_offset"] = 0.0  # as pull_var() leaves them

    small.write(data)
    fresh = small.write()
    assert {s for s in slots(data) if s[:2] != ("", "var")} == slots(fresh)
    assert not [column for column in data.var if column.endswith("pesca_offset")]
    assert "associations" not in data.uns["pesca"]
    assert_frame_equal(get.predict(data, "adt"), small.mean["adt"].loc[data.obs_names])
    assert_frame_equal(get.predict(data, "rna", key="pesca_loading"), large.mean["rna"].loc[data.obs_names])


@pytest.mark.parametrize("step", range(12))
def test_an_interrupted_write_is_taken_back(monkeypatch, step):
    data = made_up().write()
    before = slots(data), list(data["rna"].var), get.predict(data, "rna"), get.predict(data, "adt")
    original, calls = Transaction.replace, iter(range(100))

    def interrupted(self, *arguments):
        original(self, *arguments)
        if next(calls) == step:
            raise KeyboardInterrupt

    monkeypatch.setattr(Transaction, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        made_up(n_factors=1, extras=False, use=["adt"]).write(data)
    assert (slots(data), list(data["rna"].var)) == before[:2]
    assert_frame_equal(get.predict(data, "rna"), before[2])
    assert_frame_equal(get.predict(data, "adt"), before[3])


def test_writing_to_a_reordered_view_gives_right_rows_and_spares_the_parent():
    fit = made_up(extras=False)
    parent = made_up(n_factors=1).write()
    before = deepcopy(parent.obsm["X_pesca"]), slots(parent)
    view = parent[np.random.default_rng(0).permutation(parent.n_obs)[:20]]
    rows = fit.data.obs_names.get_indexer(view.obs_names)
    modalities = [replace(m, coverage=m.coverage[rows]) for m in fit.extracted.problem.modalities]
    problem = replace(fit.extracted.problem, modalities=modalities, design=fit.extracted.problem.design[rows])
    fit.extracted = replace(fit.extracted, obs_names=view.obs_names, problem=problem)
    fit.result = replace(fit.result, scores=fit.result.scores[rows])
    fit.write(view)

    assert_frame_equal(get.predict(view, "lipids"), fit.mean["lipids"].loc[view.obs_names])
    np.testing.assert_array_equal(parent.obsm["X_pesca"], before[0])
    assert slots(parent) == before[1]
    assert get.loadings(parent, "lipids").shape[1] == 1


def test_a_backed_object_takes_results_but_its_view_does_not(tmp_path):
    fit = made_up()
    with quiet_mudata():
        fit.data.write(tmp_path / "data.h5mu")
        backed = mudata.read_h5mu(tmp_path / "data.h5mu", backed=True)
    with pytest.raises(ValueError, match="view of a backed object"):
        _model.check_writable(backed[:10], "pesca")
    fit.write(backed)
    assert_frame_equal(get.predict(backed, "cpg"), fit.mean["cpg"].loc[backed.obs_names])
    np.testing.assert_array_equal(tl.impute(backed)["lipids"].X, tl.impute(fit.write())["lipids"].X)
    backed.file.close()


@pytest.mark.parametrize("key", ["", "a/b", "rna"])
def test_keys_that_cannot_be_stored_are_refused(key):
    data = made_up(rename={"rna": "X_rna"}).data
    with pytest.raises(ValueError, match=repr(key)):
        _model.check_writable(data, key)


def test_loadings_overwritten_by_another_fit_are_noticed():
    first, second = made_up(), made_up(n_factors=2)
    data = first.write()
    second.data.mod["lipids"] = data["lipids"]
    second.write()
    with pytest.raises(ValueError, match="'lipids' come from another fit"):
        get.predict(data, "lipids")


def test_a_projection_carries_the_references_model(tmp_path):
    fit = made_up()
    reference = _model.read(fit.write())
    before = slots(fit.data)
    lipids = fit.data["lipids"][:6, ::-1].copy()
    with quiet_mudata():
        query = mudata.MuData({"lipids": lipids[:, :4].copy()})
    rows = fit.data.obs_names.get_indexer(query.obs_names)
    _model.write_projection(
        query,
        reference,
        scores=reference.scores[rows],
        coverage={"lipids": np.full(6, 0.5)},
        log_sizes={},
        covariates=reference.covariates[rows],
    )
    query = reloaded(query, tmp_path / "query.h5mu")

    assert slots(fit.data) == before
    assert list(get.scores(query, mask_unmeasured=True).isna().all()) == [False, True, False]
    assert_frame_equal(get.predict(query, "mutations"), fit.mean["mutations"].loc[query.obs_names])
    at_typical_depth = fit.mean["adt"].loc[query.obs_names] / np.exp(reference.log_size("adt")[rows, None])
    assert_frame_equal(get.predict(query, "adt"), at_typical_depth)
    filled = tl.impute(query)
    assert filled["cpg"].layers["imputed"].all()
    assert_frame_equal(
        filled["lipids"].to_df(),
        query["lipids"].to_df().reindex(columns=fit.mean["lipids"].columns).fillna(fit.mean["lipids"]),
    )
