"""The samples that an outcome is learnt from, in memory, and the sets of columns that models are given."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import TINY, Array, Index, Mask, single, strips
from .kinds import Target
from .leaks import copies_of
from .learners import Columns
from .scaling import REACH, Samples, Scaling, chunks, with_ones

_EXCESS_LIMITS = (0.2, 4.0)


class Modality(NamedTuple):
    scaling: Scaling
    #: The features that are the outcome itself.
    excluded: Mask
    present: Mask
    values: Array
    #: Per sample, the share of the features that is missing.
    lacking: Array


def scaled_modality(
    samples: Samples, number: int, rows: Index, target: Target, names: Sequence[str]
) -> Modality:
    """Learn how to scale a modality's features. Nothing here uses the outcome, but to find its copies."""
    features = samples.modalities[number]
    covariates = samples.covariates[rows] * features.covariates
    values, present = np.empty((len(rows), len(features.names)), np.float32), features.measured[rows]
    for chunk in chunks(*values.shape):
        values[chunk] = features.read(rows[chunk], features.names)
    excluded = features.names.str.casefold().isin([name.casefold() for name in names])
    # Beside the scores, which may differ between batches for a biological reason.
    predictors = np.hstack([covariates, _unit(samples.scores[rows])[0]])[present]
    means, n = predictors.mean(axis=0), covariates.shape[1]
    precisions = np.where(np.arange(predictors.shape[1]) < n, 1e-6, 1 + 0.1 * (predictors.shape[1] - n))
    to_effects = _ridge(predictors - means, precisions)[:n]
    parts, lacking = [], np.where(present, 0.0, values.shape[1])
    for strip in strips(values.T):
        raw = values[present, strip]
        excluded[strip] |= copies_of(target[present], raw)
        floor = np.full(raw.shape[1], np.nan)
        if features.informative_gaps:
            floor = np.fmin.reduce(raw, axis=0).astype(float)
            raw = np.where(np.isnan(raw), single(floor), raw)
        seen = ~np.isnan(raw)
        counts = np.maximum(seen.sum(axis=0), 1)
        terms, shapes = _terms(raw, seen, counts)
        center = np.sum(terms, axis=0, dtype=float) / counts
        terms = seen * (terms - single(center))
        before, effects = _squares(terms), to_effects @ terms
        if n:
            center -= means[:n] @ effects
            terms -= seen * (single(covariates[present] - means[:n]) @ effects)
        squares = _squares(terms)
        usable = (squares > 1e-6 * before) & (squares > 1e-10 * counts) & ~excluded[strip]
        gain = usable * np.sqrt(counts / np.maximum(squares, TINY))
        values[present, strip] = (terms * single(gain)).clip(-REACH, REACH)
        lacking[present] += raw.shape[1] - seen.sum(axis=1)
        parts.append((floor, *shapes, center, gain, effects))
    values[~present] = 0
    scaling = Scaling(features.names, *(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))
    return Modality(scaling, excluded, present, values, lacking / values.shape[1])


def _terms(values: Array, seen: Mask, counts: Array) -> tuple[Array, tuple[Array, Array, Array]]:
    """Return the terms, or 0; and each median, mean distance from it, and width ``2 / excess kurtosis``."""
    median = np.nan_to_num(np.sort(values.T)[np.arange(len(counts)), (counts - 1) // 2])
    unit = np.where(seen, values - median, 0)
    distance = np.sum(np.abs(unit), axis=0, dtype=float) / counts
    distance[distance == 0] = 1
    unit /= single(distance)
    squares = (seen * (unit - single(unit.sum(axis=0) / counts))) ** 2
    kurtosis = counts * _squares(squares) / np.maximum(np.sum(squares, axis=0) ** 2, TINY)
    width = 2 / np.clip(kurtosis - 3, *_EXCESS_LIMITS)
    return np.arcsinh(unit / single(width)), (median.astype(float), distance, width)


def _squares(values: Array) -> Array:
    return np.einsum("ij,ij->j", values, values).astype(float)


def features_alone(modalities: Mapping[int, Modality]) -> Columns:
    return Columns({f"features_{number}": modality.values for number, modality in modalities.items()})


class Everything:
    """The factors and all features, where what a sample lacks is filled in from its scores."""

    def __init__(self, modalities: Mapping[int, Modality], scores: Array) -> None:
        unit, self._center, self._gain = _unit(scores)
        self._to_loadings, blocks = {}, {"scores": single(unit)}
        for number, modality in modalities.items():
            to_loadings = _ridge(unit * modality.present[:, None], 1.0 + unit.shape[1])
            self._to_loadings[number] = single(_for_raw_scores(to_loadings, self._center, self._gain))
            filled = modality.values
            if modality.lacking.any():
                by_sample = single(modality.lacking[:, None] * with_ones(scores))
                filled = np.linalg.multi_dot([by_sample, self._to_loadings[number], modality.values])
                filled += modality.values
            blocks[f"features_{number}"] = filled
        self._modalities = modalities
        self.columns = Columns(blocks, scores.std(axis=0))

    def weights(self, learnt: dict[str, Array]) -> dict[str, Array]:
        """Return a model's weights for the blocks of ``Samples.columns``."""
        by_score = self._gain[:, None] * learnt["scores"]
        filled = {
            f"lacking_{n}": self._to_loadings[n] @ (modality.values @ learnt[f"features_{n}"])
            for n, modality in self._modalities.items()
        }
        return (
            learnt | filled | {"scores": by_score, "intercept": learnt["intercept"] - self._center @ by_score}
        )


def by_scores(scores: Array, values: Array) -> Array:
    """Return the weights of the scores and of a constant that best give these values."""
    unit, center, gain = _unit(scores)
    weights = _for_raw_scores(_ridge(unit, 1.0) @ single(values), center, gain)
    weights[-1] += values.mean(axis=0)
    return weights


def _for_raw_scores(weights: Array, center: Array, gain: Array) -> Array:
    return np.vstack([gain[:, None] * weights, -(center * gain) @ weights])


def _unit(scores: Array) -> tuple[Array, Array, Array]:
    center, deviation = scores.mean(axis=0), scores.std(axis=0)
    gain = (deviation > 1e-6 * deviation.max(initial=0)) / np.maximum(deviation, TINY)
    return (scores - center) * gain, center, gain


def _ridge(columns: Array, precisions: Array | float) -> Array:
    """Times a response, this gives its coefficients."""
    gram = columns.T @ columns + precisions * np.eye(columns.shape[1])
    return single(np.linalg.solve(gram, columns.T))
