"""Cutting samples into a given number of pieces, and doing so again in resamples."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Index, Mask

#: Fewer samples than this are outliers, and no subtype.
FEWEST_MEMBERS = 4
_STARTS, _RESAMPLES, _STARTS_IN_RESAMPLE, _MOST_STEPS = 40, 20, 6, 25
_LEAST_RIDGE = 0.05


class Partition(NamedTuple):
    centres: Array
    #: Within the pieces, with the ridge.
    covariance: Array
    labels: Index
    #: Resamples x samples: the labels by each resample's own pieces.
    resampled: Index
    #: Samples x pieces: the mean of :func:`_nearness` over the resamples that lack the sample.
    left_out: Array


def ridge(points: Array) -> float:
    """Return what is added to the variances within pieces, where the weightiest factor has a variance of 1.

    Without it the weights would have no effect, and with much of it the method is k-means. It grows with the
    factors per sample, since few samples tell a covariance poorly.
    """
    return _LEAST_RIDGE + points.shape[1] / len(points)


def _weight_of_sizes(points: Array) -> float:
    """A normal mixture gives 1. With a covariance that is mostly ridge, that would empty small pieces."""
    return 0.6 * (_LEAST_RIDGE / ridge(points)) ** 2


def typical(points: Array) -> Mask:
    """Mark all but the few samples that lie far from any others, and would take a piece to themselves."""
    from scipy.spatial import KDTree

    reach = KDTree(points).query(points, min(FEWEST_MEMBERS, len(points)))[0][:, -1]
    return reach <= max(2.5 * np.median(reach), np.quantile(reach, 0.95, method="higher"))


def partition(points: Array, used: Mask, subjects: Index, n_pieces: int) -> Partition:
    """Minimise ``log det(W + ridge I) + 2 weight H`` among the ``used`` points.

    W is the covariance within pieces, and H the entropy of their sizes. Unlike k-means, that does not cut a
    long cloud in two when groups lie side by side, or a large group when there is a small one.
    """
    from scipy.optimize import linear_sum_assignment

    points = points.astype(np.float32)
    rng, n_subjects = np.random.default_rng(0), subjects.max() + 1
    centres, covariance, sizes = (array[0] for array in _best(points, used[None], n_pieces, _STARTS, rng))
    fitted = _nearness(points, centres, covariance, sizes)
    labels = fitted.argmax(axis=0)

    drawn = np.array([rng.permutation(n_subjects) < np.ceil(0.7 * n_subjects) for _ in range(_RESAMPLES)])
    inside = drawn[:, subjects] & used
    theirs = _nearness(points, *_best(points, inside, n_pieces, _STARTS_IN_RESAMPLE, rng))
    resampled, left_out = theirs.argmax(axis=1), np.zeros_like(fitted)
    for nearness, others, out in zip(theirs, resampled, ~inside, strict=True):
        left_out += (
            nearness[linear_sum_assignment(_jaccard(labels, others, n_pieces), maximize=True)[1]] * out
        )
    times = np.sum(~inside, axis=0)
    left_out = np.where(times > 0, left_out / np.maximum(times, 1), fitted)
    return Partition(centres.astype(float), covariance, labels, resampled, left_out.T.astype(float))


def stability(pieces: Partition, owners: Index) -> Array:
    """Return each group's mean Jaccard index with its likeness in a resample.

    ``owners`` has the group of each piece. A resample's piece goes to the group of the piece most like it.
    """
    n_pieces, indices = len(owners), []
    for others in pieces.resampled:
        theirs = owners[_jaccard(pieces.labels, others, n_pieces).argmax(axis=0)]
        indices.append(np.diag(_jaccard(owners[pieces.labels], theirs[others], owners.max() + 1)))
    return np.mean(indices, axis=0)


def _jaccard(first: Index, second: Index, n_labels: int) -> Array:
    both = np.bincount(n_labels * first + second, minlength=n_labels**2).reshape(n_labels, n_labels)
    return both / np.maximum(both.sum(axis=0) + both.sum(axis=1)[:, None] - both, 1)


def _nearness(points: Array, centres: Array, covariances: Array, sizes: Array) -> Array:
    """Return (runs x) pieces x samples: ``weight log(size) - distance² / 2``, up to a term per sample."""
    slopes = centres @ np.linalg.inv(covariances)
    offsets = _weight_of_sizes(points) * np.log(sizes + 1e-9) - np.sum(slopes * centres, axis=-1) / 2
    return slopes.astype(np.float32) @ points.T + offsets[..., None].astype(np.float32)


def _best(
    points: Array, samples: Mask, n_pieces: int, n_starts: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return centres, a covariance and the pieces' shares for each row of ``samples``."""
    width = points.shape[1]
    shares = (samples / np.maximum(samples.sum(axis=1, keepdims=True), 1)).astype(np.float32)
    moments = np.array([(points.T * weights) @ points for weights in shares]) + ridge(points) * np.eye(width)
    shares, moments = (np.repeat(array, n_starts, axis=0) for array in (shares, moments))
    # Every other start stresses some factors at random, so that a weighty one cannot hide the rest.
    stress = rng.exponential(size=(len(shares), width)) ** 2
    stress[::2] = 1
    centres = _spread_out(points, shares, stress, n_pieces, rng)
    covariances = np.eye(width) / stress[:, None]
    sizes, labels = np.ones((len(shares), n_pieces)), np.full(shares.shape, -1)
    moving = np.arange(len(shares))
    for _ in range(_MOST_STEPS):
        nearest = _nearness(points, centres[moving], covariances[moving], sizes[moving]).argmax(axis=1)
        # Among many samples, a few always change sides.
        changed = np.mean(nearest != labels[moving], axis=1) > 0.003
        labels[moving] = nearest
        if not len(moving := moving[changed]):
            break
        members = (labels[moving, None] == np.arange(n_pieces)[:, None]) * shares[moving, None]
        sizes[moving], sums = members.sum(axis=2), members @ points
        centres[moving] = sums / np.maximum(sizes[moving, :, None], 1e-300)
        covariances[moving] = moments[moving] - sums.mT @ centres[moving]
    entropies = -np.sum(sizes * np.log(sizes + 1e-9), axis=1)
    costs = np.linalg.slogdet(covariances)[1] + 2 * _weight_of_sizes(points) * entropies
    tiny = sizes < (FEWEST_MEMBERS - 0.5) * shares.max(axis=1, keepdims=True)
    costs += np.sum(1e3 * tiny + 1e6 * (sizes == 0), axis=1)
    best = costs.reshape(-1, n_starts).argmin(axis=1) + n_starts * np.arange(len(samples))
    return centres[best], covariances[best], sizes[best]


def _spread_out(
    points: Array, shares: Array, stress: Array, n_pieces: int, rng: np.random.Generator
) -> Array:
    """Return runs x pieces x factors: first centres, each drawn by its squared distance from the others."""
    centres, squares, chances = [], stress @ points.T**2, shares
    distances = np.full(shares.shape, np.inf)
    for _ in range(n_pieces):
        centre = points[np.argmax(chances / rng.exponential(size=shares.shape), axis=1)]
        centres.append(centre)
        to_centre = (
            squares - 2 * (stress * centre) @ points.T + np.sum(stress * centre**2, axis=1, keepdims=True)
        )
        distances = np.minimum(distances, to_centre)
        chances = shares * distances
    return np.stack(centres, axis=1)
