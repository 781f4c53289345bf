"""The samples that an outcome is learnt from, in memory, and the sets of columns that models are given."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import TINY, Array, Index, Mask, single
from .kinds import Target
from .leaks import copies_of
from .learners import Columns
from .scaling import Samples, Scaling, terms, with_ones

_EXCESS_LIMITS = (0.2, 4.0)


class Modality(NamedTuple):
    scaling: Scaling
    #: The features that are the outcome itself.
    excluded: Mask
    present: Mask
    values: Array
    bends: Array
    #: Per sample, the share of the features that is missing.
    lacking: Array


def scaled_modality(
    samples: Samples, number: int, rows: Index, target: Target, names: Sequence[str]
) -> Modality:
    """Learn how to scale a modality's features. Nothing here uses the outcome, but to find its copies."""
    features = samples.modalities[number]
    raw, present = features.read(rows, features.names), features.measured[rows]
    excluded = copies_of(target, raw) | features.names.str.casefold().isin(
        [name.casefold() for name in names]
    )
    floor = np.full(raw.shape[1], np.nan)
    if features.informative_gaps:
        floor = np.fmin.reduce(raw, axis=0).astype(float)
    values = np.where(np.isnan(raw[present]), single(floor), raw[present])
    shapes = _shapes(values)
    values = terms(values, *shapes)
    seen = ~np.isnan(values)
    counts = np.maximum(seen.sum(axis=0), 1)
    center = np.nansum(values, axis=0, dtype=float) / counts
    values = np.where(seen, values - single(center), 0)
    before = np.sum(values**2, axis=0)
    covariates, effects = samples.covariates[rows], np.zeros((0, len(center)))
    if covariates.shape[1]:
        # Beside the scores, which may differ between batches for a biological reason.
        predictors = np.hstack([covariates, _unit(samples.scores[rows])[0]])[present]
        means, n = predictors.mean(axis=0), covariates.shape[1]
        precisions = np.where(np.arange(predictors.shape[1]) < n, 1e-6, 1 + 0.1 * (predictors.shape[1] - n))
        effects = _ridge(predictors - means, values, precisions)[:n]
        center -= means[:n] @ effects
        values -= seen * single((covariates[present] - means[:n]) @ effects)
    squares = np.sum(values**2, axis=0, dtype=float)
    usable = (squares > 1e-6 * before) & (squares > 1e-10 * counts) & ~np.tile(excluded, 2)
    gain = usable * np.sqrt(counts / np.maximum(squares, TINY))
    scaling = Scaling(features.names, floor, *shapes, center, gain, effects)
    return Modality(scaling, excluded, present, *scaling(raw, present, covariates))


def _shapes(values: Array) -> tuple[Array, Array, Array]:
    """Return each feature's median, its mean distance from that, and the width ``2 / excess kurtosis``."""
    counts = np.maximum(np.sum(~np.isnan(values), axis=0), 1)
    median = np.nan_to_num(np.sort(values, axis=0)[(counts - 1) // 2, np.arange(len(counts))])
    distance = np.nansum(np.abs(values - median), axis=0, dtype=float) / counts
    distance[distance == 0] = 1
    unit = (values - median) / single(distance)
    squares = np.nan_to_num(unit - single(np.nansum(unit, axis=0) / counts)) ** 2
    kurtosis = counts * np.sum(squares**2, axis=0) / np.maximum(np.sum(squares, axis=0) ** 2, TINY)
    return median.astype(float), distance, 2 / np.clip(kurtosis - 3, *_EXCESS_LIMITS)


def features_alone(modalities: Mapping[int, Modality]) -> Columns:
    return Columns.of({f"features_{number}": modality.values for number, modality in modalities.items()})


def with_bends(number: int, modality: Modality) -> Columns:
    """Return the columns of one modality, in the samples that have it."""
    rows = modality.present
    return Columns.of(
        {f"features_{number}": modality.values[rows]}, {f"bends_{number}": modality.bends[rows]}
    )


class Everything:
    """The factors and all features, where what a sample lacks is filled in from its scores."""

    def __init__(self, modalities: Mapping[int, Modality], scores: Array) -> None:
        unit, self._center, self._gain = _unit(scores)
        self._loadings, blocks = {}, {}
        for number, modality in modalities.items():
            loadings = _ridge(unit[modality.present], modality.values[modality.present], 1.0 + unit.shape[1])
            self._loadings[number] = single(_for_raw_scores(loadings, self._center, self._gain))
            blocks[f"features_{number}"] = modality.values
            if modality.lacking.any():
                blocks[f"features_{number}"] = (
                    modality.values
                    + single(modality.lacking[:, None] * with_ones(scores)) @ self._loadings[number]
                )
        bends = {f"bends_{number}": modality.bends for number, modality in modalities.items()}
        self.columns = Columns.of({"scores": unit, **blocks}, bends, {"scores": scores.std(axis=0)})

    def weights(self, learnt: dict[str, Array]) -> dict[str, Array]:
        """Return a model's weights for the blocks of ``Samples.columns``."""
        by_score = self._gain[:, None] * learnt["scores"]
        filled = {
            f"lacking_{n}": loadings @ learnt[f"features_{n}"] for n, loadings in self._loadings.items()
        }
        return (
            learnt | filled | {"scores": by_score, "intercept": learnt["intercept"] - self._center @ by_score}
        )


def by_scores(scores: Array, values: Array) -> Array:
    """Return the weights of the scores and of a constant that best give these values."""
    unit, center, gain = _unit(scores)
    weights = _for_raw_scores(_ridge(unit, values, 1.0), center, gain)
    weights[-1] += values.mean(axis=0)
    return weights


def _for_raw_scores(weights: Array, center: Array, gain: Array) -> Array:
    return np.vstack([gain[:, None] * weights, -(center * gain) @ weights])


def _unit(scores: Array) -> tuple[Array, Array, Array]:
    center, deviation = scores.mean(axis=0), scores.std(axis=0)
    gain = (deviation > 1e-6 * deviation.max(initial=0)) / np.maximum(deviation, TINY)
    return (scores - center) * gain, center, gain


def _ridge(columns: Array, values: Array, precisions: Array | float) -> Array:
    gram = columns.T @ columns + precisions * np.eye(columns.shape[1])
    return single(np.linalg.solve(gram, columns.T)) @ values
