"""Top features, gene sets and their plots, across modalities that have the same genes."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from drawing import N_ABSENT, planted, ticks, written
from made_up_fit import reloaded
from pandas.testing import assert_frame_equal
from scipy import stats
from studies import quietly

from muon_pesca import get, pl, tl

TYPES = ["B", "T", "NK"]
SETS = {"up": [f"g{number}" for number in range(10)], "other": [f"g{number}" for number in range(20, 40)]}


@pytest.fixture
def data():
    """Factor2 is in all types, and Factor3 in the last two. Ten genes rise in B cells and fall in T cells."""
    data = quietly(planted, names=TYPES, n_features=60, feature="g{number}")
    data["B"].varm["pesca_loadings"][:10, 1] = np.linspace(3, 2, 10)
    data["T"].varm["pesca_loadings"][:10, 1] = -np.linspace(2, 3, 10)
    data["NK"].var.loc["g0", "pesca_offset"] = np.nan
    data["NK"].varm["pesca_loadings"][0] = 0
    yield data
    plt.close("all")


def test_each_types_best_genes_are_looked_up_in_the_others(data):
    table = get.top_features(data, TYPES, factor="Factor2", n=3)
    for name, own in table.groupby("modality"):
        alone = get.top_features(data, name, factor="Factor2", n=3)
        assert_frame_equal(own[own["top"]].drop(columns=["modality", "top"]), alone)
        assert set(own.index) == set(table.index[table["top"]]) - ({"g0"} if name == "NK" else set())
        assert own["loading"].equals(get.loadings(data, name)["Factor2"][own.index])


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_type_without_the_factor_has_zeros_and_one_without_labels_has_names(data):
    del data["B"].var["symbol"]
    table = get.top_features(data, TYPES[:2], factor="Factor3", n=2, labels="symbol")
    own, other = (table[table["modality"] == name] for name in TYPES[:2])
    assert (own["loading"].tolist(), own["top"].any()) == ([0, 0], False)
    assert list(own["label"]) == list(own.index) and list(other["label"]) == list(other.index.str.upper())
    with pytest.warns(UserWarning, match="no loadings in modalities 'T', 'NK'. It is active in 'B'"):
        assert get.top_features(data, TYPES[1:], factor="Factor1").empty


@pytest.mark.parametrize(
    ("names", "labels", "error", "message"),
    [
        ([], None, ValueError, "at least one"),
        (["B", "B"], None, ValueError, "more than once"),
        (["B", "nk"], None, KeyError, "Did you mean 'NK'"),
        (TYPES, "symbo", KeyError, "Did you mean 'symbol'"),
    ],
)
def test_bad_lists_are_named(data, names, labels, error, message):
    for call in (pl.loadings, pl.heatmap, get.top_features):
        with pytest.raises(error, match=message):
            call(data, names, factor="Factor2", labels=labels)
    with pytest.raises(error, match=message):
        tl.enrich(data, names, SETS, labels)


def test_sets_are_tested_in_each_type_adjusted_together_and_drawn_side_by_side(data, tmp_path, monkeypatch):
    monkeypatch.setattr("muon_pesca._stats.random_sets._DRAWS", 2000)
    alone = pd.concat([tl.enrich(data, name, SETS) for name in TYPES], ignore_index=True)
    table = tl.enrich(data, TYPES, {name: iter(genes) for name, genes in SETS.items()})
    assert_frame_equal(table.drop(columns=["modality", "padj"]), alone.drop(columns="padj"))
    np.testing.assert_allclose(table["padj"], stats.false_discovery_control(alone["pvalue"]))

    saved = quietly(reloaded, data, tmp_path / "fit.h5mu")
    ax = pl.enrichment(saved, factors="Factor2", n=1)
    own = table.query("factor == 'Factor2' and gene_set == 'up'")
    assert (ticks(ax.yaxis), ticks(ax.xaxis)) == (["up"], TYPES)
    np.testing.assert_array_equal(ax.images[0].get_array()[0], own["effect"])
    assert own["effect"].iloc[0] > 0 > own["effect"].iloc[1] and written(ax) == {(0, 0): "•", (1, 0): "•"}
    ax = pl.enrichment(saved, factors=["Factor2", "Factor3"], n=1)
    assert ticks(ax.xaxis)[2:4] == ["Factor2, NK", "Factor3, B"]
    assert np.flatnonzero(ax.images[0].get_array().mask).tolist() == [3]


def test_a_modality_without_the_sets_genes_is_left_out(data):
    data["T"].var_names = "other_" + data["T"].var_names
    with pytest.warns(UserWarning, match="Modality 'T' is not tested. Only 0"):
        assert set(tl.enrich(data, TYPES[:2], SETS)["modality"]) == {"B"}
    assert pl.enrichment(data, factors="Factor2").patches


@pytest.mark.parametrize("repeated_names", [False, True])
def test_loadings_are_a_grid_of_genes_and_types(data, repeated_names):
    if repeated_names:
        data["B"].var_names = data["B"].var_names.str.replace(r"^g1$", "g0", regex=True)
    ax = pl.loadings(data, TYPES, factor="Factor2", n=10, labels=None if repeated_names else "symbol")
    genes = [name.lower().split()[0] for name in ticks(ax.yaxis)]
    drawn = ax.images[0].get_array().filled(np.nan)
    assert ticks(ax.xaxis) == TYPES and genes.count("g0") == 1 + repeated_names
    row = genes.index("g5")
    np.testing.assert_array_equal(drawn[row], [data[name].varm["pesca_loadings"][5, 1] for name in TYPES])
    assert written(ax)[0, row][0] + written(ax)[1, row][0] == "↑↓"
    assert np.isnan(drawn[genes.index("g0"), 2])


def test_heatmap_stacks_the_types_that_have_the_factor(data):
    ax = pl.heatmap(data, TYPES, factor="Factor3", n=3)
    first, last = (pl.heatmap(data, name, factor="Factor3", n=3) for name in TYPES[1:])
    assert ticks(ax.yaxis) == [
        f"{own.get_title()}: {gene}" for own in (first, last) for gene in ticks(own.yaxis)
    ]
    drawn, lacks = ax.images[0].get_array(), np.argsort(data.obsm["X_pesca"][:, 2]) < N_ABSENT
    np.testing.assert_allclose(drawn[:3].filled(9), first.images[0].get_array().filled(9))
    np.testing.assert_allclose(drawn[3:, ~lacks].filled(9), last.images[0].get_array())
    assert drawn.mask[3:, lacks].all()
