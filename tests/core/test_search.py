"""The search's statistics against direct computation, and for each move a study that needs it."""

import inspect
from collections import Counter

import numpy as np
import pytest
from anndata import AnnData
from numpy.testing import assert_allclose
from scipy import linalg, stats
from studies import fitted

from muon_pesca import datasets, get
from muon_pesca._core.data.design import Design, Regression
from muon_pesca._core.priors import score_prior
from muon_pesca._core.spectrum import leading
from muon_pesca._core.structure import moves, search
from muon_pesca._core.structure.candidates import Candidates
from muon_pesca._core.structure.chance import Residual, chance_correlation, noise_edge
from muon_pesca._core.structure.moves.grow import joining
from muon_pesca._core.structure.moves.rotate import independence_weight
from muon_pesca._core.structure.working_data import WorkingData

N = 80
PATTERN = np.array([[1, 1], [1, 0], [0, 1]], dtype=bool)


def table_of(data, scores, structure, rows=None):
    rows = rows or [np.arange(len(scores))] * len(data)
    measured = np.column_stack([np.isin(np.arange(len(scores)), present) for present in rows])
    design, working = Design.of(measured), []
    for values, present in zip(data, rows, strict=True):
        values, ones = (
            (values[present] - values[present].mean(axis=0)).astype(np.float32),
            np.ones((len(present), 1)),
        )
        regression = Regression(design.columns[present])
        working.append(
            WorkingData(present, values, ones, np.ones(values.shape[1]), regression, values.shape[1])
        )
    residuals = [Residual.of(modality, scores) for modality in working]
    return Candidates(
        scores, 0 * scores, structure, working, residuals, design, 10, score_prior(design, 0)
    ).with_factors(scores, 0 * scores, structure)


def study(seed=0, pattern=PATTERN):
    rng = np.random.default_rng(seed)
    scores = stats.zscore(rng.normal(size=(N, len(pattern))))
    data = [
        (scores * active) @ rng.normal(size=(len(pattern), 150)) + rng.normal(size=(N, 150))
        for active in pattern.T
    ]
    return scores, [matrix - matrix.mean(axis=0) for matrix in data], rng


def test_the_marginal_loss_is_the_likelihood_of_the_features():
    scores, data, _ = study()
    table, direct = table_of(data, scores, PATTERN), 0
    for matrix, variances, weight in zip(data, table.marginal.variances, table.marginal.weights, strict=True):
        law = stats.multivariate_normal(cov=np.eye(N) + (scores * variances) @ scores.T)
        direct += weight / 150 * (stats.norm.logpdf(matrix).sum() - law.logpdf(matrix.T).sum())
    assert table.marginal.loss() == pytest.approx(direct, rel=1e-5)
    assert_allclose(table.marginal.variances, PATTERN.T, atol=0.3)
    assert_allclose(table.ratios[~PATTERN], 1, atol=0.35)


def test_the_rotation_unmixes_factors_that_correlate_by_chance():
    scores, data, rng = study(3)
    table = table_of(data, np.linalg.qr(scores @ rng.normal(size=(3, 3)))[0], np.ones_like(PATTERN))
    assert (table.ratios > 1.5).all()
    rotated = moves.rotate(table)
    match = np.abs(np.corrcoef(scores.T, rotated.scores.T)[:3, 3:])
    assert match.max(axis=1).min() > 0.98
    assert ((rotated.ratios > 1.5)[match.argmax(axis=1)] == PATTERN).all()


def test_the_weight_tells_orthogonal_from_independent_from_correlated_factors():
    rng = np.random.default_rng(0)
    independent, structure = rng.normal(size=(2000, 20)), np.repeat(np.eye(2, dtype=bool), 10, axis=0)
    correlated = independent + rng.normal(size=(6, 20))[rng.integers(6, size=2000)]
    weights = [
        independence_weight(table_of(2 * [independent], scores, structure)) / 2000
        for scores in (np.linalg.qr(independent)[0], independent, correlated)
    ]
    assert weights[0] > 50 and 0.6 < weights[1] < 1.6 and weights[2] < 0.1


def test_noise_reaches_its_edges_about_as_often_as_they_say():
    rng = np.random.default_rng(0)
    tops = np.array([np.linalg.norm(rng.normal(size=(40, 25)), 2) ** 2 for _ in range(2000)])
    assert np.mean(tops > noise_edge(40, 25)) < 0.003 and np.quantile(tops, 0.99) > 0.9 * noise_edge(40, 25)
    angles = [
        linalg.subspace_angles(rng.normal(size=(50, 4)), rng.normal(size=(50, 7))).min() for _ in range(2000)
    ]
    assert 0.002 < np.mean(np.cos(angles) ** 2 > chance_correlation(4, 7, 50)) < 0.02


@pytest.mark.parametrize("shape", [(30, 50), (500, 20), (450, 430)])
def test_leading_components_are_those_of_the_svd(shape):
    rng = np.random.default_rng(0)
    matrix = (rng.normal(size=(shape[0], 3)) * [3, 2, 1]) @ rng.normal(size=(3, shape[1])) + rng.normal(
        size=shape
    )
    values, vectors = leading(matrix.astype(np.float32), 4)
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    assert_allclose(values[:3], singular[:3] ** 2, rtol=1e-4)
    assert values[3] == pytest.approx(singular[3] ** 2, rel=0.02)
    assert_allclose(np.abs(np.sum(vectors[:, :3] * left[:, :3], axis=0)), 1, atol=1e-4)


def test_copies_of_a_feature_count_once_and_let_no_random_factor_in():
    rng = np.random.default_rng(0)
    table = table_of([np.tile(rng.normal(size=(N, 10)), 100)], np.zeros((N, 0)), np.zeros((0, 1), bool))
    (working,), (residual,) = table.working, table.residuals
    assert 7 < residual.effective_features < 13
    assert not joining(working, residual, rng.normal(size=(N, 300))).any()
    assert joining(working, residual, working.data[:, :1].astype(float)).all()


def test_only_real_sharing_is_confirmed():
    scores, data, _ = study()
    # The second factor is a compromise between the two distinct ones.
    claimed = np.column_stack([scores[:, 0], 1.2 * scores[:, 1] + scores[:, 2]])
    result = moves.confirm(table_of(data, claimed, np.ones((2, 2), bool)))
    assert result.structure.tolist() == [[True, True], [True, False]]
    assert np.corrcoef(result.scores[:, 1], scores[:, 1])[0, 1] > 0.95


def test_copies_of_a_factor_on_different_samples_become_one():
    scores, data, _ = study(pattern=np.ones((2, 2), dtype=bool))
    result = moves.complete(table_of(data, scores, np.ones((2, 2), bool), [np.arange(60), np.arange(20, N)]))
    assert result.scores.shape[1] == 2
    assert linalg.subspace_angles(result.scores, scores).max() < 0.15


def kinds(data):
    return Counter("".join(names) for names in get.factors(data)["modalities"].str.split(", "))


def versions(correlation, n_others=0, n_samples=150, seed=0):
    """Each of two modalities has its own version of one factor, and some unrelated factors."""
    rng = np.random.default_rng(seed)
    first, second = stats.zscore(np.linalg.qr(rng.normal(size=(n_samples, 2)))[0]).T
    made = {}
    for name, version in (("a", first), ("b", correlation * first + (1 - correlation**2) ** 0.5 * second)):
        scores = np.column_stack([version, 0.6 * rng.normal(size=(n_samples, n_others))])
        made[name] = AnnData(
            scores @ rng.normal(size=(1 + n_others, 200)) + rng.normal(size=(n_samples, 200))
        )
    return fitted(made, n_factors=20)


@pytest.mark.parametrize("n_others", [0, 3])
@pytest.mark.parametrize(("correlation", "shared"), [(0, 0), (0.7, 1), (0.9, 1), (1, 1)])
def test_the_verdict_on_two_versions_does_not_depend_on_other_factors(correlation, shared, n_others):
    result = kinds(versions(correlation, n_others))
    assert result["ab"] == shared
    assert result["a"] + result["b"] in (2 * n_others + rest for rest in ([1, 2] if correlation < 1 else [0]))


def recovers(case, **options):
    data = fitted(datasets.simulate(case, **options), n_factors=50)
    return sorted(get.structure(data).to_numpy().tolist()) == sorted(
        data.uns["true_structure"].to_numpy().tolist()
    )


def shares_nothing(seed):
    rng = np.random.default_rng(seed)
    made = {
        name: AnnData(rng.normal(size=(50, 12)) @ rng.normal(0, 0.5, (12, 60)) + rng.normal(size=(50, 60)))
        for name in "ab"
    }
    return not kinds(fitted(made, n_factors=30))["ab"]


def distinct_is_not_predicted():
    """One factor is in both modalities, and another of b's correlates with it by 0.7."""
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(100, 2)) @ np.array([[1, 0.7], [0, 0.7]])
    made = {
        name: AnnData(scores[:, :rank] @ rng.normal(size=(rank, 300)) + rng.normal(size=(100, 300)))
        for name, rank in (("a", 1), ("b", 2))
    }
    data = fitted(made)
    return kinds(data) == {"ab": 1, "b": 1} and abs(get.scores(data).corr().iloc[0, 1]) < 0.2


def test_a_shared_factor_takes_in_a_third_modalitys_version():
    """Two modalities have one factor, and a third its own version, which correlates with it by 0.7."""
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(100, 2)) @ np.array([[1, 0.7], [0, 0.7]])
    made = {
        name: AnnData(np.outer(scores[:, column], rng.normal(size=300)) + rng.normal(size=(100, 300)))
        for name, column in zip("abc", (0, 0, 1), strict=True)
    }
    counts = kinds(fitted(made))
    assert counts["abc"] == 1 and counts["c"] == 1 and not counts["ac"] + counts["bc"]


@pytest.mark.filterwarnings("ignore:The fit uses all")
@pytest.mark.parametrize(
    ("move", "is_right"),
    [
        ("complete", lambda: recovers(3, scores="independent", missing=0.2, random_state=3)),
        ("rotate", lambda: recovers(6, scores="independent", missing=0.2)),
        ("prune", lambda: recovers(3, scores="independent", missing=0.2)),
        ("confirm", lambda: sum(map(shares_nothing, range(5))) >= 4),
        ("grow", lambda: recovers(5, likelihoods="GGB", random_state=1)),
        ("nest", distinct_is_not_predicted),
    ],
)
def test_each_move_earns_its_place(move, is_right, monkeypatch):
    assert is_right()
    rounds = [
        [other for other in moves_of_round if other is not getattr(moves, move)]
        for moves_of_round in search.ROUNDS
    ]
    monkeypatch.setattr(search, "ROUNDS", rounds)
    if move == "rotate":  # which prune calls too
        monkeypatch.setattr(inspect.getmodule(moves.prune), "rotate", lambda table: table)
    assert not is_right()
