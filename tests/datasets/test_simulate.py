import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from muon_pesca import datasets

pytestmark = pytest.mark.filterwarnings("error")


def theta(data, name):
    modality = data[name]
    scores = data.obsm["true_scores"][data.obs_names.get_indexer(modality.obs_names)]
    return modality.var["true_offset"].to_numpy() + scores @ modality.varm["true_loadings"].T


@pytest.mark.parametrize(("case", "ratios"), [(1, [0, 1, 2, 3, 0, 0, 0]), (6, [1, 5, 5, 5, 10, 10, 10])])
def test_structures_have_the_papers_strength_and_stand_clear_of_the_noise(case, ratios):
    data = datasets.simulate(case)
    structure = data.uns["true_structure"]
    for digits, ratio in zip(["123", "12", "13", "23", "1", "2", "3"], ratios, strict=True):
        names = [f"X{digit}" for digit in digits]
        factors = (structure.to_numpy() == structure.columns.isin(names)).all(axis=1)
        loadings = np.vstack([data[name].varm["true_loadings"] for name in names])
        signal = data.obsm["true_scores"][:, factors] @ loadings[:, factors].T
        noise = np.hstack([data[name].X - theta(data, name) for name in names])
        assert (signal**2).sum() / (noise**2).sum() == pytest.approx(ratio)
        strong = np.linalg.svd(signal, compute_uv=False) > 2 * np.linalg.norm(noise, 2)
        assert strong.sum() == factors.sum() == (3 if ratio else 0)


def test_each_type_follows_its_natural_parameters():
    data = datasets.simulate(likelihoods="GBP", n_features=(100, 100, 100), missing=0.2)
    assert (data["X1"].X - theta(data, "X1")).var() == pytest.approx(1, rel=0.05)
    chances, means = expit(theta(data, "X2")), np.exp(theta(data, "X3"))
    assert ((data["X2"].X - chances) ** 2).sum() == pytest.approx((chances * (1 - chances)).sum(), rel=0.05)
    assert ((data["X3"].X - means) ** 2 / means).mean() == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(("scores", "low", "high"), [("orthogonal", 0, 1e-12), ("independent", 0.15, 0.5)])
def test_scores_correlate_only_when_merely_independent(scores, low, high):
    drawn = datasets.simulate(scores=scores).obsm["true_scores"]
    assert low <= np.abs(drawn.T @ drawn / 100 - np.eye(21)).max() < high


@pytest.mark.parametrize("missing", [0.2, 2 / 3])
def test_no_sample_is_absent_from_all_modalities(missing):
    data = datasets.simulate(n_samples=30, n_features=(20, 5, 1), missing=missing)
    assert data.n_obs == 30
    assert {modality.n_obs for modality in data.mod.values()} == {30 - round(30 * missing)}


def test_case_seven_is_noise_and_the_seed_decides_it():
    first, again, other = (datasets.simulate(7, random_state=seed) for seed in (1, 1, 2))
    assert first.uns["true_structure"].shape == (0, 3)
    assert np.array_equal(first["X1"].X, again["X1"].X)
    assert not np.array_equal(first["X1"].X, other["X1"].X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"case": 8}, "case=8"),
        ({"likelihoods": "GG"}, "three"),
        ({"likelihoods": "gausian"}, "gaussian"),
        ({"scores": "oblique"}, "independent"),
        ({"missing": 0.9}, "missing=0.9"),
        ({"n_samples": 10}, "21 factors"),
        ({"n_features": (5, 5)}, "three positive"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        datasets.simulate(**options)


def test_cite_seq_has_the_stated_shape():
    data = datasets.simulate_cite_seq(1200, n_batches=3)
    assert data["rna"].X.format == "csr"
    assert data["rna"].X.nnz / (1200 * 2000) == pytest.approx(0.1, abs=0.015)
    assert data.uns["true_structure"].value_counts().to_dict() == {
        (True, True): 8,
        (True, False): 8,
        (False, True): 4,
    }
    assert data.obs[["cell_type", "batch"]].nunique().tolist() == [8, 3]


@pytest.mark.parametrize("ranks", [(2, 1, 1), (0, 0, 0)])
@pytest.mark.parametrize(("name", "depth"), [("rna", "depth"), ("protein", "protein_depth")])
def test_cite_seq_counts_are_negative_binomial(ranks, name, depth):
    data = datasets.simulate_cite_seq(1500, n_genes=60, n_proteins=30, ranks=ranks)
    means = np.exp(theta(data, name)) * data.obs[[depth]].to_numpy()
    dispersions = data[name].var["true_dispersion"].to_numpy()
    law, counts = stats.nbinom(1 / dispersions, 1 / (1 + dispersions * means)), data[name].X.toarray()
    quantiles = law.cdf(counts) - np.random.default_rng(0).random(counts.shape) * law.pmf(counts)
    assert stats.kstest(quantiles.ravel(), "uniform").pvalue > 0.001
