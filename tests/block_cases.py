"""Small simulated blocks for the tests of the solver and of selection."""

from collections import Counter

import numpy as np

from muon_pesca._core.data.blocks import Block
from muon_pesca._core.distribution import ExponentialFamily
from muon_pesca._core.likelihoods import LIKELIHOODS

FAMILIES = [name for name, likelihood in LIKELIHOODS.items() if isinstance(likelihood, ExponentialFamily)]


def as_block(x, likelihood="gaussian", **fields):
    """Make a block of a matrix with NaN for missing."""
    rows = np.flatnonzero(~np.isnan(x).all(axis=1))
    missing = np.isnan(x[rows])
    observed = (~missing).astype(x.dtype) if missing.any() else None
    per_row = {name: value[rows] for name, value in fields.items() if np.shape(value)[:1] == (len(x),)}
    return Block(LIKELIHOODS[likelihood], rows, np.nan_to_num(x[rows]), observed, **fields | per_row)


def draw_block(rng, theta, likelihood, missing=0.0, dtype=np.float64):
    """Draw a block around ``theta``, with trials or size factors where the likelihood has them."""
    fields = {}
    if likelihood == "gaussian":
        x = theta + rng.standard_normal(theta.shape)
    elif likelihood == "bernoulli":
        x = rng.binomial(1, 1 / (1 + np.exp(-theta)))
    elif likelihood == "binomial":
        trials = rng.integers(1, 9, theta.shape)
        x, fields["shape"] = rng.binomial(trials, 1 / (1 + np.exp(-theta))), trials.astype(dtype)
    else:
        fields["log_size"] = 0.3 * rng.standard_normal(len(theta))
        mean = np.exp(np.minimum(theta, 6) + fields["log_size"][:, None])
        if likelihood == "negative_binomial":
            fields["shape"], mean = 4.0, mean * rng.gamma(4, 1 / 4, theta.shape)
        x = rng.poisson(mean)
    return as_block(np.where(rng.random(x.shape) < missing, np.nan, x).astype(dtype), likelihood, **fields)


def planted(rng, structure, widths, n_samples, size=1.0):
    """Return a ``theta`` per modality from exactly orthogonal scores with that structure."""
    scores = rng.standard_normal((n_samples, len(structure)))
    scores = np.sqrt(n_samples) * np.linalg.qr(scores - scores.mean(axis=0))[0]
    return [
        size * (scores * column) @ rng.standard_normal((len(structure), width))
        for column, width in zip(np.transpose(structure), widths, strict=True)
    ]


def patterns(structure):
    return Counter(map(tuple, np.asarray(structure, dtype=bool).tolist()))


def assert_valid(model, design):
    """Check the constraints of equation 2, and that nothing is dead or infinite."""
    np.testing.assert_allclose(model.scores.T @ model.scores, np.eye(model.scores.shape[1]), atol=1e-7)
    np.testing.assert_allclose(design.T @ model.scores, 0, atol=1e-7)
    assert all(np.isfinite(matrix).all() for matrix in model.loadings + model.effects)
    assert model.structure.any(axis=1).all()
