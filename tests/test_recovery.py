"""A quick case of each benchmark: the default fit against a known truth."""

import warnings

import numpy as np
import pytest
from anndata import AnnData
from numpy.testing import assert_allclose
from scipy import linalg, sparse, stats
from studies import fitted, modalities, study

from muon_pesca import datasets, get, tl
from muon_pesca._core.data import pilot


def patterns(table):
    return sorted(table.to_numpy().tolist())


def assert_true_structure(data):
    assert patterns(get.structure(data)) == patterns(data.uns["true_structure"])


def theta_error(data):
    true = np.hstack(
        [
            m.var["true_offset"].to_numpy() + data.obsm["true_scores"] @ m.varm["true_loadings"].T
            for m in data.mod.values()
        ]
    )
    found = np.hstack(
        [get.predict(data, name, link=True).reindex(columns=m.var_names) for name, m in data.mod.items()]
    )
    return np.nansum((found - true) ** 2) / np.sum(true**2)


@pytest.mark.parametrize(
    ("types", "case", "limit"),
    # The paper's errors, times what the benchmarks allow; GGG has 10% more for being a single run.
    [("GGG", 3, 1.1 * 0.0274), ("GGB", 6, 0.75 * 0.0249), ("BBB", 3, 0.9 * 0.083)],
)
def test_the_papers_cases(types, case, limit):
    data = fitted(datasets.simulate(case, likelihoods=types), n_factors=50)
    assert_true_structure(data)
    assert theta_error(data) < limit


@pytest.mark.parametrize("types", ["GGG", "GBB"])
def test_noise_has_no_factor(types):
    assert get.structure(fitted(datasets.simulate(7, likelihoods=types), n_factors=50)).empty


@pytest.mark.parametrize("missing", [0, 0.2])
def test_independent_scores_with_and_without_missing_samples(missing):
    assert_true_structure(fitted(datasets.simulate(6, scores="independent", missing=missing), n_factors=50))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.standard_t(3, shape),
        lambda rng, shape: (rng.random(shape) < 0.05).astype(float),
        lambda rng, shape: rng.negative_binomial(0.5, 0.01, shape),
    ],
    ids=["heavy tails", "rare events", "overdispersed counts"],
)
def test_untidy_noise_has_no_factor(draw):
    assert get.structure(fitted(AnnData(draw(np.random.default_rng(0), (300, 100))))).empty


def test_noisy_features_get_no_factor_of_their_own():
    data = fitted(study(3000, 12, rna="gaussian", counts="negative_binomial"))
    assert patterns(get.structure(data)) == [[True, False], [True, True]]


def test_a_small_modality_with_uneven_noise_is_predicted_near_its_noise():
    rng = np.random.default_rng(0)
    made = modalities(40, 200, genes="gaussian")
    noise = np.geomspace(0.05, 0.5, 20)
    scores = np.column_stack([made["genes"].obsm["truth"][:, 0], rng.normal(size=(40, 2))])
    values = scores @ rng.normal(size=(3, 20)) + noise * rng.normal(size=(40, 20))
    hidden = rng.random(values.shape) < 0.1
    made["lipids"] = AnnData(np.where(hidden, np.nan, values), obs=made["genes"].obs.copy())
    errors = (get.predict(fitted(made), "lipids").to_numpy() - values) / noise
    # One noise level for all would leave the precise features several times further off.
    assert np.mean(errors[hidden] ** 2) < 2


@pytest.mark.filterwarnings("ignore:Features that are constant")
def test_counts_give_the_true_ranks_and_neither_depth_nor_batch():
    data = datasets.simulate_cite_seq(1000, n_genes=800, n_proteins=60, ranks=(3, 2, 2), n_batches=2)
    assert_true_structure(fitted(data, covariates="batch", n_factors=15))
    for column in (np.log(data.obs["depth"]), data.obs["batch"].cat.codes):
        assert get.scores(data).corrwith(column).abs().max() < 0.2
    protein = data["protein"].var
    assert np.median(np.abs(np.log(protein["pesca_dispersion"] / protein["true_dispersion"]))) < 0.15


@pytest.mark.parametrize("kind", ["gaussian", "bernoulli", "negative_binomial"])
def test_what_the_pilot_left_out_is_fitted_as_well(kind, monkeypatch):
    whole = fitted(study(400, 80, rna=kind, drug="gaussian"))
    monkeypatch.setattr(pilot, "_SAMPLES", (200, 200))
    monkeypatch.setattr(pilot, "_FEWEST_PER_MODALITY", 200)
    monkeypatch.setattr(pilot, "_MOST_ENTRIES", 200 * 80)
    data = study(400, 80, rna=kind, drug="gaussian")
    data["rna"].X = sparse.csr_matrix(data["rna"].X)
    assert get.structure(fitted(data)).equals(get.structure(whole))
    for name in data.mod:
        found, expected = (get.predict(each, name, link=True).to_numpy() for each in (data, whole))
        assert np.linalg.norm(found - expected) < 0.05 * np.linalg.norm(expected - expected.mean(axis=0))


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_without_a_penalty_the_fit_is_the_svd_of_the_weighted_blocks(method):
    data = fitted(study(), method=method, penalty=None, n_factors=3, dispersion={"rna": 4.0, "drug": 0.25})
    joined = np.hstack([data["rna"].X / 2, data["drug"].X / 0.5])
    left, values, _ = linalg.svd(joined - joined.mean(axis=0))
    assert_allclose(np.abs(data.obsm["X_pesca"]), np.abs(left[:, :3] * values[:3]), atol=1e-6)


def test_variance_explained_is_the_share_of_the_deviance_removed():
    data = fitted(study(120, 30, rna="gaussian", mutations="bernoulli"))
    total, table = get.variance_explained(data, total=True), get.variance_explained(data)
    rna, mutations = data["rna"].X, data["mutations"].X
    left = np.mean((rna - get.predict(data, "rna").to_numpy()) ** 2, axis=0) / rna.var(axis=0)
    assert total["rna"] == pytest.approx(1 - left.mean(), abs=1e-4)
    losses = [
        stats.bernoulli.logpmf(mutations, p).sum()
        for p in (get.predict(data, "mutations"), mutations.mean(0))
    ]
    assert total["mutations"] == pytest.approx(1 - losses[0] / losses[1], abs=1e-3)
    assert_allclose(table.sum(), total)
    assert ((table > 0) == get.structure(data)).all(axis=None)


def fit_cll(data, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit uses all 50 factors")
        tl.fit(data, scale=True, **options)
    return data


def auc(scores, labels):
    share = stats.mannwhitneyu(scores[labels == 1], scores[labels == 0], axis=0).statistic
    share /= (labels == 1).sum() * (labels == 0).sum()
    return np.maximum(share, 1 - share)


def test_cll_shares_ighv_and_trisomy_12_whatever_the_seed(fitted_cll):
    cll, scores = fitted_cll, get.scores(fitted_cll)
    ighv = scores.columns[auc(scores, cll.obs["IGHV"]).argmax()]
    assert auc(scores[ighv], cll.obs["IGHV"]) > 0.95
    # A Drugs factor that merely correlated with IGHV would leave the shared one a tenth of this.
    assert get.variance_explained(cll).loc[ighv].min() > 0.02
    assert auc(scores.drop(columns=ighv), cll.obs["trisomy12"]).max() > 0.93
    strong = scores.loc[:, (get.variance_explained(cll) > 0.02).any(axis=1)]
    other = get.scores(fit_cll(cll, random_state=1))
    assert all(other.corrwith(strong[factor]).abs().max() > 0.9 for factor in strong)


def test_a_shuffled_cll_modality_shares_nothing(cll):
    cll["mRNA"].X = np.random.default_rng(2).permutation(cll["mRNA"].X)
    structure = get.structure(fit_cll(cll))
    assert structure["mRNA"].sum() > 10
    assert structure[structure["mRNA"]].sum(axis=1).max() == 1


def test_hidden_cll_entries_are_predicted(cll):
    rng, hidden = np.random.default_rng(0), {}
    for name, modality in cll.mod.items():
        values = modality.to_df()
        if name != "Mutations":
            values = (values - values.mean()) / values.std()
        drawn = (
            rng.random((cll.n_obs, modality.n_vars))[np.searchsorted(sorted(cll.obs_names), values.index)]
            < 0.1
        )
        hidden[name], modality.X = values.where(drawn), values.mask(drawn).to_numpy()
    fit_cll(cll)
    # The limits for Methylation and mRNA are 2% above the errors of mofapy2 with 50 factors.
    for name, limit in {"Drugs": 0.46, "Methylation": 0.782, "mRNA": 0.594}.items():
        assert np.nanmean((get.predict(cll, name) - hidden[name]) ** 2) < limit
    theta = get.predict(cll, "Mutations", link=True)
    assert np.nanmean(np.logaddexp(0, theta) - hidden["Mutations"] * theta) < 0.194  # mofapy2's


def test_imputed_cll_mrna_beats_the_feature_means(cll):
    values = cll["mRNA"].to_df().copy()
    hidden = np.random.default_rng(0).choice(sorted(values.index), 27, replace=False)
    cll["mRNA"].X[values.index.isin(hidden)] = np.nan
    guesses = tl.impute(fit_cll(cll))["mRNA"].to_df(), values.drop(hidden).mean()
    ours, means = ((((values - each) / values.std()).loc[hidden] ** 2).mean(axis=None) for each in guesses)
    # With every modality trusted in full, the two are level.
    assert ours < 0.99 * means


def test_rounding_leaves_the_cll_factors_as_they_are(fitted_cll):
    cll, scores, structure = fitted_cll, get.scores(fitted_cll), get.structure(fitted_cll)
    assert get.variance_explained(cll).sum(axis=1).is_monotonic_decreasing
    for name in ("Drugs", "Methylation", "mRNA"):
        values = cll[name].X
        cll[name].X = (values * (1 + 1e-7 * np.random.default_rng(0).normal(size=values.shape))).astype(
            np.float32
        )
    assert get.structure(fit_cll(cll)).equals(structure)
    assert get.scores(cll).corrwith(scores).min() > 0.999
