"""The methods that are compared, behind one call."""

import contextlib
import importlib
import io
import warnings

import numpy as np
import pandas as pd

import muon_pesca as pesca

from .metrics import Factors, recovery
from .runner import timed
from .studies import aligned, is_binary

# MOFA has no exact zeros, so a factor counts as absent below some share of a modality's variance.
MOFA_THRESHOLDS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05)


def fit(data, method, seed=0, **options):
    """Fit by "refined", "paper", "means" or "mofa<factors>" (as "mofa50"), and return `Factors`."""
    if method.startswith("mofa"):
        return _mofa(data, int(method.removeprefix("mofa")), seed)
    if method == "means":
        return _means(data)
    pesca.tl.fit(data, method=method, random_state=seed, progress=False, **options)
    return Factors.fitted(data)


def timed_fit(data, method, seed=0, **options):
    """Return what `fit` does, and its cost. Importing the peer is no part of that."""
    if method.startswith("mofa"):
        importlib.import_module("mofapy2.run.entry_point")
    return timed(fit, data, method, seed, **options)


def _means(data):
    offsets = {}
    for name in data.mod:
        values = aligned(data, name).to_numpy()
        means = np.nanmean(values, axis=0)
        if is_binary(values):
            means = np.clip(means, 1e-3, 1 - 1e-3)
            means = np.log(means / (1 - means))
        offsets[name] = means
    loadings = {name: np.empty((len(means), 0)) for name, means in offsets.items()}
    return Factors(np.empty((data.n_obs, 0)), loadings, offsets, pd.DataFrame(columns=list(offsets)))


def _mofa(data, n_factors, seed):
    """Run mofapy2 with its defaults. It centres all features, binary ones inside its pseudo-data."""
    from mofapy2.run.entry_point import entry_point

    views = {name: aligned(data, name).to_numpy(dtype=float, copy=True) for name in data.mod}
    likelihoods = {name: "bernoulli" if is_binary(view) else "gaussian" for name, view in views.items()}
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        run = entry_point()
        run.set_data_matrix([[view] for view in views.values()], likelihoods=list(likelihoods.values()))
        run.set_model_options(factors=n_factors)
        run.set_train_options(seed=seed, quiet=True)
        run.build()
        run.run()
        explained = run.model.calculate_variance_explained()[0]
    scores, offsets = run.model.nodes["Z"].getExpectation(), _means(data).offsets
    loadings = dict(zip(views, run.model.nodes["W"].getExpectation(), strict=True))
    readings = [
        Factors(scores, loadings, offsets, pd.DataFrame(threshold <= explained.T, columns=list(views)))
        for threshold in MOFA_THRESHOLDS
    ]
    if "true_structure" not in data.uns:
        return readings[0]
    # On a simulation, it gets the threshold that serves it best.
    return min(readings, key=lambda reading: recovery(Factors.true(data), reading)["rank_error"])
