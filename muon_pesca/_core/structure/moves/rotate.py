"""The oblique basis of the scores' span under which the working data are most likely.

This is what tells distinct factors that correlate by chance from shared ones.
"""

import numpy as np

from ...arrays import Array, Mask
from ...priors.normal_scores import second_moment
from ..candidates import Candidates
from ..marginal import Marginal, diagonals

_MAX_STEPS = 40
# In log likelihood per factor: far below what any test can tell.
_TOLERANCE = 0.02
# Fisher's information vanishes for two factors that are alike in every modality.
_DAMPING = 0.03
# All pairs move at once. Whole steps would overshoot, and so magnify rounding error.
_LENGTH = 0.5
_LARGEST_SHEAR = 0.4
# Up to this many samples, factors are held to the correlations of chance. Among many more, cell types make
# all factors correlate a little, and the tolerance widens again.
_STRICT_SAMPLES = 400


def independence_weight(table: Candidates) -> float:
    """Return the number of samples in which independent factors would correlate as much as these do.

    It rests on the pairs that no rotation can mix. It comes out near the number of samples for independent
    factors, far above it for orthogonal ones, and below it for factors that follow the same cell types.
    """
    beyond, n_samples = table.structure @ ~table.structure.T, len(table.scores)
    pairs, explained = np.triu(beyond & beyond.T), np.mean(table.scores**2, axis=0)
    # Errors in the scores weaken their correlations, and add some of their own.
    both = np.outer(explained, explained)[pairs]
    excess = np.sum(n_samples * second_moment(table.scores, table.variances)[pairs] ** 2 - both * (1 - both))
    # One imagined pair of independent factors keeps a lucky few from deciding.
    freedom = table.freedom + 1
    return max(
        n_samples * (np.sum(both**2) + 1) / (max(excess, 0) + 1),
        min(freedom, _STRICT_SAMPLES**2 / n_samples),
    )


def rotate(table: Candidates) -> Candidates:
    """Take steps of Fisher scoring, for all pairs of factors at once."""
    weight = independence_weight(table)
    allowed, identity = table.structure, np.eye(len(table.structure))
    shares, moments = table.score_prior.strata(table.scores, table.variances, table.design)
    marginal, moments, total, weights = table.marginal, moments + 1e-6 * identity, identity, weight * shares

    def loss_of(marginal: Marginal, moments: Array) -> float:
        dependence = np.log(diagonals(moments)).sum(axis=1) - np.linalg.slogdet(moments)[1]
        return marginal.loss() + 0.5 * weights @ dependence

    loss, length = loss_of(marginal, moments), _LENGTH
    for _ in range(_MAX_STEPS):
        transform = identity + length * _shear(marginal, moments, weights)
        transform /= np.sqrt(np.sum(transform * (np.tensordot(shares, moments, 1) @ transform), axis=0))
        turned = marginal.transformed(transform).with_best_variances(allowed)
        trial = turned, transform.T @ moments @ transform
        gain = loss - loss_of(*trial)
        if gain > 0:
            (marginal, moments), total, loss = trial, total @ transform, loss - gain
        if abs(gain) <= _TOLERANCE * len(allowed):
            break
        length /= 1 if gain > 0 else 2
    if len(shares) == 1:
        total = total @ _principal_axes(marginal, allowed)
    return table.transformed(total, allowed)


def _principal_axes(marginal: Marginal, allowed: Mask) -> Array:
    """Turn each modality's own factors to their optimum exactly.

    Steps would leave two of like strength anywhere, at the mercy of rounding error.
    """
    transform = np.eye(len(allowed))
    for number, active in enumerate(allowed.T):
        private = active & (allowed.sum(axis=1) == 1)
        if private.sum() > 1:
            gram, products = marginal.grams[number], marginal.products[number]
            gram = gram + 1e-6 * np.trace(gram) / len(gram) * np.eye(len(gram))
            # Row k turns the products of all the modality's factors into the loadings of factor k.
            solved = np.linalg.inv(gram[np.ix_(active, active)])[private[active]]
            squares = solved @ products[np.ix_(active, active)] @ solved.T
            root = np.linalg.cholesky(gram[np.ix_(private, private)])
            axes = np.linalg.eigh(root.T @ squares @ root)[1][:, ::-1]
            transform[np.ix_(private, private)] = np.linalg.solve(root.T, axes)
    return transform


def _shear(marginal: Marginal, moments: Array, strata: Array) -> Array:
    """Return how much of factor m (row) to add to factor k (column). ``strata`` weigh the ``moments``."""
    scaled = strata[:, None] / diagonals(moments)
    weights = marginal.weights[:, None, None]
    variances = marginal.variances[:, None, :]
    expected = marginal.expected
    gradient = np.einsum("smk,sk->mk", moments, scaled) + np.sum(
        weights * variances * (expected - marginal.observed), axis=0
    )
    sizes = diagonals(expected)
    common = weights * (sizes[:, :, None] * sizes[:, None, :] + expected**2)
    diagonal = (np.sum(common * variances**2, axis=0) + diagonals(moments).T @ scaled) * (1 + _DAMPING)
    cross = np.sum(common * variances * variances.transpose(0, 2, 1), axis=0) + strata.sum()
    shear = (cross * gradient.T - diagonal.T * gradient) / (diagonal * diagonal.T - cross**2)
    np.fill_diagonal(shear, 0)
    # Both shears of a pair shrink alike, or a rotation would turn into a skew.
    return shear / np.maximum(np.maximum(np.abs(shear), np.abs(shear.T)) / _LARGEST_SHEAR, 1)
