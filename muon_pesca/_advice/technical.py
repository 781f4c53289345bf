"""Factors that follow how the samples were measured: their depth, their amount or their batch.

Real programmes go with depth too, as large cells do. But depth moves each feature by what its abundance
dictates, and a programme picks its features. So the loadings tell the two apart.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._core.arrays import TINY, Array, Mask, indicators
from .._core.result import Result
from .._core.spectrum import basis_of
from .._messages import decide, option, some
from .._study import FitInput, modalities_of
from .._study.technical import batch_columns
from .excerpt import Excerpt, means
from .levels import FEWEST_FEATURES, sample_levels

_FEWEST_SAMPLES = 10
# Shares of variance: of the scores that a measure explains, and of the loadings that abundance explains.
_FOLLOWS = 0.5
# Batches may differ in biology, so they must explain more.
_BETWEEN_BATCHES = 2 / 3
# Scores that follow a measure this closely among the high ones, and among the low ones, are that measure.
_WITHIN_HALVES = 0.64
# Among fewer yes-or-no features, such as mutations or symptoms, their number is the trait itself.
_FEWEST_DISCRETE = 100
_DEGREE = 3


def technical_causes(read: FitInput, result: Result, excerpts: Sequence[Excerpt]) -> list[str]:
    """Return what each factor follows, or "" if it is not technical. Log those that are."""
    names = [modality.name for modality in read.problem.modalities]
    shares = np.maximum(result.variance_explained, TINY) * result.listed
    causes = np.full(shares.shape, "", dtype=object)
    is_programme = np.zeros(len(shares), dtype=bool)
    for excerpt in excerpts:
        if len(excerpt.samples) >= _FEWEST_SAMPLES and excerpt.loadings.any():
            by_abundance, place = _by_abundance(excerpt), names.index(excerpt.name)
            causes[:, place] = _causes_in(excerpt, read, by_abundance > _FOLLOWS)
            picks_features = (by_abundance < _FOLLOWS / 2) & (shares[:, place] > 0)
            is_programme |= picks_features & (causes[:, place] == "")
    # What is plainly a programme in one of its modalities is no artefact of another.
    affected = shares * (causes != "") * ~is_programme[:, None]
    mostly = 2 * affected.sum(axis=1) > shares.sum(axis=1)
    follows = [
        f"{causes[factor, place]} in {names[place]!r}" if mostly[factor] else ""
        for factor, place in enumerate(affected.argmax(axis=1))
    ]
    ways_out = {}
    for name, labels in batch_columns(read.study).items():
        cause = f"the batches in {name!r}"
        ways_out[cause] = f"To remove their effect, pass {option('batches', name)}."
        for factor in _between_batches(labels.cat.codes.to_numpy(), read, result):
            follows[factor] = cause
    for cause in filter(None, dict.fromkeys(follows)):
        factors = [f"Factor{number + 1}" for number, other in enumerate(follows) if other == cause]
        decide(
            f"Taken as technical, and so neither reliable nor used for subtypes: {some(factors)}, for "
            f"following {cause}.",
            ways_out.get(cause, "Check whether that is biology here."),
        )
    return follows


def _causes_in(excerpt: Excerpt, read: FitInput, by_abundance: Mask) -> list[str]:
    """Return, per factor, the measure of this modality that it follows best, or ""."""
    scores, design = excerpt.scores, read.problem.design[excerpt.rows]
    regression = design.regression(np.ones(len(scores), dtype=bool))
    scores = regression.residuals(scores.astype(np.float64))
    active = excerpt.loadings.any(axis=0)
    best, causes = np.zeros(scores.shape[1]), np.full(scores.shape[1], "", dtype=object)
    for cause, measure, from_values in _measures(excerpt, read):
        measure = regression.residuals(np.nan_to_num(measure)[:, None].astype(np.float64))[:, 0]
        if measure.std() < 1e-6:
            continue
        explained = _explained(scores, _powers(measure))
        # The axes that a sparse prior chooses can spread a measure over several factors.
        jointly = np.zeros(len(best))
        if (suspects := np.flatnonzero(active & by_abundance)).size > 1:
            whole = _explained(measure[:, None], scores[:, suspects])[0]
            for factor in suspects:
                rest = _explained(measure[:, None], scores[:, suspects[suspects != factor]])[0]
                jointly[factor] = min((whole - rest) / max(1 - rest, TINY), whole)
        strength = np.where(by_abundance, np.maximum(explained, jointly), 0)
        if not from_values:
            strength = np.where(_within_halves(scores, measure) > _WITHIN_HALVES, explained, strength)
        better = active & (strength > np.maximum(best, _FOLLOWS))
        best[better], causes[better] = strength[better], cause
    return causes.tolist()


def _measures(excerpt: Excerpt, read: FitInput) -> Iterator[tuple[str, Array, bool]]:
    """Yield a name, a value per sample, and whether any programme that raises many features would move it."""
    modality, rows = read.study.modalities[excerpt.name], excerpt.rows
    if modality.log_size is not None:
        yield "the depth", modality.log_size[rows], False
    if modality.levels is not None:
        yield "the amount of material", modality.levels[rows], False
    if excerpt.mean_trials.std() > 0:
        yield "the coverage", np.log(excerpt.mean_trials + TINY), False
    cells = modalities_of(read.study.data)[excerpt.name].obs.get("n_cells")
    if cells is not None and cells.dtype.kind in "iuf":
        yield "the number of cells", np.log1p(cells.reindex(excerpt.samples).clip(0).to_numpy(float)), False
    discrete = not excerpt.likelihood.identity_link and not excerpt.likelihood.has_depth
    fewest = _FEWEST_DISCRETE if discrete or _is_whole(excerpt.values) else FEWEST_FEATURES
    if excerpt.values.shape[1] >= fewest and excerpt.likelihood.name != "ordinal":
        if (detected := _detected(excerpt)).mean() < 0.98:
            yield "the number of features detected", np.log1p(detected.sum(axis=1)), True
            yield "the number of features detected", np.log1p(excerpt.n_nonzero), True
        if (levels := sample_levels(excerpt)) is not None:
            yield "the samples' means", levels, True


def _is_whole(values: Array) -> bool:
    return not np.any(values % 1 > 0)


def _detected(excerpt: Excerpt) -> Array:
    """Mark the values that are neither missing nor at their feature's floor."""
    floor = excerpt.at_floor
    return excerpt.observed & ~(floor & (floor.sum(axis=0) > 1))


def _by_abundance(excerpt: Excerpt) -> Array:
    """Return the share of each factor's squared loadings that the features' abundance explains."""
    values, loadings = excerpt.values, excerpt.loadings
    if len(loadings) < FEWEST_FEATURES:
        return np.zeros(loadings.shape[1])
    if excerpt.likelihood.identity_link:
        loadings = loadings / (np.sqrt(means(excerpt.deviations**2, excerpt.observed))[:, None] + TINY)
    elif excerpt.likelihood.has_depth:
        # What all features have in common could as well be in the size factors.
        loadings = loadings - loadings.mean(axis=0)
    ranks = pd.Series(means(values, excerpt.observed)).rank(pct=True).to_numpy()
    basis = basis_of(np.hstack([_powers(ranks), _powers(_detected(excerpt).mean(axis=0))]))
    return _adjusted(loadings, basis, len(loadings))


def _between_batches(codes: Array, read: FitInput, result: Result) -> Iterator[int]:
    design = read.problem.design
    for factor, informed in enumerate(design.informed(result.listed).T):
        rows = informed & (codes >= 0)
        levels, batches = np.unique(codes[rows], return_inverse=True)
        # A subject's samples in one batch count once.
        n_units = len(np.unique(np.column_stack([design.subjects[rows], batches]), axis=0))
        if n_units < max(_FEWEST_SAMPLES, 2 * len(levels)):
            continue
        scores = result.scores[rows, factor] - result.scores[rows, factor].mean()
        between = np.sum((indicators(batches, len(levels)).T @ scores) ** 2 / np.bincount(batches))
        left = (1 - between / (scores @ scores + TINY)) * (n_units - 1) / (n_units - len(levels))
        if 1 - left > _BETWEEN_BATCHES:
            yield factor


def _within_halves(scores: Array, measure: Array) -> Array:
    """Return the lesser squared correlation, among the samples with low scores and among the others."""
    halves = np.array_split(np.argsort(scores, axis=0), 2)
    low, high = (_correlations(np.take_along_axis(scores, half, 0), measure[half]) for half in halves)
    return np.where(low * high > 0, np.minimum(low**2, high**2), 0)


def _correlations(first: Array, second: Array) -> Array:
    """Column by column; 0 for a constant."""
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    lengths = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return np.sum(first * second, axis=0) / np.where(lengths > 0, lengths, np.inf)


def _powers(values: Array) -> Array:
    return np.vander((values - values.mean()) / (values.std() + TINY), _DEGREE + 1)


def _explained(responses: Array, columns: Array) -> Array:
    """Return the adjusted R² of centred responses."""
    return _adjusted(responses, basis_of(columns - columns.mean(axis=0)), len(responses) - 1)


def _adjusted(responses: Array, basis: Array, freedom: int) -> Array:
    left = 1 - np.sum((basis.T @ responses) ** 2, axis=0) / (np.sum(responses**2, axis=0) + TINY)
    return 1 - left * freedom / max(freedom - basis.shape[1], 1)
