import h5py
import numpy as np
import pandas as pd
import pytest
from made_up_fit import LIKELIHOOD, made_up

from muon_pesca import datasets, get, io, tl
from muon_pesca._cli import saved_objects


@pytest.fixture
def exported(tmp_path):
    """Export an object and open it in mofax."""
    mofax = pytest.importorskip("mofax")
    models = []

    def export(data):
        io.write_mofa(data, tmp_path / "model.hdf5")
        models.append(mofax.mofa_model(str(tmp_path / "model.hdf5")))
        return models[-1]

    yield export
    for model in models:
        model.close()


@pytest.mark.parametrize("rename", [{}, {"rna": "$R_NA$ 5%"}])
def test_mofax_reads_factors_weights_and_variance(exported, rename):
    data = made_up(rename=rename).write()
    model = exported(data)
    assert model.views == list(data.mod)
    assert model.likelihoods == ["poisson", "gaussian", "bernoulli", "bernoulli", "poisson"]
    assert model.get_factors(df=True).to_dict() == get.scores(data).to_dict()
    for name in data.mod:
        assert model.get_weights(views=name, df=True).to_dict() == get.loadings(data, name).iloc[1:].to_dict()
    r2 = model.get_variance_explained().pivot(index="Factor", columns="View", values="R2")
    np.testing.assert_allclose(r2[list(data.mod)], 100 * get.variance_explained(data))


def test_mofax_reads_the_annotations(exported):
    data = made_up().write()
    data.obs["group"] = pd.Categorical(["témoin", "case", None] * 10)
    data.obs["CD4/CD8"] = pd.array([1, None, 3] * 10, dtype="Int64")
    data["lipids"].var["class"] = list("αbcdefgh")
    model = exported(data)
    assert list(model.samples_metadata["group_"][:3]) == ["témoin", "case", "NA"]
    np.testing.assert_array_equal(model.samples_metadata["CD4|CD8"][:3], [1, np.nan, 3])
    assert list(model.features_metadata.loc[["rna1", "lipids2"], "class"]) == ["NA", "c"]


def test_data_weights_and_intercepts_are_on_one_scale(tmp_path):
    fit = made_up(extras=False)
    data = fit.write()
    io.write_mofa(data, tmp_path / "model.hdf5")
    original = {name: data[name].to_df().reindex(data.obs_names).iloc[:, 1:] for name in LIKELIHOOD}
    with h5py.File(tmp_path / "model.hdf5") as file:
        for name in LIKELIHOOD:
            product = file["expectations/Z/group1"][:].T @ file[f"expectations/W/{name}"][:]
            intercepts = file[f"intercepts/{name}/group1"][:]
            scale = data[name].var["pesca_scale"].to_numpy()[1:]
            np.testing.assert_allclose(scale * (product + intercepts), fit.theta[name].loc[data.obs_names])
            if name == "lipids":
                values = file["data/lipids/group1"][:]
                np.testing.assert_allclose(scale * (values + intercepts), original[name])
                assert np.nanmax(np.abs(values - product)) < 0.5
        np.testing.assert_allclose(file["data/rna/group1"][:], np.expm1(original["rna"]))
        reads = data["cpg"].to_df("reads").reindex(data.obs_names).iloc[:, 1:]
        np.testing.assert_allclose(file["data/cpg/group1"][:], original["cpg"] / reads)


def test_cohorts_are_groups_with_their_own_intercepts_and_variance(exported):
    data = datasets.simulate(1, n_samples=90, n_features=(60, 50, 40))
    data.obs["site"] = ["north", "south/east", "north"] * 30
    south = (data.obs["site"] == "south/east").to_numpy()
    data["X1"].X[south] += 20
    data["X3"].X[south] = np.nan
    tl.fit(data, cohorts="site", scale=True)
    model = exported(data)
    assert model.groups == ["north", "south|east"]
    assert list(model.samples["south|east"]) == list(data.obs_names[south])
    assert model.get_factors(df=True).to_dict() == get.scores(data).to_dict()
    file, scale = model.model, data["X1"].var["pesca_scale"].to_numpy()
    shares = get.variance_explained(data, cohort="south/east")
    np.testing.assert_allclose(file["variance_explained/r2_per_factor/south|east"], 100 * shares.T)
    intercepts = file["intercepts/X1/south|east"][:]
    product = file["expectations/Z/south|east"][:].T @ file["expectations/W/X1"][:]
    np.testing.assert_allclose(scale * (product + intercepts), get.predict(data, "X1")[south], atol=1e-4)
    np.testing.assert_allclose(
        scale * (file["data/X1/south|east"] + intercepts), data["X1"].X[south], atol=1e-4
    )
    assert np.isnan(file["data/X3/south|east"]).all()

    data.obs["site"] = "west"
    with pytest.raises(ValueError, match="no longer holds the fit's cohorts"):
        exported(data)


def test_a_fit_without_factors_is_refused(tmp_path):
    with pytest.raises(ValueError, match="no factor"):
        io.write_mofa(made_up(n_factors=0).write(), tmp_path / "model.hdf5")


def test_names_become_ascii_and_unique(exported):
    data = made_up(rename={"lipids": "lípidos 脂"}).write()
    data["rna"].var_names = ["unused", "TNF-α", "A", "A", *data["rna"].var_names[4:]]
    with pytest.warns(UserWarning, match="ASCII and unique"):
        model = exported(data)
    assert "lipidos U8102" in model.views
    assert list(model.features["rna"][:3]) == ["TNF-alpha", "A", "A-1"]
    assert list(model.features_metadata["original_name"][:3]) == ["TNF-α", "A", "A"]
    assert h5py.check_string_dtype(model.model["features/rna"].dtype)


def test_nothing_is_written_that_r_fails_on_or_misreads(exported):
    data = made_up(extras=False).write()
    data.obs = data.obs[[]].assign(covariates=1.0)
    for modality in data.mod.values():
        modality.var = modality.var.filter(like="pesca_")
    data.uns["pesca"]["modalities"]["variance_explained"] = 0.005
    with pytest.warns(UserWarning, match="has fractions"):
        file = exported(data).model
    assert list(file["samples_metadata/group1"]) == ["covariates_"]
    assert "features_metadata" not in file
    np.testing.assert_allclose(file["variance_explained/r2_total/group1"], 0.005)
    np.testing.assert_allclose(
        file["variance_explained/r2_per_factor/group1"], get.variance_explained(data).T
    )
    np.testing.assert_array_equal(file["training_stats/elbo"], -np.asarray(data.uns["pesca"]["objective"]))


def test_times_and_missing_text_are_written_as_r_reads_them(exported):
    data = datasets.simulate(1, n_samples=40, n_features=(30, 20, 20))
    data.obs = data.obs[[]].assign(day=np.arange(40.0), g=["a", None] * 20)
    data["X1"].var["m"] = 1
    tl.fit(data, smooth="day", n_factors=3)
    model = exported(data)
    assert model.covariates["day"].to_dict() == data.obs["day"].to_dict()
    np.testing.assert_array_equal(model.model["cov_samples_transformed/group1"], data.obs[["day"]])
    text = model.model["samples_metadata/group1/g_"]
    assert list(text.asstr()[:2]) == ["a", "NA"] and text.attrs["as.na"] == 1
    assert list(model.model["features_metadata/X1"]) == ["m_", "true_offset"]


def test_an_export_never_replaces_the_saved_data(tmp_path):
    saved_objects.write(made_up().write(), tmp_path / "fit.h5mu")
    (tmp_path / "link.hdf5").symlink_to("fit.h5mu")
    (tmp_path / "folder").mkdir()
    before = (tmp_path / "fit.h5mu").read_bytes()
    backed = saved_objects.read(tmp_path / "fit.h5mu", backed=True)
    for write in (io.write_mofa, io.write_report):
        for name in ("fit.h5mu", "link.hdf5", "folder/../fit.h5mu"):
            with pytest.raises(ValueError, match="holds a MuData"):
                write(backed, tmp_path / name)
            assert (tmp_path / "fit.h5mu").read_bytes() == before


def test_a_failed_export_keeps_the_old_file(tmp_path):
    data = made_up().write()
    path = tmp_path / "model.hdf5"
    path.write_text("old")
    del data["cpg"].layers["reads"]
    with pytest.raises(KeyError, match="reads"):
        io.write_mofa(data, path, overwrite=True)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
