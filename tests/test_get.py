import anndata
import numpy as np
import pandas as pd
import pytest
from made_up_fit import LIKELIHOOD, made_up
from pandas.testing import assert_frame_equal

from muon_pesca import get, io, tl
from muon_pesca._compat import quiet_mudata

pytestmark = pytest.mark.filterwarnings("error")

READERS = {
    "scores": get.scores,
    "loadings": lambda data: get.loadings(data, "rna"),
    "variance_explained": get.variance_explained,
    "structure": get.structure,
    "factors": get.factors,
    "top_features": lambda data: get.top_features(data, "rna", factor="Factor1"),
    "predict": lambda data: get.predict(data, "rna"),
    "associate": lambda data: tl.associate(data, "age"),
    "impute": tl.impute,
    "stability": lambda data: tl.stability(data),
    "write_mofa": lambda data: io.write_mofa(data, "never/written.hdf5"),
}


@pytest.fixture(scope="module")
def fit():
    fit = made_up()
    fit.write()
    return fit


@pytest.mark.parametrize("modality", LIKELIHOOD)
def test_predictions_include_covariates_sizes_and_trials(fit, modality):
    order = fit.data.obs_names
    assert_frame_equal(get.predict(fit.data, modality), fit.mean[modality].loc[order])
    assert_frame_equal(get.predict(fit.data, modality, link=True), fit.theta[modality].loc[order])


def test_a_prediction_above_the_limit_is_refused(fit, monkeypatch):
    monkeypatch.setenv("PESCA_MAX_DENSE_GB", "1e-6")
    with pytest.raises(ValueError, match="'rna' would need .* 30 x 7 .*PESCA_MAX_DENSE_GB"):
        get.predict(fit.data, "rna")
    assert get.predict(fit.data[:5], "rna").shape == (5, 7)


def test_scores_are_masked_where_no_active_modality_was_measured(fit):
    masked = get.scores(fit.data, mask_unmeasured=True)
    assert masked.isna().sum().to_dict() == {"Factor1": 0, "Factor2": 0, "Factor3": 4}
    assert set(masked.index[masked["Factor3"].isna()]) == {"s4", "s5", "s6", "s7"}
    assert_frame_equal(masked.fillna(0), get.scores(fit.data))


def test_factors_have_a_kind(fit):
    table = get.factors(fit.data)
    assert list(table["kind"]) == ["global", "local", "distinct"]
    assert list(table["modalities"]) == [", ".join(LIKELIHOOD), "rna, cpg", "lipids"]
    np.testing.assert_allclose(table["variance_explained"], [0.03, 0.01, 0.004])
    assert list(get.variance_explained(fit.data, total=True)) == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert list(get.factors(made_up(n_factors=1, use=["adt"]).write())["kind"]) == ["distinct"]


def test_top_features_by_loading_are_the_largest_in_size_and_never_zero():
    data = made_up().write()
    data["rna"].varm["pesca_loadings"][:, 0] = [0, 0, 1, -5, 3, 0, -2, 4]
    data["rna"].var["symbol"] = pd.Categorical(["A", "B", "C", "D", "D", "F", "G", None])
    top = get.top_features(data, "rna", factor="Factor1", n=3, labels="symbol", rank_by="loading")
    assert [row[:3] for row in top.itertuples()] == [("rna3", -5, "D"), ("rna7", 4, "rna7"), ("rna4", 3, "D")]
    assert len(get.top_features(data, "rna", factor="Factor1", n=100)) == 5
    with pytest.warns(
        UserWarning, match="Factor3 has no loadings in modality 'rna'. It is active in 'lipids'"
    ):
        assert get.top_features(data, "rna", factor="Factor3").empty


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"modality": "RNA"}, KeyError, "Did you mean 'rna'"),
        ({"factor": "factor2"}, KeyError, "Did you mean 'Factor2'"),
        ({"factor": 1}, TypeError, "by name"),
        ({"n": -1}, ValueError, "not -1"),
        ({"labels": "symbol"}, KeyError, "'symbol' in modality 'rna'"),
        ({"rank_by": "loadings"}, ValueError, "Did you mean 'loading'"),
        ({"key": "other"}, KeyError, "tl.fit.*'pesca'"),
    ],
)
def test_wrong_arguments_are_named(fit, arguments, error, message):
    with pytest.raises(error, match=message):
        get.top_features(fit.data, **{"modality": "rna", "factor": "Factor1", **arguments})


@pytest.mark.parametrize("name", list(READERS)[:7])
def test_tables_are_copies(fit, name):
    before = READERS[name](fit.data).copy()
    table = READERS[name](fit.data)
    column = table.select_dtypes(bool if name == "structure" else float).columns[-1]
    table.loc[table.index[0], column] = not table[column].iloc[0] if name == "structure" else 99.0
    table.index.name = table.columns.name = "changed"
    assert_frame_equal(READERS[name](fit.data), before)


@pytest.mark.parametrize("copy", [False, True])
def test_results_follow_samples_and_features_that_are_subset_and_reordered(fit, copy):
    rng = np.random.default_rng(1)
    with quiet_mudata():
        data = fit.data[rng.permutation(30)[:20], rng.permutation(40)[:30]]
        data = data.copy() if copy else data
    masked = get.scores(fit.data, mask_unmeasured=True)
    assert_frame_equal(get.scores(data, mask_unmeasured=True), masked.loc[data.obs_names])
    for name in LIKELIHOOD:
        features = data[name].var_names.drop(f"{name}0", errors="ignore")
        assert_frame_equal(get.predict(data, name), fit.mean[name].loc[data.obs_names, features])
        assert_frame_equal(get.loadings(data, name), get.loadings(fit.data, name).loc[data[name].var_names])


@pytest.mark.parametrize("name", READERS)
def test_every_reader_asks_for_a_fit_or_an_upgrade(name):
    fit = made_up()
    with pytest.raises(KeyError, match=r"Call tl\.fit"):
        READERS[name](fit.data)
    fit.write().uns["pesca"] = {"format_version": 99}
    with pytest.raises(ValueError, match="version 99.*upgrade"):
        READERS[name](fit.data)


@pytest.mark.parametrize("update", [False, True])
@pytest.mark.parametrize("n_factors", [0, 3])
def test_added_samples_point_to_projection(n_factors, update):
    data = made_up(n_factors=n_factors).write()
    new = data["adt"][:1].copy()
    new.obs_names = ["newcomer"]
    data.mod["adt"] = anndata.concat([data["adt"], new], merge="first")
    if update:
        with quiet_mudata():
            data.update()
    with pytest.raises(ValueError, match=r"'newcomer'.*tl\.project"):
        get.scores(data)


def test_a_removed_modality_or_slot_is_named():
    data = made_up().write()
    del data["rna"].varm["pesca_loadings"]
    with pytest.raises(KeyError, match=r"'pesca_loadings' is missing from modality 'rna'.*tl\.fit"):
        get.predict(data, "rna")
    del data.mod["adt"]
    with pytest.raises(KeyError, match="'adt' was fitted, but is no longer"):
        get.loadings(data, "adt")
    assert get.scores(data).shape == (30, 3)
