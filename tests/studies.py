"""Small studies with a known structure, and ways to compare two fits of them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from mudata import MuData, read_zarr
from scipy import sparse
from scipy.special import expit
from zarr.storage import MemoryStore

from muon_pesca import get, tl

N_TRIALS = 12


def quietly(function, *args, **kwargs):
    """Call anndata or mudata without their notices, which are not under test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*args, **kwargs)


def through_zarr(data):
    """Save and read a MuData. The store has the same bytes as on disk, without hundreds of small files."""
    quietly(data.write_zarr, store := MemoryStore())
    return quietly(read_zarr, store)


def join(modalities, **kwargs):
    return quietly(MuData, modalities, **kwargs)


def draw(kind, signal, rng):
    if kind == "gaussian":
        return signal + rng.normal(size=signal.shape[1]) + 0.5 * rng.normal(size=signal.shape)
    if kind == "bernoulli":
        return rng.binomial(1, expit(1.5 * signal)).astype(float)
    if kind == "ordinal":
        return np.digitize(1.5 * signal + rng.logistic(size=signal.shape), [-3, -1, 0.5, 3]) - 2.0
    if kind == "binomial":
        return rng.binomial(N_TRIALS, expit(0.7 * signal)).astype(float)
    means = np.exp(1.5 + 0.5 * signal + 0.4 * rng.normal(size=(len(signal), 1)))
    return rng.poisson(means if kind == "poisson" else rng.gamma(10, means / 10)).astype(float)


def modalities(n_samples=50, n_features=20, seed=0, **kinds):
    """Return AnnData by name. One factor is common to all, and the first has one of its own."""
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(n_samples, 2))
    names = [f"s{number:02}" for number in range(n_samples)]
    made = {}
    for number, (name, kind) in enumerate((kinds or {"rna": "gaussian", "drug": "gaussian"}).items()):
        loadings = rng.normal(size=(n_features, 2)) * [1, number == 0]
        made[name] = AnnData(
            draw(kind, scores @ loadings.T, rng),
            obs=pd.DataFrame(index=names),
            var=pd.DataFrame(index=[f"{name}{feature:02}" for feature in range(n_features)]),
            obsm={"truth": scores.copy()},
        )
    return made


def study(*args, **kwargs):
    return join(modalities(*args, **kwargs))


def with_values(adata, values):
    """Return the same samples and features with other values, stored exactly as given."""
    return quietly(AnnData, values, obs=adata.obs.copy(), var=adata.var.copy())


def fitted(data, **kwargs):
    """Fit a MuData, an AnnData or a dict of modalities in place, and return the object."""
    data = join(data) if isinstance(data, dict) else data
    tl.fit(data, **{"n_factors": 6, **kwargs})
    return data


def likelihoods(data):
    return data.uns["pesca"]["modalities"]["likelihood"].to_dict()


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def relative_error(actual, expected):
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    return np.linalg.norm(actual - expected) / max(np.linalg.norm(expected), 1e-300)


def assert_same_scores(actual, expected, tol=1e-3):
    structure = get.structure(expected)
    pd.testing.assert_frame_equal(get.structure(actual)[structure.columns], structure)
    assert relative_error(get.scores(actual).loc[expected.obs_names], get.scores(expected)) < tol


def assert_same_fit(actual, expected, tol=1e-3):
    """Compare structure, scores and predictions, matching everything by name."""
    assert_same_scores(actual, expected, tol)
    for name in get.structure(expected).columns:
        theirs = get.predict(expected, name)
        assert relative_error(get.predict(actual, name).loc[theirs.index, theirs.columns], theirs) < tol


def slots(data):
    """List everything that an object holds, to tell whether anything was added."""
    parts = [data, *getattr(data, "mod", {}).values()]
    return [
        (part.is_view, *(list(getattr(part, slot)) for slot in ("obs", "var", "obsm", "varm", "uns")))
        for part in parts
    ]


def refusal(data, error=ValueError, **kwargs):
    """Return the message with which a fit is refused, which must leave the object as it was."""
    data = join(data) if isinstance(data, dict) else data
    before = slots(data)
    try:
        tl.fit(data, **kwargs)
    except error as raised:
        assert slots(data) == before
        return raised.args[0]
    raise AssertionError("The fit was not refused.")


def mentions(message, *phrases):
    absent = [phrase for phrase in phrases if phrase not in message]
    assert not absent, f"{absent} not in: {message}"


def explained(scores, target):
    """Return the multiple correlation of a target with the scores."""
    design = np.column_stack([np.ones(len(target)), scores])
    residual = target - design @ np.linalg.lstsq(design, target)[0]
    return np.sqrt(max(1 - residual.var() / target.var(), 0))


def near(expected, rel=1e-5):
    return pytest.approx(expected, rel=rel)
