import anndata
import mudata
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from pandas.testing import assert_frame_equal
from scipy import sparse
from studies import quietly

from muon_pesca import get, pp, tl
from muon_pesca._storage import Matrix, plan

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture
def cells():
    """Twenty donors, whose state moves the genes of both types. Donor 0 has three B cells."""
    rng = np.random.default_rng(0)
    donors, types = np.repeat(np.arange(20), 24)[9:], np.tile(np.repeat([0, 1], 12), 20)[9:]
    state = rng.normal(size=20)
    counts = rng.poisson(np.exp(0.6 * state[donors, None] * rng.normal(size=(2, 30))[types]))
    obs = pd.DataFrame(
        {
            "donor": [f"d{number}" for number in donors],
            "type": pd.Categorical.from_codes(types, ["B", "T", "unused"]),
            "state": state[donors],
            "ward": np.where(donors == 3, None, donors.astype(str)),
            "stage": pd.Categorical.from_codes(donors % 2, ["low", "high", "unused"], ordered=True),
            "depth": counts.sum(axis=1),
            "flag": np.where(np.arange(len(donors)) % 24 == 0, "doublet", None),
        },
        index=[f"c{number}" for number in range(len(donors))],
    )
    var = pd.DataFrame({"symbol": [f"G{number}" for number in range(30)]}).rename(index="g{}".format)
    order = rng.permutation(len(obs))
    return AnnData(counts[order].astype(np.float32), obs=obs.iloc[order].copy(), var=var)


def summed(cells, **options):
    return pp.pseudobulk(cells, **{"sample": "donor", "group": "type", **options})


def assert_sums(data, cells):
    for name, adata in data.mod.items():
        part = cells[cells.obs["type"] == name]
        groups = part.to_df().astype(float).groupby(part.obs["donor"].astype(str))
        expected = groups.sum()[groups.size() >= 10]
        assert_frame_equal(adata.to_df().sort_index(), expected, check_names=False, check_index_type=False)
        assert adata.obs["n_cells"].to_dict() == groups.size()[expected.index].to_dict()


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_array])
@pytest.mark.parametrize("place", ["memory", "file", "dask"])
def test_any_storage_gives_the_sums_and_is_read_in_pieces(cells, kind, place, tmp_path, monkeypatch):
    given = AnnData(kind(cells.X), obs=cells.obs[["donor", "type"]], var=cells.var)
    if place == "file":
        given.write_h5ad(tmp_path / "cells.h5ad")
        given = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    if place == "dask":
        given.X = pytest.importorskip("dask.array").from_array(cells.X, chunks=(100, 20)).map_blocks(kind)
    lengths, read = [], Matrix.read
    monkeypatch.setattr(plan, "READ_BYTES", 20_000)
    monkeypatch.setattr(Matrix, "read", lambda self, rows: lengths.append(len(rows)) or read(self, rows))
    data = summed(given[5:])
    assert list(data.mod) == ["B", "T"] and "d0" not in data["B"].obs_names
    assert_sums(data, cells[5:])
    assert max(lengths) < cells.n_obs / 2


@pytest.mark.parametrize(("dtype", "value"), [("uint8", 255), ("int32", 2**31 - 1), ("float32", 2**24 - 1)])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix])
def test_sums_neither_overflow_nor_round(cells, dtype, value, kind):
    cells.layers["counts"] = kind(np.full(cells.shape, value, dtype=dtype))
    assert np.unique(summed(cells, layer="counts")["T"].X).tolist() == [12 * value]


def test_constant_columns_come_along_whatever_the_order(cells):
    data = summed(cells)
    obs = data.obs[[name for name in data.obs if ":" not in name]]
    assert list(obs) == ["donor", "state", "ward", "stage"]
    assert obs["state"].to_dict() == cells.obs.groupby("donor")["state"].first().to_dict()
    assert obs["stage"].dtype == pd.CategoricalDtype(["low", "high"], ordered=True)
    assert list(obs.index[obs["ward"].isna()]) == ["d3"]
    assert_frame_equal(summed(cells[::-1]).obs, data.obs)


def test_what_is_left_out_is_named(cells):
    cells.obs["donor"] = cells.obs["donor"].str[1:].astype(float).mask(cells.obs["donor"] == "d5")
    kinds = cells.obs["type"].astype(str).mask(cells.obs["donor"] == 6, "nan")
    cells.obs["type"] = kinds.mask(cells.obs_names == "c0", "rare")
    with pytest.warns(UserWarning) as caught:
        data = summed(cells)
    said = " ".join(str(warning.message) for warning in caught)
    for text in (
        "24 of 471 cells have no label in 'donor'",
        "label in 'type'",
        "'6' of 'donor'",
        "'rare' of",
    ):
        assert text in said
    assert list(data.mod) == ["B", "T"]
    assert set(data.obs_names) == set(map(str, range(20))) - {"5", "6"}


def test_a_type_of_one_donor_is_kept_with_a_warning(cells):
    cells.obs.loc[cells.obs.eval("donor == 'd1' and type == 'T'"), "type"] = "unused"
    with pytest.warns(UserWarning, match="Fewer than 3 samples have 'unused'.*will skip"):
        assert_sums(summed(cells), cells)


def test_the_result_is_fitted_on_all_genes_and_saved(cells, tmp_path):
    cells.obs["type"] = cells.obs["type"].cat.rename_categories({"T": "CD4/CD8"})
    cells.var["highly_variable"], cells.var["old_offset"] = np.arange(30) < 3, 0.0
    cells.varm["old_loadings"] = cells.varm["old_loading_variances"] = np.zeros((30, 1))
    with pytest.warns(UserWarning, match="'CD4/CD8', so they become 'CD4_CD8'"):
        data = summed(cells)
    assert list(data["B"].var) == ["symbol"]
    tl.fit(data)
    quietly(data.write, tmp_path / "donors.h5mu")
    saved = quietly(mudata.read_h5mu, tmp_path / "donors.h5mu")
    assert get.structure(saved).loc["Factor1"].to_dict() == {"B": True, "CD4_CD8": True}
    assert abs(get.scores(saved)["Factor1"].corr(saved.obs["state"])) > 0.95
    assert saved["B"].var["pesca_offset"].notna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (np.log1p, "looks logged.*layer=.*'counts'"),
        (lambda values: values - 1, "holds -1.0, which is no count"),
        (lambda values: np.where(values == 3, np.nan, values), "holds nan"),
    ],
)
def test_values_that_are_no_counts_are_refused(cells, change, message):
    cells.layers["counts"], cells.X = cells.X, change(cells.X)
    with pytest.raises(ValueError, match=message):
        summed(cells)


def test_estimated_counts_are_summed(cells):
    cells.X = cells.X * np.random.default_rng(0).uniform(10, 11, cells.shape).round(2) // 0.25 / 4
    assert_sums(summed(cells), cells)


@pytest.mark.parametrize("genes", [slice(None), slice(1, None)])
def test_normalised_counts_are_refused_also_after_a_choice_of_genes(cells, genes):
    cells.X = 1e4 * cells.X / cells.X.sum(axis=1, keepdims=True)
    with pytest.raises(ValueError, match="looks normalised"):
        summed(cells[:, genes])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sample": "donr"}, KeyError, "Did you mean 'donor'"),
        ({"group": "donor"}, ValueError, "both 'donor'"),
        ({"group": "clash"}, ValueError, "'a/b', 'a_b' in 'clash' would share"),
        ({"layer": "counts"}, KeyError, "Unknown layer 'counts'"),
        ({"min_cells": 13}, ValueError, "the most is 12"),
        ({"min_cells": 0.5}, TypeError, "whole number"),
    ],
)
def test_bad_arguments_are_named(cells, options, error, message):
    cells.obs["clash"] = np.where(cells.obs["type"] == "B", "a/b", "a_b")
    with pytest.raises(error, match=message):
        summed(cells, **options)
