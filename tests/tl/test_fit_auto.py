"""What a fit makes of values without being told."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData, read_h5ad
from scipy import sparse
from scipy.special import expit
from studies import fitted, join, quietly, relative_error

from muon_pesca import _model, _study, get, tl

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")

N, WIDTH = 80, 60
_rng = np.random.default_rng(0)
SCORES = _rng.normal(size=(N, 2))
LOGS = SCORES @ _rng.normal(0, 0.6, (2, WIDTH)) + _rng.normal(0, 0.7, (N, WIDTH))
OTHER = SCORES @ _rng.normal(0, 0.6, (2, 40)) + _rng.normal(size=(N, 40))
AMOUNTS = np.exp(LOGS + _rng.normal(0, 1.5, WIDTH))
COUNTS = _rng.poisson(AMOUNTS).astype(float)
CELLS = _rng.poisson(0.2 * np.exp(LOGS / 2)).astype(float)
UNITS = 10 ** _rng.uniform(-2, 3, WIDTH)
GAPS = _rng.random(LOGS.shape) < 0.05
RATINGS = np.digitize(LOGS, [-1.5, -0.5, 0.5, 1.5]).astype(float)


def shares(values):
    return values / values.sum(axis=1, keepdims=True)


TAXA = np.array([_rng.multinomial(20_000, row) for row in shares(AMOUNTS**3)], dtype=float)


def table(values, **slots):
    obs = pd.DataFrame(index=[f"s{row:03}" for row in range(values.shape[0])])
    return AnnData(values, obs, pd.DataFrame(index=[f"f{n:02}" for n in range(values.shape[1])]), **slots)


def read(adata, **options):
    """Return the assay, the likelihood and whether there are limits, without a fit."""
    given = _study.read_for_fit(adata, ["X"], _study.Options(**options))
    (modality,), preparation = given.problem.modalities, given.layouts["X"].preparation
    return preparation and preparation.name, modality.likelihood.name, modality.limits is not None


RAW = {
    "intensities": (1e5 * AMOUNTS, "intensity"),
    "intensities in mixed units": (np.exp(LOGS) * UNITS, "intensity"),
    "small intensities": (1e-6 * AMOUNTS, "intensity"),
    "narrow intensities": (1e4 * AMOUNTS**0.3, "intensity"),
    "rounded intensities": (np.round(1e5 * AMOUNTS), "intensity"),
    "intensities less a background": (1e3 * AMOUNTS - 15, "intensity"),
    "shares": (shares(AMOUNTS), "composition"),
    "shares of five types": (100 * shares(np.exp(LOGS[:, :5] / 4)), "composition"),
    "TPM": (1e6 * shares(AMOUNTS), "composition"),
    "taxa": (TAXA, "composition"),
    "fractions": (expit(2 * LOGS), "fraction"),
    "percentages": (100 * expit(2 * LOGS), "percentage"),
    "cells per 10,000": (1e4 * shares(CELLS), "log"),
}
PREPARED = {
    "logs": 20 + LOGS,
    "mixed units": (6 + LOGS) * UNITS,
    "log-CPM": np.log2(1 + 1e6 * shares(COUNTS)),
    "logs of cells": np.log1p(1e6 * shares(CELLS)),
    "muon's CLR": np.log1p(COUNTS / np.exp(np.log1p(COUNTS).mean(axis=0))),
    "viabilities": 1.1 * expit(2 + LOGS),
    "stretched from 0 to 1": (LOGS - LOGS.min(axis=0)) / np.ptp(LOGS, axis=0),
    "counts": COUNTS,
    "low counts": CELLS,
    "copy number": RATINGS - 2,
}


@pytest.mark.parametrize("store", [np.asarray, np.float32, sparse.csc_array])
@pytest.mark.parametrize("case", RAW)
def test_raw_values_are_recognised(case, store):
    values, assay = RAW[case]
    assert read(table(store(values)))[0] == assay
    assert read(table(store(values)), assay=None)[0] is None


@pytest.mark.parametrize("case", PREPARED)
def test_other_values_are_left_alone(case):
    assert read(table(PREPARED[case])) in [(None, name, False) for name in ("gaussian", "negative_binomial")]


@pytest.mark.parametrize(
    ("options", "likelihood"),
    [
        ({"likelihoods": "poisson"}, "poisson"),
        ({"size_factors": True}, "negative_binomial"),
        ({"n_trials": 20_000}, "binomial"),
        ({"dispersion": 0.5}, "negative_binomial"),
    ],
)
def test_arguments_for_counts_keep_them_counts(options, likelihood):
    assert read(table(TAXA), **options) == (None, likelihood, False)


def test_a_noted_assay_holds_while_the_values_are_raw():
    noted = {"uns": {"assay": "composition"}, "layers": {"same": COUNTS}}
    assert read(table(COUNTS, **noted))[0] == "composition"
    assert read(table(COUNTS, **noted), layer="same")[0] is None
    assert read(table(np.log1p(COUNTS), **noted))[0] is None


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (10 + LOGS, [-999]),
        (LOGS, [9999, -9999]),
        (22 + LOGS, [0]),
        (1e5 * AMOUNTS, [-999]),
        (COUNTS, [-1]),
        (1 + RATINGS, [9]),
        (1.0 + (LOGS > 0), [-9]),
    ],
)
def test_codes_are_read_as_missing_by_the_fit_and_by_a_saved_one(values, codes, tmp_path):
    coded = np.where(GAPS, np.resize(codes, N)[:, None], values)
    data, expected = fitted(table(coded)), fitted(table(np.where(GAPS, np.nan, values)))
    assert relative_error(get.scores(data), get.scores(expected)) < 1e-3
    np.testing.assert_array_equal(data.X, coded)
    data.write(tmp_path / "fit.h5ad")
    saved, query = read_h5ad(tmp_path / "fit.h5ad"), table(coded[:20])
    np.testing.assert_array_equal(tl.impute(saved)["X"].layers["imputed"], GAPS)
    tl.project(query, saved)
    assert relative_error(get.scores(query), get.scores(expected)[:20]) < 0.1


@pytest.mark.parametrize("noted", ["estimate", "lod"])
@pytest.mark.parametrize("undo", [np.asarray, np.exp2])
def test_a_noted_limit_reaches_the_fit(noted, undo):
    low = LOGS < -1
    data = table(undo(np.where(low, np.nan, 10 + LOGS)), uns={"detection_limit": noted})
    data.var["lod"] = float(undo(9.0))
    assert np.mean(tl.impute(fitted(data))["X"].X[low] > undo(9.0)) < 0.1
    assert not read(data, detection_limit={"X": None})[2]


def test_gaps_among_logs_get_a_limit_if_low_features_have_more():
    values = LOGS + np.linspace(18, 22, WIDTH)
    assert read(table(np.where(values < 18.5, np.nan, values)))[2]
    assert not read(table(np.where(GAPS, np.nan, values)))[2]
    assert not read(table(np.where(values < 18.5, np.nan, values)), by_paper=True)[2]


def test_units_and_origins_change_nothing():
    first, second = (fitted(join({"a": table(a), "b": table(OTHER)})) for a in (LOGS, (LOGS + 3) * UNITS))
    for result in (get.variance_explained, get.predictability, get.sharing, get.factors):
        pd.testing.assert_frame_equal(result(first), result(second), atol=1e-3, rtol=1e-2)


def test_the_papers_method_keeps_the_units():
    data = fitted(table(LOGS), method="paper", penalty_strength=5, max_iter=5)
    assert (data.var["pesca_scale"] == 1).all()


def test_predicted_shares_add_up_to_the_whole():
    values = 100 * shares(AMOUNTS**2)
    values[:15] = np.nan
    data = fitted(join({"taxa": table(values), "other": table(OTHER)}))
    np.testing.assert_allclose(get.predict(data, "taxa").sum(axis=1), 100)
    query = join({"other": table(OTHER[:9])})
    tl.project(query, data)
    np.testing.assert_allclose(tl.impute(query)["taxa"].X.sum(axis=1), 100)


def test_a_fit_of_imputed_data_is_that_of_the_measured():
    values = np.where(GAPS, 0, 1e5 * AMOUNTS)
    values[:30] = np.nan
    data = fitted(join({"a": table(values), "b": table(OTHER)}))
    again = fitted(quietly(tl.impute, data))
    assert relative_error(get.scores(again), get.scores(data)) < 1e-3
    assert "imputed" in " ".join(_model.read(again).decisions)
