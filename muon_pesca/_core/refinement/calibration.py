"""How far a modality can be trusted to stand in for the one that leads a shared factor.

The model takes a shared factor to be one and the same in all its modalities. Real ones agree only in part,
so a sample that lacks the leading modality would get too bold a score, and too bold an imputation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from .covariance import Shared
from .evidence import Evidence
from .passes import State
from .posterior import Posterior

# A group that passed the tests is worth something, and shrinking a score costs its own modality's fit.
_LEAST_TRUST = 0.5
_FEWEST_SAMPLES = 10


def trust(state: State, evidence: Sequence[Evidence]) -> Array:
    """Return factors x modalities: by how much to shrink a score that rests on that modality alone.

    It is the correlation between the modality's own version of the factor and the leading modality's, over
    the one that the model expects. Only Gaussian modalities are judged.
    """
    scores, structure = state.samples.scores, state.structure
    information, known = np.zeros(structure.shape), np.ones(structure.shape)
    versions = []
    for number, (own, posterior) in enumerate(zip(evidence, state.posteriors, strict=True)):
        active, version = posterior.active, np.full(scores.shape, np.nan)
        signals = information[active, number] = own.feature_weights @ posterior.loadings**2
        version[own.rows] = scores[own.rows]
        if posterior.likelihood.continuous and (structure[active].sum(axis=1) > 1).any():
            errors = own.feature_weights @ posterior.covariance.diagonal()[:, posterior.n_effects :]
            known[active, number] = signals / (signals + errors + 1)
            version[np.ix_(own.rows, active)] = _left_out_versions(own)
        versions.append(version)

    result = np.ones(structure.shape)
    for factor, number in np.argwhere(structure).tolist():
        leader = int(information[factor].argmax())
        pair = np.array([versions[each][:, factor] for each in (number, leader)])
        mine, theirs = pair[:, ~np.isnan(pair).any(axis=0)]
        if (
            number != leader
            and state.posteriors[number].likelihood.continuous
            and len(mine) >= _FEWEST_SAMPLES
        ):
            expected = known[factor, number] * known[factor, leader] * (mine @ mine) * (theirs @ theirs)
            result[factor, number] = np.clip(mine @ theirs / np.sqrt(max(expected, 1e-300)), _LEAST_TRUST, 1)
    return result


def _left_out_versions(evidence: Evidence) -> Array:
    """Return each row's scores as this modality sees them, with loadings fitted to the other rows."""
    columns, n_effects = np.hstack([evidence.design, evidence.scores]), evidence.design.shape[1]
    inverse = np.linalg.pinv(columns)
    coefficients = evidence.products(inverse.T).astype(np.float32)
    residuals = evidence.data - columns.astype(np.float32) @ coefficients
    residuals /= np.maximum(1 - np.einsum("ik,ki->i", columns, inverse), 0.05)[:, None].astype(np.float32)
    loadings, influence = coefficients[n_effects:], inverse[n_effects:].T
    pulls = residuals @ loadings.T - influence * np.einsum("ij,ij->i", residuals, residuals)[:, None]
    signals = np.sum(loadings**2, axis=1) - evidence.n_features * np.sum(influence**2, axis=0)
    return (evidence.scores * np.maximum(signals, 0) + pulls) / evidence.row_scales


def doubted(posterior: Posterior, trusted: Array) -> Posterior:
    """Add to the loadings' variance what shrinks the scores by ``trusted``, a number per factor."""
    excess = 1 / trusted[posterior.active] - 1
    if not excess.any():
        return posterior
    variances = posterior.covariance.diagonal().copy()
    variances[:, posterior.n_effects :] += excess * (
        posterior.loadings**2 + variances[:, posterior.n_effects :]
    )
    return replace(posterior, covariance=Shared(np.eye(variances.shape[1]), variances))
