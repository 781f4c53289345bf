import warnings
from copy import deepcopy

import mudata
import numpy as np
import pandas as pd
import pytest
from made_up_fit import LIKELIHOOD, made_up, reloaded, slots
from pandas.testing import assert_frame_equal
from studies import through_zarr

from muon_pesca import _model, datasets, get, tl
from muon_pesca._compat import quiet_mudata
from muon_pesca._model.transaction import Transaction

pytestmark = pytest.mark.filterwarnings("error")

ODD_NAMES = {"rna": "$R_NA$ 5%", "lipids": "lípidos 脂質", "mutations": "likelihood", "cpg": "kind"}


def fitted(data, key="pesca", use=tuple(LIKELIHOOD), rename=None, **arguments):
    """Fit the made-up study's modalities, each with its likelihood."""
    rename = {name: name for name in LIKELIHOOD} | (rename or {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        tl.fit(
            data,
            modalities=[rename[name] for name in use],
            likelihoods={rename[name]: LIKELIHOOD[name] for name in use},
            layer={rename["rna"]: "counts"} if "rna" in use else None,
            n_trials={rename["cpg"]: "reads"} if "cpg" in use else None,
            key_added=key,
            **{"structure": np.ones((2, len(use)), bool), "max_iter": 2} | arguments,
        )
    return data


@pytest.fixture(scope="module")
def original():
    data = made_up().data
    data.obs["age"] = np.arange(data.n_obs)
    return fitted(data, covariates="age")


@pytest.fixture
def data(original):
    with quiet_mudata():
        return original.copy()


@pytest.mark.parametrize("suffix", [".h5mu", ".zarr"])
@pytest.mark.parametrize("has_factors", [True, False])
def test_everything_survives_saving(tmp_path, suffix, has_factors):
    if has_factors:
        data = made_up(rename=ODD_NAMES).data
        fitted(data, rename=ODD_NAMES, mask_var={ODD_NAMES["lipids"]: np.arange(8) > 0}, tol=np.float32(0.5))
    else:
        data = datasets.simulate(7, n_features=(40, 30, 20))
        tl.fit(data)
    data.obs["âge $"] = np.arange(data.n_obs)
    tl.associate(data, "âge $")
    # Only odd names can tell a folder from memory.
    again = (
        reloaded(data, tmp_path / f"fit{suffix}") if has_factors or suffix == ".h5mu" else through_zarr(data)
    )

    assert (len(get.factors(data)) > 0) == has_factors
    assert again.uns["pesca"].keys() == data.uns["pesca"].keys()
    for name, entry in data.uns["pesca"].items():
        if isinstance(entry, pd.DataFrame):
            same_types = len(entry) > 0
            assert_frame_equal(
                again.uns["pesca"][name], entry, check_dtype=same_types, check_index_type=same_types
            )
    assert _model.read(again).params == _model.read(data).params
    assert_frame_equal(get.factors(again), get.factors(data))
    assert_frame_equal(get.scores(again, mask_unmeasured=True), get.scores(data, mask_unmeasured=True))
    for name in data.mod:
        assert_frame_equal(get.predict(again, name), get.predict(data, name))
        assert_frame_equal(get.loadings(again, name), get.loadings(data, name))
        np.testing.assert_array_equal(tl.impute(again)[name].X, tl.impute(data)[name].X)


def test_tables_follow_the_users_order_of_modalities(data):
    by_name = fitted(made_up().data, use=sorted(LIKELIHOOD))
    as_given = fitted(made_up().data)
    assert as_given.uns["pesca"]["modalities"]["likelihood"].to_dict() == LIKELIHOOD
    assert_frame_equal(get.variance_explained(as_given), get.variance_explained(by_name)[list(LIKELIHOOD)])
    assert list(data.uns["pesca"]["covariate_variance"]) == list(LIKELIHOOD)


def test_a_second_fit_leaves_nothing_stale_and_spares_other_keys(data):
    fresh, other = made_up(), made_up()
    for key in ("pesca_2", "pesca_loading", "pes"):
        other.write(data, key=key)
        other.write(fresh.data, key=key)
    fresh.data.obs["age"] = fresh.data.obs["dose"] = data.obs["dose"] = np.arange(data.n_obs) % 7
    tl.associate(data, "dose")
    data["rna"].var["pesca_notes"] = fresh.data["rna"].var["pesca_notes"] = 1
    data.var["pesca_offset"] = data.var["rna:pesca_offset"] = 0.0  # as pull_var() leaves them

    for study in (data, fresh.data):
        fitted(study, use=["lipids", "adt"])
    assert {s for s in slots(data) if s[:2] != ("", "var")} == slots(fresh.data)
    assert not [column for column in data.var if column.endswith("pesca_offset")]
    assert "associations" not in data.uns["pesca"]
    assert_frame_equal(get.predict(data, "rna", key="pesca_loading"), other.mean["rna"].loc[data.obs_names])


@pytest.mark.parametrize("step", range(12))
def test_an_interrupted_write_is_taken_back(data, monkeypatch, step):
    before = slots(data), list(data["rna"].var), get.predict(data, "rna"), get.predict(data, "adt")
    replace, calls = Transaction.replace, iter(range(100))

    def interrupted(self, *arguments):
        replace(self, *arguments)
        if next(calls) == step:
            raise KeyboardInterrupt

    monkeypatch.setattr(Transaction, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fitted(data, use=["adt"])
    assert (slots(data), list(data["rna"].var)) == before[:2]
    assert_frame_equal(get.predict(data, "rna"), before[2])
    assert_frame_equal(get.predict(data, "adt"), before[3])


def test_writing_to_a_reordered_view_gives_right_rows_and_spares_the_parent(data):
    before = deepcopy(data.obsm["X_pesca"]), slots(data)
    rows = np.random.default_rng(0).permutation(data.n_obs)[:20]
    with quiet_mudata():
        copy = fitted(data[np.sort(rows)].copy(), use=["lipids"])
    view = fitted(data[rows], use=["lipids"])

    assert_frame_equal(get.scores(view), get.scores(copy).loc[view.obs_names], atol=1e-3)
    np.testing.assert_array_equal(data.obsm["X_pesca"], before[0])
    assert slots(data) == before[1]


def test_a_backed_object_takes_results_but_its_view_does_not(tmp_path):
    with quiet_mudata():
        made_up().data.write(tmp_path / "data.h5mu")
        backed = mudata.read_h5mu(tmp_path / "data.h5mu", backed=True)
    with pytest.raises(ValueError, match="view of a backed object"):
        fitted(backed[:10])
    in_memory = fitted(made_up().data)
    assert_frame_equal(get.predict(fitted(backed), "cpg"), get.predict(in_memory, "cpg"), rtol=1e-4)
    np.testing.assert_allclose(tl.impute(backed)["lipids"].X, tl.impute(in_memory)["lipids"].X, rtol=1e-4)
    backed.file.close()


@pytest.mark.parametrize("key", ["", "a/b", "rna"])
def test_keys_that_cannot_be_stored_are_refused(key):
    with pytest.raises(ValueError, match=repr(key)):
        tl.fit(made_up(rename={"rna": "X_rna"}).data, key_added=key)


def test_loadings_overwritten_by_another_fit_are_noticed(data):
    other = made_up().data
    other.mod["lipids"] = data["lipids"]
    fitted(other, use=["lipids"])
    with pytest.raises(ValueError, match="'lipids' come from another fit"):
        get.predict(data, "lipids")


def test_a_projection_carries_the_references_model(tmp_path):
    fit = made_up(extras=False)
    reference = fit.write()
    before = slots(reference)
    with quiet_mudata():
        query = mudata.MuData({"lipids": reference["lipids"][:6, :3:-1].copy()})
    tl.project(query, reference)
    query = reloaded(query, tmp_path / "query.h5mu")

    assert slots(reference) == before
    assert list(get.scores(query, mask_unmeasured=True).isna().all()) == [False, True, False]
    var, loadings = reference["adt"].var[1:], reference["adt"].varm["pesca_loadings"][1:]
    np.testing.assert_allclose(
        get.predict(query, "adt"), np.exp(var["pesca_offset"].to_numpy() + query.obsm["X_pesca"] @ loadings.T)
    )
    filled = tl.impute(query)
    assert filled["cpg"].layers["imputed"].all()
    measured = query["lipids"].to_df().reindex(columns=fit.mean["lipids"].columns)
    assert_frame_equal(filled["lipids"].to_df(), measured.fillna(get.predict(query, "lipids")))


def test_a_plain_fit_writes_the_documented_slots_which_give_its_predictions():
    data = made_up().data
    before = slots(data)
    fitted(data, use=["lipids"], scale=True)
    written = {(owner, table, key.removeprefix("pesca_")) for owner, table, key in slots(data) - before}
    per_feature = [("var", name) for name in ("offset", "scale", "dispersion")]
    per_feature += [("varm", name) for name in ("loadings", "loading_variances", "inclusion")]
    assert written == {
        *(
            ("", "obsm", name)
            for name in ("X_pesca", "coverage", "noise", "contribution", "mismatch", "fit_id", "checksum")
        ),
        ("", "uns", "pesca"),
        *(("lipids", *slot) for slot in [*per_feature, ("uns", "variance_explained")]),
    }
    var, product = data["lipids"].var, data.obsm["X_pesca"] @ data["lipids"].varm["pesca_loadings"].T
    theta = var["pesca_offset"].to_numpy() + var["pesca_scale"].to_numpy() * product
    np.testing.assert_allclose(get.predict(data, "lipids"), theta)
