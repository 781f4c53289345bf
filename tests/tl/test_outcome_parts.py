"""The mathematics behind tl.outcome, against other implementations."""

from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from sklearn.linear_model import ElasticNet
from sklearn.metrics import roc_auc_score
from statsmodels.duration.hazard_regression import PHReg

from muon_pesca._stats.cox import RiskSets
from muon_pesca._stats.outcomes import folds, learners, metrics

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 30))
Y = (X[:, :3] @ [0.6, -0.4, 0.3] + 0.6 * RNG.normal(size=60))[:, None]
COLUMNS = learners.Columns({"a": X[:, :10], "b": X[:, 10:]})
FIXED, ALL = learners.Fixed(np.ones((60, 1)), 0), np.ones(60, dtype=bool)


def test_the_variances_maximise_the_marginal_likelihood(monkeypatch):
    monkeypatch.setattr(learners, "_PRIOR_COUNT", 1e-9)
    monkeypatch.setattr(learners, "_SETTLED", 1e-5)
    kernel = COLUMNS.kernels[:1].astype(float)

    def loss(logs):
        return -multivariate_normal(
            cov=np.exp(logs[0]) * kernel[0] + np.exp(logs[1]) * np.eye(60) + 1
        ).logpdf(Y[:, 0])

    found = np.append(*learners._variances(kernel, np.ones(1), np.ones((60, 60)), Y))
    np.testing.assert_allclose(found, np.exp(minimize(loss, [0, 0]).x), rtol=0.01)


def test_the_dense_model_is_a_ridge_regression_and_its_short_cut_a_refit(monkeypatch):
    monkeypatch.setattr(learners, "_variances", lambda *_: (np.array([0.5, 0.2]), 0.4))
    fold, design = np.arange(60) % 3, np.c_[X, np.ones(60)]
    penalty = 0.4 * np.diag(1 / np.repeat([0.5 / 10, 0.2 / 20, 100], [10, 20, 1]))

    def ridge(rows):
        return np.linalg.solve(design[rows].T @ design[rows] + penalty, design[rows].T @ Y[rows])[:-1]

    weights, left_out = learners.dense(COLUMNS, FIXED, ALL, Y, fold)
    np.testing.assert_allclose(weights, ridge(ALL), atol=1e-4)
    np.testing.assert_allclose(left_out[fold == 1], X[fold == 1] @ ridge(fold != 1), atol=1e-4)


def test_small_steps_follow_the_elastic_net(monkeypatch):
    monkeypatch.setattr(learners, "_STEP", 0.005)
    monkeypatch.setattr(learners, "_STEPS_PER_COLUMN", 1000)
    ((chosen, (weights, _)),) = learners.sparse(COLUMNS, FIXED, [(ALL, Y)], (4,), 0.2)
    pulls = (X - X.mean(axis=0)).T @ (Y - X[:, chosen] @ weights)[:, 0] / 60
    lasso = np.abs(np.delete(pulls, chosen)).max()
    expected = ElasticNet(lasso + 0.2, l1_ratio=lasso / (lasso + 0.2)).fit(X, Y).coef_
    np.testing.assert_allclose(weights[:, 0], expected[chosen], atol=0.01)


def test_metrics_and_cox_s_loss_with_ties():
    values, classes, rows = X[:, :3].round(), np.arange(60) % 3, np.arange(60)
    expected = np.mean([roc_auc_score(classes == k, values[:, k]) for k in range(3)])
    assert metrics.auc(values, classes, rows, 1, 0 * rows).value == pytest.approx(expected)
    times, events, risks = np.exp(-Y[:, 0]).round(1), X[:, 5] > -0.5, values[:, 0]
    pairs = [
        (np.sign(risks[i] - risks[j]) + 1) / 2
        for i, j in permutations(rows, 2)
        if events[i] and (times[i], False) < (times[j], not events[j])
    ]
    assert metrics.concordance(risks, times, events, rows, 1, 0 * rows).value == pytest.approx(np.mean(pairs))
    loss, slope = RiskSets(times, events).loss(risks[:, None])
    cox = PHReg(times, risks[:, None], events, ties="efron")
    assert (-loss, -risks @ slope[:, 0]) == pytest.approx((cox.loglike(np.ones(1)), cox.score(np.ones(1))[0]))


def test_intervals_cover_the_truth_when_subjects_repeat():
    rng, subjects, covered = np.random.default_rng(0), np.arange(240) // 4, []
    for _ in range(200):
        signal, noise = rng.normal(size=(2, 60))[:, subjects]
        classes = subjects % 2
        area = metrics.auc(np.c_[signal, classes + signal], classes, subjects, 1, 0 * subjects)
        share = metrics.r2(signal, signal + noise, subjects, 1, 0 * subjects)
        # The normal distribution at 1 / sqrt(2).
        covered.append([area.low < 0.7602 < area.high, share.low < 0.5 < share.high])
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.04)
    assert 0.8 < metrics.auc(np.c_[classes, classes], classes, subjects, 1, 0 * subjects).low < 0.97


def test_folds_keep_subjects_and_neighbours_together():
    subjects = np.arange(120) // 2
    fold = folds.dealt(subjects, 1 * (subjects % 6 == 0))
    assert (fold[::2] == fold[1::2]).all() and len(set(fold[subjects % 6 == 0])) == 10
    times = np.random.default_rng(0).permutation(128)
    np.testing.assert_array_equal(folds.patches(times[:, None]), times // 4)
