"""Raw values, prepared inside the model."""

import warnings

import dask.array as da
import h5py
import mudata
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from distributed import Client
from scipy import sparse
from scipy.special import expit
from scipy.stats import trim_mean
from studies import explained, fitted, join, mentions, quietly, refusal, relative_error, through_zarr

from muon_pesca import _cli, _model, _study, get, io, pl, tl
from muon_pesca._cli import saved_objects
from muon_pesca._storage import open_backed

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning", "ignore:The fit uses")

ASSAYS = {name: name for name in ("intensity", "composition", "fraction", "counts")}
N = 60
SCORES = np.random.default_rng(0).normal(size=(N, 2))


def table(values, name="f"):
    rows, columns = values.shape
    return AnnData(
        values,
        obs=pd.DataFrame(index=[f"s{row:02}" for row in range(rows)]),
        var=pd.DataFrame(index=[f"{name}{column:02}" for column in range(columns)]),
    )


def raw(assay, width=40):
    """Two factors, a level for each sample, and a first feature that is hardly ever seen."""
    rng = np.random.default_rng(len(assay))
    signal = SCORES @ rng.normal(0, 0.6, (2, width)) + rng.normal(0, 0.3, (N, width))
    amounts = np.exp(signal + rng.normal(0, 1.5, width) + rng.normal(0, 0.5, (N, 1)))
    if assay == "fraction":
        return expit(2 * signal).round(2)
    if assay == "intensity":
        values = 1e5 * amounts * (amounts > 0.1)
    else:
        values = rng.poisson(30 * amounts) * np.where(np.arange(width) % 3, 1, 1 + 0.01 * (assay == "counts"))
    values[:, 0] = np.arange(N) < 2
    return values


def study(store=np.asarray, rows=slice(None), columns=slice(None)):
    tables = {name: quietly(table(raw(name), name)[rows, columns].copy) for name in ASSAYS}
    for adata in tables.values():
        adata.X = store(adata.X)
    return join(tables)


def assert_same_scores(actual, expected, tol=1e-3):
    assert relative_error(get.scores(actual).loc[list(expected.obs_names)], get.scores(expected)) < tol


def said(data, **options):
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        fitted(data, **options)
    return " ".join(str(each.message) for each in caught)


@pytest.fixture(scope="module")
def model():
    return fitted(study(), assay=ASSAYS)


def test_the_fitted_values_follow_the_formulas(model):
    def prepared(name):
        stored = _model.read(model)
        return pd.DataFrame(
            _study.fitted_scale_values(model, stored, name), model.obs_names, stored[name].feature_names
        )

    def kept(name, share):
        values = model[name].to_df()
        values = values.loc[:, (values > 0).mean() >= share]
        logs = np.log2(values.where(values > 0))
        return values, logs, logs - logs.mean()

    _, logs, ratios = kept("intensity", 0.5)
    levels = ratios.apply(lambda row: trim_mean(row.dropna(), 0.25), axis=1)
    pd.testing.assert_frame_equal(prepared("intensity"), logs.sub(levels, axis=0))
    values, _, ratios = kept("composition", 0.1)
    values = values.div(2 ** ratios.mean(axis=1), axis=0)
    pseudocount = 2 ** np.log2(values.where(values > 0).min(axis=1)).median()
    pd.testing.assert_frame_equal(prepared("composition"), np.log2(values + pseudocount))
    values = model["fraction"].to_df()
    assert values.isin([0, 1]).any(axis=None)
    pd.testing.assert_frame_equal(prepared("fraction"), np.log2((values + 0.01) / (1.01 - values)))
    pd.testing.assert_frame_equal(prepared("counts"), model["counts"].to_df().iloc[:, 1:].round())


def test_the_factors_are_found_and_the_matrices_stay(model):
    assert get.structure(model).iloc[:2].all(axis=None)
    assert min(explained(get.scores(model).iloc[:, :2], truth) for truth in SCORES.T) > 0.98
    for name in ASSAYS:
        np.testing.assert_array_equal(model[name].X, raw(name))
        assert ("pesca_limit" in model[name].var) == (name == "intensity")


def test_shares_give_the_fit_of_their_counts():
    counts = raw("composition")
    shares = counts / counts.sum(axis=1, keepdims=True)
    assert_same_scores(*(fitted(table(values), assay="composition") for values in (counts, shares)), tol=0.01)


def test_absent_empty_and_reordered_samples_keep_their_own_levels():
    tables = {name: table(raw(name), name) for name in ("intensity", "composition")}
    tables["composition"].X[5] = 0
    tables["intensity"] = tables["intensity"][:9:-1].copy()
    data = join(tables)
    mentions(said(data, assay={name: name for name in tables}), "no observed value", "'s05'")
    part = quietly(through_zarr(data)[["s30", "s05", "s20"], ::2].copy)
    for name in tables:
        predicted = get.predict(part, name)
        np.testing.assert_allclose(predicted, get.predict(data, name).loc[predicted.index, predicted.columns])
        values = tables[name].to_df().loc["s30", predicted.columns]
        assert 0.8 < np.median((predicted.loc["s30"] / values)[values > 0]) < 1.25
        assert np.isfinite(tl.impute(part)[name].X).all()
    said(data, assay=None)
    assert "pesca_level" not in data.obsm and "pesca_reference_log" not in data["intensity"].var


def test_storage_has_no_say(model, tmp_path):
    data = study(sparse.csr_matrix)
    quietly(data.write, tmp_path / "raw.h5mu")
    assert_same_scores(fitted(data, assay=ASSAYS), model)
    assert_same_scores(fitted(quietly(open_backed, tmp_path / "raw.h5mu"), assay=ASSAYS), model)
    np.testing.assert_array_equal(data["counts"].X.toarray(), raw("counts"))


def test_the_workers_of_a_cluster_prepare_their_rows(model):
    query = study(lambda values: da.from_array(values, chunks=(25, 30)))
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "protocol": "tcp://",
        "n_workers": 1,
        "processes": False,
    }
    with quietly(Client, **options):
        tl.project(query, model)
    assert_same_scores(query, model, 0.01)


def test_raw_samples_project_from_a_file_alone_or_together(model, tmp_path):
    quietly(model.write, tmp_path / "fit.h5mu")
    reference = quietly(mudata.read_h5mu, tmp_path / "fit.h5mu")
    for columns, tol in ((slice(None), 0.01), (slice(None, None, -2), 0.2)):
        together, alone = study(columns=columns), study(rows=[7], columns=columns)
        tl.project(together, reference)
        tl.project(alone, reference)
        assert_same_scores(together, model, tol)
        assert_same_scores(together, alone, 0.002)
    assert relative_error(get.predict(together, "fraction"), get.predict(model, "fraction")) < 0.1


def test_features_that_cannot_tell_a_level_from_a_factor_are_warned_of():
    reference = fitted(table(raw("intensity", 80)), assay="intensity")
    rising = get.loadings(reference, "X")["Factor1"].nlargest(12).index
    with pytest.warns(UserWarning, match="cannot tell a sample's level from Factor1"):
        tl.project(table(raw("intensity", 80))[:, rising].copy(), reference)


@pytest.mark.parametrize("name", ASSAYS)
def test_predictions_and_imputations_are_in_the_raw_units(model, name):
    predicted = get.predict(model, name)
    values = model[name].to_df()[predicted.columns]
    assert np.nanmedian(np.abs(predicted / values.where(values > 0) - 1)) < 0.3
    query = join({other: table(raw(other), other) for other in ASSAYS if other != name})
    tl.project(query, model)
    assert 0.7 < np.nanmedian(tl.impute(query)[name].X / values.where(values > 0)) < 1.4

    filled = tl.impute(model)[name]
    gaps = filled.layers["imputed"]
    np.testing.assert_array_equal(gaps, (values == 0) & (name == "intensity"))
    np.testing.assert_array_equal(filled.X[~gaps], values.to_numpy()[~gaps])
    assert not gaps.any() or 2e3 < np.median(filled.X[gaps]) < 1e4


def test_the_levels_leave_no_factor_behind():
    rng = np.random.default_rng(0)
    logs = SCORES @ rng.normal(0, 0.6, (2, 200)) + rng.normal(0, 0.3, (N, 200)) + rng.normal(size=(N, 1))
    assert get.scores(fitted(table(1e5 * np.exp(logs)), assay="intensity")).shape[1] == 2


def test_only_gaps_that_are_low_get_a_limit():
    values = np.where(raw("intensity") > 0, raw("intensity"), np.nan)
    at_random = np.where(np.random.default_rng(0).random(values.shape) < 0.1, np.nan, raw("counts") + 1)
    assert "pesca_limit" in fitted(table(values), assay="intensity").var
    assert "pesca_limit" not in fitted(table(at_random), assay="intensity").var


def test_each_step_can_be_turned_off():
    data = table(raw("intensity")[:, 1:])
    said(data, assay="intensity", size_factors=False, mask_var={"X": None}, detection_limit=1e4)
    seen = (data.X > 0).sum(axis=0) > 1
    assert "pesca_level" not in data.obsm and seen.sum() > ((data.X > 0).mean(axis=0) >= 0.5).sum()
    np.testing.assert_allclose(data.var["pesca_limit"][seen], np.log2(1e4), rtol=1e-5)


def test_what_follows_a_fit_works(model, tmp_path):
    data = quietly(model.copy)
    assert tl.stability(data, n_refits=1)["correlation"].iloc[:2].min() > 0.9
    assert np.isfinite(pl.heatmap(data, "composition", show=False).images[0].get_array()).all()
    io.write_mofa(data, tmp_path / "fit.hdf5")
    with h5py.File(tmp_path / "fit.hdf5") as file:
        product = file["expectations/Z/group1"][:].T @ file["expectations/W/composition"][:]
        assert relative_error(product, file["data/composition/group1"][:]) < 0.6
    io.write_report(data, tmp_path / "fit.html")
    text = (tmp_path / "fit.html").read_text(encoding="utf-8")
    mentions(text, "trimmed mean log ratio", "a tenth of the samples", "log odds", "estimates rounded")
    data["intensity"].X -= 1
    with pytest.raises(ValueError, match="'intensity' has changed since the fit"):
        tl.impute(data)


def test_the_papers_method_takes_all_but_limits():
    options = {"assay": "intensity", "method": "paper", "penalty_strength": 20, "n_factors": 2}
    data = table(raw("intensity"))
    mentions(refusal(data, **options), "call for detection limits", "detection_limit={'X': None}")
    said(data, **options, detection_limit={"X": None})
    assert explained(get.scores(data), SCORES[:, 0]) > 0.9


@pytest.mark.parametrize(
    ("values", "options", "phrases"),
    [
        (raw("counts") - 1, {"assay": "intensity"}, ("'X' has negative values such as -1", "'f00'", "log")),
        (100 * raw("fraction"), {"assay": "fraction"}, ("from 0 to 1", "percentages")),
        (raw("counts"), {"assay": "count"}, ("Did you mean 'counts'",)),
        (raw("counts"), {"assay": {"X": "counts"}, "likelihoods": "gaussian"}, ("negative_binomial or",)),
        (raw("counts"), {"assay": "counts", "likelihoods": "gaussian"}, ("applies to no modality",)),
        (raw("intensity"), {"assay": "intensity", "detection_limit": 1e4}, ("size_factors={'X': False}",)),
        (raw("fraction"), {"assay": "fraction", "detection_limit": {"X": 0.1}}, ("does not apply",)),
        (np.eye(20), {"assay": "composition"}, ("a tenth", "mask_var={'X': None}")),
    ],
)
def test_refusals_name_the_way_out(values, options, phrases):
    mentions(refusal(table(values), **options), *phrases)


@pytest.mark.parametrize("assay", ["intensity", "counts"])
def test_logs_given_as_raw_values_are_warned_of(assay):
    mentions(said(table(np.log1p(raw(assay))), assay=assay), "look like logs")


@pytest.mark.parametrize("n", [5, N])
@pytest.mark.parametrize("assay", ASSAYS)
def test_raw_values_get_their_assay_without_an_argument(assay, n):
    values = raw(assay, 100)[:n]
    values = values / values.sum(axis=1, keepdims=True) if assay == "composition" else values
    data, told = table(values), table(values)
    said(data)
    said(told, assay=assay)
    assert _model.read(data)["X"].assay == assay
    np.testing.assert_array_equal(data.obsm["X_pesca"], told.obsm["X_pesca"])
    mentions(" ".join(_model.read(data).decisions), repr(assay), "assay={'X': None}")


@pytest.mark.parametrize("options", [{"detection_limit": 1}, {"layer": {"other": "a"}}])
def test_an_argument_that_applies_to_nothing_says_so(options):
    data = join({"a": table(raw("composition")), "other": table(raw("fraction"), "o")})
    mentions(said(data, modalities="a", **options), f"{next(iter(options))}", "applies to nothing")


def command(folder, data, flags):
    quietly(data.write, folder / "in.h5mu")
    with warnings.catch_warnings(action="always", category=UserWarning):
        assert _cli.main(f"fit {folder}/in.h5mu -o {folder}/out.h5mu --n-factors 6 {flags}".split()) == 0
    return saved_objects.read(folder / "out.h5mu")


def test_the_command_takes_the_files_assay_unless_told_otherwise(tmp_path):
    data = study()
    for name in ASSAYS:
        data[name].uns["assay"] = name
    written = command(tmp_path, data, "--assay counts=log --assay fraction=none --backed")
    assert written.uns["pesca"]["inputs"]["assay"].tolist() == ["intensity", "composition", "", "log"]


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
def test_a_fit_of_logs_projects_raw_values(tmp_path, capsys, store):
    values = raw("intensity", 100)[:, 1:]
    data = join({"a": table(store(values))})
    written = command(tmp_path, data, "--assay a=log --detection-limit estimate")
    mentions(
        capsys.readouterr().err,
        "limit applies to nothing",
        "Leave --detection-limit out",
        "--assay intensity",
    )
    logs = np.log2(1 + values / values[values > 0].min())
    query = table(values[:9])
    tl.project(query, written)
    assert_same_scores(written, query, 0.01)
    by_hand = join({"a": table(logs)})
    said(by_hand)
    assert_same_scores(written, by_hand)
