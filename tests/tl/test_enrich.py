import gzip

import numpy as np
import pandas as pd
import pytest
from drawing import VARIANCE, planted
from made_up_fit import LIKELIHOOD, made_up, reloaded
from pandas.testing import assert_frame_equal
from scipy import stats

from muon_pesca import get, tl
from muon_pesca._compat import quiet_mudata
from muon_pesca._stats.random_sets import RandomSets

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def genes(start, stop):
    return [f"rna_{number}" for number in range(start, stop)]


SETS = {"up": genes(0, 20), "down/β": genes(20, 30), "neither": genes(100, 140), "small": genes(0, 4)}


@pytest.fixture
def data():
    data = planted(n_features=300)
    data["rna"].varm["pesca_loadings"][:30, 0] = np.repeat([2, -2], [20, 10])
    return data


def test_planted_sets_are_found_with_their_direction(data):
    table = tl.enrich(data, "rna", SETS)
    assert list(table) == ["factor", "gene_set", "n", "effect", "pvalue", "padj"]
    assert list(table["factor"].unique()) == ["Factor1", "Factor2", "Factor5"]
    found = table[table["padj"] < 0.01]
    assert found[["factor", "gene_set", "n"]].values.tolist() == [
        ["Factor1", "up", 20],
        ["Factor1", "down/β", 10],
    ]
    top = get.top_features(data, "rna", factor="Factor1", n=300)
    signed = np.sign(top["loading"]) * np.sqrt(top["explained"])
    assert list(found["effect"]) == pytest.approx(
        [signed[SETS[s]].mean() - signed.mean() for s in found["gene_set"]]
    )
    np.testing.assert_allclose(table["padj"], stats.false_discovery_control(table["pvalue"]))
    assert_frame_equal(data.uns["pesca"]["enrichment"], table)


def test_a_matrix_either_way_round_and_signs_in_mor_give_the_same_table(data):
    matrix = pd.DataFrame({name: data["rna"].var_names.isin(own) for name, own in SETS.items()})
    matrix.index = data["rna"].var_names
    for given in (matrix, matrix.T.astype(int)):
        assert_frame_equal(tl.enrich(data, "rna", given), tl.enrich(data, "rna", SETS))
    with pytest.raises(ValueError, match="matrix of 0 and 1"):
        tl.enrich(data, "rna", 2.5 * matrix)

    regulon = pd.DataFrame({"source": "TF", "target": genes(10, 30), "weight": [1] * 10 + [-1] * 10})
    expected = tl.enrich(data, "rna", regulon)
    signed = regulon.rename(columns={"weight": "mor"})
    assert expected["pvalue"][0] < 1e-6
    for given in (signed, signed.assign(weight=0.5), signed.assign(weight=signed["mor"])):
        assert_frame_equal(tl.enrich(data, "rna", given), expected)
    with pytest.raises(ValueError, match="disagree"):
        tl.enrich(data, "rna", signed.assign(weight=-1))


@pytest.mark.parametrize("mark", [";", " /// "])
def test_a_feature_of_several_genes_counts_once_in_their_sets(data, mark):
    expected = tl.enrich(data, "rna", SETS)
    data["rna"].var["genes"] = [f"{name}B{mark}{name}" for name in data["rna"].var_names]
    sets = SETS | {"up": [*SETS["up"], "rna_0B", "rna_1B"]}
    columns = ["factor", "gene_set", "n", "effect"]
    assert_frame_equal(tl.enrich(data, "rna", sets, "genes")[columns][:3], expected[columns][:3])


def test_every_form_of_the_sets_gives_the_same_table(data, tmp_path):
    expected = tl.enrich(data, "rna", SETS)
    text = (
        "".join("\t".join([name, "rna_299", *members, "", "\r\n"]) for name, members in SETS.items()) + "\n"
    )
    (tmp_path / "a.gmt").write_bytes(text.encode("utf-8-sig"))
    (tmp_path / "a.gmt.gz").write_bytes(gzip.compress(text.encode()))
    net = pd.Series(SETS).explode().rename_axis("source").reset_index(name="target")
    repeated = {name: [*members, *members, "absent"] for name, members in SETS.items()}
    for form in (tmp_path / "a.gmt", str(tmp_path / "a.gmt.gz"), net[::-1], net.assign(weight=0.5), repeated):
        assert_frame_equal(tl.enrich(data, "rna", form), expected)


def test_a_negative_weight_counts_a_gene_that_falls(data):
    net = pd.DataFrame({"source": "regulator", "target": genes(10, 30), "weight": np.repeat([1, -1], 10)})
    signed, unsigned = (tl.enrich(data, "rna", each).iloc[0] for each in (net, net.drop(columns="weight")))
    assert signed["effect"] > 0.8 and signed["pvalue"] < 1e-8 and unsigned["pvalue"] > 0.05


def test_capitals_are_ignored_only_if_most_genes_need_that(data):
    upper = {name: [gene.upper() for gene in members] for name, members in SETS.items()}
    assert_frame_equal(tl.enrich(data, "rna", upper), tl.enrich(data, "rna", SETS))
    assert set(tl.enrich(data, "rna", {"a": [*genes(0, 6), "RNA_9"]})["n"]) == {6}


def test_labels_match_and_features_of_one_gene_count_once(data):
    upper = {name: [gene.upper() for gene in members] for name, members in SETS.items()}
    assert_frame_equal(tl.enrich(data, "rna", upper, "symbol"), tl.enrich(data, "rna", SETS))
    data["rna"].var["entrez"] = np.where(np.arange(300) < 280, np.arange(300) // 4, np.nan)
    assert set(tl.enrich(data, "rna", {"up": list("01234")}, "entrez")["n"]) == {5}


def test_a_saved_or_reordered_fit_gives_the_same_table(data, tmp_path):
    table = tl.enrich(data, "rna", SETS)
    saved = reloaded(data, tmp_path / "fit.h5mu")
    assert saved.uns["pesca"]["enrichment"].values.tolist() == table.values.tolist()
    with quiet_mudata():
        saved = saved[::-1, ::-1].copy()
    assert_frame_equal(tl.enrich(saved, "rna", SETS), table)


@pytest.mark.parametrize("modality", LIKELIHOOD)
def test_only_fitted_features_count(modality):
    data = made_up().write()
    sets = {"first": [f"{modality}{number}" for number in range(5)]}
    table = tl.enrich(data, modality, sets, min_size=2)
    assert set(table["n"]) == {3} and table["pvalue"].between(0.05, 1).all()


@pytest.mark.parametrize("share_real", [1, 0.05, 0.005])
@pytest.mark.parametrize("share_down", [0, 0.3])
def test_random_sets_are_significant_at_the_nominal_rate(share_real, share_down):
    """Also if a few genes, all of one sign, hold the whole factor."""
    rng, n_sets = np.random.default_rng(1), 6000
    values = 0.01 * rng.normal(size=2000) + (np.arange(2000) < 2000 * share_real) * rng.exponential(size=2000)
    values -= values.mean()
    sizes = rng.choice([5, 20, 100], n_sets)
    downs = rng.binomial(sizes, share_down)
    members = [values[rng.choice(2000, size, replace=False)] for size in sizes]
    sums = np.array(
        [each[down:].sum() - each[:down].sum() for each, down in zip(members, downs, strict=True)]
    )
    pvalues = RandomSets(2000, sizes - downs, downs).pvalues(values, sums)
    for level in (0.5, 0.05, 0.005, 0.0005):
        low, high = stats.binom.interval(0.9999, n_sets, level)
        assert low <= np.sum(pvalues < level) <= high


def test_the_far_tail_is_that_of_normal_values():
    values = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    z = np.array([-6.0, 4, 5])
    pvalues = RandomSets(20_000, np.full(3, 40), np.zeros(3, dtype=int)).pvalues(values, z * np.sqrt(40))
    np.testing.assert_allclose(pvalues, 2 * stats.norm.sf(abs(z)), rtol=0.2)


@pytest.mark.parametrize(
    ("sets", "error", "message"),
    [
        (
            {"a": ["G1", "G2"]},
            ValueError,
            "sets have 'G1'.*has 'rna_0'.*With labels='symbol', 2 would",
        ),
        ({"a": [*genes(0, 5), *map(str, range(500))]}, ValueError, "Only 5 of the 505 genes"),
        ({"a": genes(0, 3)}, ValueError, "No gene set has 5 .*min_size"),
        ({"a": "rna_1 rna_2"}, TypeError, "'a' must be a list"),
        ({}, ValueError, "no genes"),
        (genes(0, 9), TypeError, "not a list"),
        (pd.DataFrame({"set": ["a"], "gene": ["rna_1"]}), ValueError, "'source'.*has 'set', 'gene'"),
        ("no_such.gmt", FileNotFoundError, "no_such.gmt"),
    ],
)
def test_wrong_sets_are_named_and_store_nothing(data, sets, error, message):
    data["rna"].var["symbol"] = [f"G{number}" for number in range(300)]
    with pytest.raises(error, match=message):
        tl.enrich(data, "rna", sets)
    assert "enrichment" not in data.uns["pesca"]


@pytest.mark.parametrize(
    ("text", "message"), [("a,b,c\n", "Line 1 .* no tabs"), ("a\t\tx\na\t\ty", "two gene sets")]
)
def test_a_file_that_is_no_gmt_is_refused(data, tmp_path, text, message):
    (tmp_path / "sets.gmt").write_text(text)
    with pytest.raises(ValueError, match=message):
        tl.enrich(data, "rna", tmp_path / "sets.gmt")


def test_a_modality_without_factors_says_so():
    with pytest.warns(UserWarning, match="No factor is active in modality 'rna'"):
        assert tl.enrich(planted(VARIANCE[2:4]), "rna", {"a": genes(0, 5)}).empty
