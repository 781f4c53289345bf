"""How well each factor would return in another study of the same size and kind.

Each half of the subjects gets loadings of its own, cheaply: the leading components of its working data,
turned as the fit would turn them. Their cosines with the fit's loadings are calibrated against real refits.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from ..arrays import TINY, Array, Mask, consecutive, patterns, single
from ..data.design import Design
from ..data.pilot import Pilot
from ..priors import LOADING_PRIORS
from ..priors.sparse_loadings import are_peaked, varimax
from ..spectrum import leading
from ..structure.working_data import WorkingData
from ..threads import in_parallel
from ..variational.state import Posterior, SampleState

_CUTS = 4
# Beyond this many entries, one cut will do.
_MANY_ENTRIES = 2_000_000
_VARIMAX_STEPS = 8
# Fitted to halves of real studies (docs/method.md).
_INTERCEPT, _SLOPES = -0.31, np.array([0.46, 0.49, 0.53, 0.42])


def reliability(
    pilot: Pilot,
    design: Design,
    posteriors: Sequence[Posterior],
    samples: SampleState,
    structure: Mask,
    slopes: Array,
    n_samples: int,
) -> Array:
    """``design`` and ``samples`` are the pilot's, and ``n_samples`` counts the whole study's."""
    units = design.independence(np.ones(len(design), dtype=bool))
    if not len(structure) or units.n_subjects < 4:
        return np.zeros(len(structure) + len(slopes))
    posteriors = pilot.narrowed(posteriors)
    n_features, columns = sum(map(len, pilot.features)), consecutive(map(len, pilot.features))
    data = np.zeros((len(design), n_features), np.float32)
    loadings = np.zeros((len(structure), n_features), np.float32)
    spreads = np.ones(n_features, np.float32)
    for number, (block, posterior) in enumerate(zip(pilot.blocks, posteriors, strict=True)):
        working = WorkingData.of(block, posterior, samples, number, design.within(number))
        active, of_modality = posterior.active, columns[number]
        data[working.rows, of_modality] = working.data
        spreads[of_modality] = np.sqrt(working.feature_squares) + TINY
        sizes = np.linalg.norm(working.weighted(samples.scores[:, active]), axis=0)[:, None]
        loadings[active, of_modality] = posterior.loadings.means * working.feature_scales * sizes

    deviations = samples.scores.std(axis=0) + TINY
    to_shared = single(slopes / deviations)
    reported = np.vstack([loadings, to_shared @ loadings]) / spreads
    shares = np.max([np.mean(reported[:, of_modality] ** 2, axis=1) for of_modality in columns], axis=0)
    ours, rng = unit_rows(reported), np.random.default_rng(0)
    peaked = are_peaked([loadings[:, of_modality] for of_modality in columns])
    sparse = any(LOADING_PRIORS[modality.loading_prior].chooses_axes for modality in pilot.modalities)

    def as_the_fit(half: Array) -> Array:
        if peaked and sparse:
            return single(varimax(half, _VARIMAX_STEPS).T) @ half
        # Cohorts and curves tell dense factors apart, as components cannot.
        return half if not peaked and (design.n_cohorts > 1 or design.waves) else _principal(half, structure)

    def cosines(rows: Mask) -> Array:
        half = _loadings_in(data[rows], loadings)
        half = np.vstack([as_the_fit(half), to_shared @ half])
        return np.abs(ours @ unit_rows(half / spreads).T).max(axis=1)

    kinds = np.unique(design.measured, axis=0, return_inverse=True)[1].ravel()
    firsts = [units.drawn(0.5, kinds, rng) for _ in range(_CUTS if data.size < _MANY_ENTRIES else 1)]
    by_half = list(in_parallel(cosines, firsts + [~first for first in firsts]))
    squares = np.multiply(by_half[: len(firsts)], by_half[len(firsts) :])
    seen = np.clip(np.mean(squares, axis=0, dtype=np.float64), TINY, 1)
    # Components see neither that peaked loadings are easier to find, nor how much a refit gains on them.
    kurtosis = n_features * np.sum(np.square(ours**2), axis=1)
    n_subjects = units.n_subjects * n_samples / len(design)
    terms = [seen / (1.0001 - seen), kurtosis + TINY, shares + TINY, np.full(len(seen), n_subjects)]
    return expit(_INTERCEPT + _SLOPES @ np.log(terms))


def unit_rows(matrix: Array) -> Array:
    return matrix / (np.linalg.norm(matrix, axis=1, keepdims=True) + TINY)


def _loadings_in(data: Array, loadings: Array) -> Array:
    """Return those of the leading components, on the axes that are nearest to ``loadings``.

    Centre the data.
    """
    data -= data.mean(axis=0)
    estimated = single(leading(data, len(loadings), 2)[1].T) @ data
    left, _, right = np.linalg.svd(loadings @ estimated.T, full_matrices=False)
    return left @ right @ estimated


def _principal(loadings: Array, structure: Mask) -> Array:
    """Turn the factors of the same modalities to their principal axes."""
    turned = loadings.copy()
    for _, factors in patterns(structure):
        block = loadings[factors]
        turned[factors] = np.linalg.eigh(block @ block.T)[1].T @ block
    return turned
