"""Ordered levels, against SciPy's logistic distribution and simulations with known cutpoints."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from made_up_fit import reloaded
from numpy.testing import assert_allclose
from scipy import sparse, stats
from studies import assert_same_fit, fitted, mentions, refusal

from benchmarks import simulations
from benchmarks.simulations import TRUE_PATTERNS, patterns, study
from muon_pesca import get, io, pl, tl
from muon_pesca._core.data import pilot
from muon_pesca._core.data.blocks import Block
from muon_pesca._core.likelihoods import LIKELIHOODS, Theta
from muon_pesca._core.likelihoods.ordinal import Cutpoints

ORDINAL = {"likelihoods": {"A": "ordinal"}}


def test_the_loss_and_all_its_slopes_are_those_of_the_cumulative_logit():
    rng, levels = np.random.default_rng(0), np.array([-2.0, 0, 1, 5])
    theta, codes = rng.normal(size=(30, 3)), rng.integers(4, size=(30, 3))
    noise = Cutpoints(np.ones(3), levels, np.sort(rng.normal(0, 2, (3, 3))))
    block = Block(LIKELIHOODS["ordinal"], np.arange(30), levels[codes])

    def probabilities(theta, cutpoints):
        return np.diff(stats.logistic.cdf(cutpoints - theta[..., None]), prepend=0, append=1)

    def loss(theta, cutpoints):
        return -np.log(np.take_along_axis(probabilities(theta, cutpoints), codes[..., None], 2))[..., 0]

    def expanded(noise):
        exact = Theta(theta, np.eye(3), [], np.zeros((30, 1)), np.zeros((1, 3)))
        return noise.expand(block, exact, np.ones(30), scored=True, adapt=False)

    found, (below, at, above) = expanded(noise), (loss(theta + h, noise.cutpoints) for h in (-1e-4, 0, 1e-4))
    assert found.loss == pytest.approx(at.sum())
    assert_allclose(found.residuals, (below - above) / 2e-4, atol=1e-6)
    assert_allclose(found.weights, (below - 2 * at + above) / 1e-8, atol=1e-4)
    assert_allclose(noise.expected(theta), probabilities(theta, noise.cutpoints) @ levels)
    # The steps end where only a shift of all cutpoints, which is the offset's, could lower the objective.
    for _ in range(200):
        noise = noise.updated(expanded(noise).noise_sums, pace=1.0, adapt=False)
        theta += np.sum((found := expanded(noise)).residuals, axis=0) / found.weights.sum(axis=0)
    for direction in 1e-5 * np.eye(9).reshape(9, 3, 3):
        up, down = (replace(noise, cutpoints=noise.cutpoints + sign * direction) for sign in (1, -1))
        change = (
            np.sum(loss(theta, up.cutpoints) - loss(theta, down.cutpoints))
            + up.divergence()
            - down.divergence()
        )
        assert abs(change / 2e-5) < 1e-4


@pytest.mark.parametrize("seed", range(2))
def test_levels_give_the_true_structure_and_better_predictions_than_as_gaussian(seed):
    rng = np.random.default_rng(seed)
    data, cutpoints = simulations.levels(rng)
    values, hidden, errors = data["A"].X.copy(), rng.random(data["A"].shape) < 0.1, {}
    data["A"].X[hidden] = np.nan
    for likelihood in ("gaussian", "ordinal"):
        fitted(data, likelihoods={"A": likelihood})
        errors[likelihood] = np.mean((get.predict(data, "A").to_numpy() - values)[hidden] ** 2)
    assert patterns(data) == TRUE_PATTERNS and errors["ordinal"] < 0.98 * errors["gaussian"]
    gaps = np.diff(data["A"].varm["pesca_cutpoints"])
    assert np.median(gaps / np.diff(cutpoints)) == pytest.approx(1, abs=0.15)
    left = (
        np.nanmean((get.predict(data, "A").to_numpy() - data["A"].X) ** 2)
        / np.nanvar(data["A"].X, axis=0).mean()
    )
    assert get.variance_explained(data, total=True)["A"] == pytest.approx(1 - left, abs=0.01)


def test_a_saved_fit_projects_imputes_and_states_what_new_samples_show(tmp_path):
    whole = simulations.levels(np.random.default_rng(0), 500)[0]
    whole["A"].X[:, 0] = 1
    with pytest.warns(UserWarning, match="constant"):
        data = reloaded(fitted(whole[:150].copy(), **ORDINAL), tmp_path / "fit.h5mu")
    assert get.scores(tl.project(data, data, copy=True)).corrwith(get.scores(data)).min() > 0.999
    query = tl.project(whole["B"][150:].copy(), data, copy=True)
    truth, imputed = whole["A"].X[150:], tl.impute(query)["A"].X
    assert imputed.min() >= -2 and imputed.max() <= 2 and (imputed[:, 0] == 1).all()
    seen = 1 - np.sum((truth - imputed) ** 2) / np.sum((truth - data["A"].X.mean(axis=0)) ** 2)
    stated = get.predictability(data).loc["A"]
    assert seen > 0.15 and stated["low"] < seen < stated["high"]
    factor = get.structure(data)["A"].idxmax()
    assert get.top_features(data, "A", factor=factor)["explained"].between(0.2, 1).all()
    pl.heatmap(data, "A", factor=factor, show=False)
    io.write_mofa(data, tmp_path / "fit.hdf5")


def test_sparse_storage_other_codes_and_a_narrow_pilot_give_the_same_fit(monkeypatch):
    data = simulations.levels(np.random.default_rng(0))[0]
    expected = fitted(data.copy(), **ORDINAL)
    data["A"].X = sparse.csr_matrix(data["A"].X)
    assert_same_fit(fitted(data, **ORDINAL), expected)
    data["A"].X = data["A"].X.toarray() + 3
    assert_allclose(get.predict(fitted(data, **ORDINAL), "A") - 3, get.predict(expected, "A"), atol=0.01)
    monkeypatch.setattr(pilot, "_MOST_ENTRIES", 120 * 80)
    assert (get.predict(fitted(data, **ORDINAL), "A") - 3 - get.predict(expected, "A")).to_numpy().std() < 0.1


def test_what_is_no_level_is_refused():
    values = np.random.default_rng(0).normal(size=(40, 10))
    mentions(refusal(study(A=values), **ORDINAL), "'A'", "whole numbers", "likelihoods=")
    mentions(refusal(study(A=np.round(20 * values)), **ORDINAL), "'A'", "2 to 20 levels", "Merge")
    mentions(refusal(study(A=np.round(values)), **ORDINAL, method="paper"), "'A'", "default method")


@pytest.mark.parametrize(
    ("shift", "scale", "guess", "suggested"),
    [
        (0, 1, "gaussian", True),
        (3, 1, "ordinal", False),
        (2, 1, "ordinal", False),
        (0.5, 1, "gaussian", False),
        (40, 9, "negative_binomial", False),
    ],
)
def test_it_is_guessed_for_ratings_and_suggested_for_calls(shift, scale, guess, suggested, caplog):
    data = study(A=scale * simulations.levels(np.random.default_rng(0), 40)[0]["A"].X + shift)
    with caplog.at_level(logging.WARNING, "muon_pesca"):
        assert fitted(data).uns["pesca"]["modalities"].loc["A", "likelihood"] == guess
    assert ("likelihoods={'A': 'ordinal'}" in caplog.text) == suggested
