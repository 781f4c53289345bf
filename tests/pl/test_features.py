"""loadings and heatmap."""

import numpy as np
import pytest
from drawing import N_ABSENT, legend_colors, ticks
from matplotlib.colors import to_hex
from scipy.stats import zscore
from studies import fitted, modalities

from muon_pesca import datasets, pl, tl
from muon_pesca._compat import quiet_mudata


def largest(data, modality, column, n):
    """The planted factors and noise all have a variance of 1."""
    loadings = data.mod[modality].varm["pesca_loadings"]
    shares = loadings[:, column] ** 2 / (1 + np.sum(loadings**2, axis=1))
    top = np.argsort(-shares)[:n]
    return top, loadings[top, column], shares[top]


def test_loadings_run_from_the_best_explained_down(data):
    top, loadings, shares = largest(data, "atac", 2, 4)
    ax = pl.loadings(data, "atac", factor="Factor3", n=4, labels="symbol")
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(loadings)
    assert ticks(ax.yaxis) == [f"ATAC_{number}" for number in top]
    assert ax.yaxis_inverted()
    assert (ax.get_title(), ax.get_xlabel()) == ("atac", "Loading on Factor3")
    written = ticks(ax.child_axes[0].yaxis)
    assert [text[0] == "↑" for text in written] == list(loadings > 0)
    assert [float(text[1:-1]) for text in written] == pytest.approx(100 * shares, abs=0.5)


@pytest.mark.parametrize("plot", [pl.loadings, pl.heatmap])
def test_a_noisy_feature_leads_only_by_its_loading(data, plot):
    rna = data.mod["rna"]
    rna.varm["pesca_loadings"][3, 0], rna.var.loc["rna_3", "pesca_dispersion"] = 9, 1e6
    assert "RNA_3" not in ticks(plot(data, "rna", n=5).yaxis)
    assert ticks(plot(data, "rna", n=5, rank_by="loading").yaxis)[0] == "RNA_3"


def test_features_with_one_label_are_told_apart(data):
    top, *_ = largest(data, "rna", 0, 3)
    data.mod["rna"].var.loc[[f"rna_{number}" for number in top[:2]], "symbol"] = "TP53"
    expected = [f"TP53 (rna_{top[0]})", f"TP53 (rna_{top[1]})", f"RNA_{top[2]}"]
    assert ticks(pl.loadings(data, "rna", n=3, labels="symbol").yaxis) == expected


@pytest.mark.parametrize("plot", [pl.loadings, pl.heatmap])
def test_an_absent_factor_gets_a_message(data, plot):
    assert [text.get_text() for text in plot(data, "atac").texts] == ["Factor1 has no loadings in atac."]


@pytest.mark.parametrize("repeated_names", [False, True])
def test_heatmap_orders_samples_by_score_and_features_by_signed_share(data, repeated_names):
    top, loadings, shares = largest(data, "drugs", 1, 5)
    rows = top[np.argsort(-np.sign(loadings) * shares)]
    order = np.argsort(data.obsm["X_pesca"][N_ABSENT:, 1])
    expected = zscore(data.mod["drugs"].X[order][:, rows]).T
    data.mod["drugs"] = data.mod["drugs"][::-1].copy()
    if repeated_names:
        data.mod["drugs"].var.index = ["same"] * 12
    ax = pl.heatmap(data, "drugs", factor="Factor2", n=5, color="site")
    np.testing.assert_allclose(ax.images[0].get_array(), expected)
    assert ticks(ax.yaxis) == list(data.mod["drugs"].var["symbol"].iloc[rows])
    strip = next(child for child in ax.child_axes if child.images).images[0].get_array()[0]
    assert list(map(to_hex, strip)) == list(data.obs["site"].iloc[N_ABSENT + order].map(legend_colors(ax)))


def test_heatmap_leaves_missing_values_empty(data):
    drawn = pl.heatmap(data, "atac", factor="Factor2").images[0].get_array()
    place = np.sum(data.obsm["X_pesca"][:, 1] < data.obsm["X_pesca"][10, 1])
    assert drawn.mask.sum() == drawn.mask[:, place].sum() == 6


def test_heatmap_of_counts_reads_the_fitted_layer_and_removes_depth():
    data = datasets.simulate_cite_seq(150, n_genes=30, n_proteins=20, ranks=(1, 0, 0))
    protein = data.mod["protein"]
    counts = protein.layers["counts"] = protein.X.toarray()
    protein.X = np.zeros_like(counts)
    tl.fit(data, modalities=["protein"], layer="counts", size_factors="protein_depth")
    ax = pl.heatmap(data, "protein", n=3)
    depth = data.obs["protein_depth"].to_numpy()
    relative = counts[:, protein.var_names.get_indexer(ticks(ax.yaxis))] / depth[:, None]
    typical = np.exp(data.uns["pesca"]["inputs"]["size_reference"].iloc[0])
    expected = zscore(np.log1p(typical * relative))[np.argsort(data.obsm["X_pesca"][:, 0])]
    np.testing.assert_allclose(ax.images[0].get_array(), expected.T, atol=1e-5)


def test_heatmap_of_a_query_matches_features_by_name(data):
    del data["rna"].var["symbol"]
    names = ticks(pl.heatmap(data, "rna", n=3).yaxis)
    rna = data.mod["rna"]

    with quiet_mudata():
        query = type(data)({"rna": rna[:, rna.var_names.drop(names[0])[::-1]].copy()})
    tl.project(query, data)
    drawn = pl.heatmap(query, "rna", n=3).images[0].get_array()
    assert drawn.mask[0].all()
    np.testing.assert_allclose(
        drawn[1:], zscore(rna[:, names[1:]].X[np.argsort(query.obsm["X_pesca"][:, 0])]).T
    )


def test_a_query_that_is_an_anndata_is_drawn_from_the_fitted_layer():
    mods = modalities()
    values = mods["rna"].layers["logged"] = mods["rna"].X.copy()
    mods["rna"].X = np.zeros_like(values)
    query = mods["rna"][:, ::-1].copy()
    tl.project(query, fitted(mods, layer={"rna": "logged"}))

    ax = pl.heatmap(query, "rna", n=3)
    expected = zscore(query.to_df("logged")[ticks(ax.yaxis)].to_numpy())
    np.testing.assert_allclose(ax.images[0].get_array(), expected[np.argsort(query.obsm["X_pesca"][:, 0])].T)
    drawn = pl.factor(query, by="rna03").collections[0].get_offsets()[:, 0]
    np.testing.assert_allclose(np.sort(drawn), np.sort(values[:, 3]))


def test_heatmap_refuses_counts_that_were_normalised_after_the_fit():
    data = fitted(modalities(rna="negative_binomial", drug="gaussian"))
    data["rna"].X = np.log1p(data["rna"].X)
    with pytest.raises(ValueError, match="'rna' has changed since the fit"):
        pl.heatmap(data, "rna")
