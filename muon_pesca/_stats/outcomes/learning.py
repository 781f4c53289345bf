"""Learning all models of an outcome, and predicting it in left-out and in new samples."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Index, Mask
from . import folds, models
from .columns import Everything, Modality, by_scores, features_alone, scaled_modality, with_bends
from .kinds import Target
from .learners import Fixed
from .models import NO_FOLD, Task, Weights
from .scaling import Samples, Scaling, linear, with_ones

#: Subjects in all, in a class or with an event. One must remain when two folds are left out.
FEWEST_SUBJECTS = 3
FEWEST_SAMPLES = 10
# The samples to learn from are held dense: as many as fit in so many entries, within these limits.
_MOST_ENTRIES, _LEARNT_LIMITS = 40_000_000, (500, 2000)


class Learnt(NamedTuple):
    """The features are those of all ``scalings``, one after the other."""

    scalings: dict[int, Scaling]
    #: The features that are the outcome itself.
    excluded: Mask
    uses_factors: bool
    #: For new samples, of the models "all" and "markers".
    weights: dict[str, Weights]
    #: Features x the outcome's columns: the weights of the markers. And how often each feature is one.
    panel: Array
    frequencies: Array
    #: Of every sample, by models that never saw it: "all", "markers", "adjust" and each modality's number.
    predictions: dict[str | int, Array]
    n_folds: int
    n_samples: int


def learn(
    samples: Samples,
    target: Target,
    labelled: Index,
    subjects: Index,
    fixed: Fixed,
    *,
    names: Sequence[str],
    n_markers: int,
    uses_factors: bool,
) -> Learnt:
    """Learn from the ``labelled`` rows, without features that repeat the outcome or have its ``names``."""
    everyone, fold = target[labelled], np.full(len(subjects), NO_FOLD)
    fold[labelled] = folds.dealt(subjects[labelled], everyone.strata)
    n_features = sum(len(features.names) for features in samples.modalities.values())
    rows = labelled[folds.capped(everyone.strata, np.clip(_MOST_ENTRIES // n_features, *_LEARNT_LIMITS))]
    modalities = {
        number: scaled_modality(samples, number, rows, target[rows], names)
        for number, features in samples.modalities.items()
        if features.measured[rows].any()
    }
    scalings = {number: modality.scaling for number, modality in modalities.items()}
    excluded = np.concatenate([modality.excluded for modality in modalities.values()])
    if not (uses_factors := uses_factors and not excluded.any()):
        samples = samples.without_scores()

    task = Task(target[rows], fixed[rows], fold[rows], everyone)
    everything, features = Everything(modalities, samples.scores[rows]), features_alone(modalities)
    full = models.full_models(task, everything.columns)
    fitted: dict[str | int, dict[int, Weights]] = {
        "all": {number: everything.weights(weights) for number, weights in full.items()},
        "markers": models.panel_models(task, features, n_markers),
    }
    for number, modality in modalities.items():
        fitted[number] = _alone(
            task, number, modality, everyone[samples.modalities[number].measured[labelled]]
        )
    if fixed.n_adjust:
        fitted["adjust"] = models.adjust_models(task)

    final = {name: fitted[name][NO_FOLD] for name in ("all", "markers")}
    # What the scores let one expect of the predictions, for a new batch.
    totals = _linear_predictors(final, samples, scalings, rows)
    return Learnt(
        scalings,
        excluded,
        uses_factors,
        {name: final[name] | {"expected": by_scores(samples.scores[rows], totals[name])} for name in final},
        np.vstack([final["markers"][block] for block in features.blocks]).astype(float),
        models.frequencies(task, features, n_markers, subjects[rows]),
        _left_out(fitted, samples, scalings, fixed.adjust, fold, target),
        len(np.unique(fold[labelled])),
        len(rows),
    )


def predict(
    weights: Mapping[str, Weights],
    samples: Samples,
    scalings: Mapping[int, Scaling],
    adjust: Array,
    new_batches: Sequence[Index],
) -> dict[str, Array]:
    """Return each model's link. A new batch, of unknown offsets, gets the mean that its scores suggest."""
    rows, links = samples.measured, {}
    for name, total in _linear_predictors(weights, samples, scalings, rows).items():
        link = np.full((len(adjust), total.shape[1]), np.nan)
        link[rows] = total
        for members in new_batches:
            expected = with_ones(samples.scores[members]) @ weights[name]["expected"]
            link[members] -= np.mean(link[members] - expected, axis=0)
        links[name] = link + weights[name]["intercept"] + adjust @ weights[name]["adjust"]
    return links


def _linear_predictors(
    weights: Mapping[str, Weights], samples: Samples, scalings: Mapping[int, Scaling], rows: Index
) -> dict[str, Array]:
    totals = {name: [np.zeros((0, len(model["intercept"])))] for name, model in weights.items()}
    for _, blocks in samples.columns(scalings, rows):
        for name, model in weights.items():
            totals[name].append(linear(model, blocks))
    return {name: np.vstack(chunks) for name, chunks in totals.items()}


def _alone(task: Task, number: int, modality: Modality, everyone: Target) -> dict[int, Weights]:
    """Learn from one modality, in the samples that have it. There is no model if they are too few."""
    task = task[modality.present]
    if len(task.folds) < FEWEST_SAMPLES or len(np.unique(task.folds)) < FEWEST_SUBJECTS:
        return {}
    by_fold = models.full_models(
        Task(task.target, task.fixed.nuisance, task.folds, everyone), with_bends(number, modality)
    )
    for weights in by_fold.values():
        del weights["adjust"]
    return by_fold


def _left_out(
    fitted: Mapping[str | int, Mapping[int, Weights]],
    samples: Samples,
    scalings: Mapping[int, Scaling],
    adjust: Array,
    fold: Index,
    target: Target,
) -> dict[str | int, Array]:
    predictions = {name: np.full((len(fold), target.width), np.nan) for name in fitted}
    for rows, blocks in samples.columns(scalings, samples.measured):
        blocks["adjust"] = adjust[rows]
        for number in np.unique(fold[rows]):
            within = fold[rows] == number
            columns = {name: block[within] for name, block in blocks.items()}
            for name, by_fold in fitted.items():
                # If none of a fold was learnt from, the last model has not seen it either.
                if weights := by_fold.get(number, by_fold.get(NO_FOLD)):
                    link = linear(weights, columns) + weights["intercept"]
                    predictions[name][rows[within]] = target.predictions(link)
    return predictions
