"""Learning all models of an outcome, and predicting it in left-out and in new samples."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Index, Mask
from . import folds, models
from .columns import Everything, Modality, by_scores, features_alone, scaled_modality
from .confounding import centred
from .folds import NO_FOLD
from .kinds import Target
from .learners import Columns, Fixed
from .models import Task, Weights
from .scaling import Samples, Scaling, blocks_of, chunks, linear, with_ones

#: Subjects in all, in a class or with an event. One must remain when two folds are left out.
FEWEST_SUBJECTS = 3
FEWEST_SAMPLES = 10
#: Added to a modality's number, that of its features as the panel reads them, if it reads them otherwise.
FOR_PANEL = 1000
# The samples to learn from are held dense: as many as fit in so many entries, within these limits.
_MOST_ENTRIES, _LEARNT_LIMITS = 40_000_000, (500, 2000)


class Learnt(NamedTuple):
    """The features are those of the modalities' ``scalings``, one after the other."""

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


class Plan(NamedTuple):
    """How an outcome is learnt and scored. The arrays have a row per sample, but for the first."""

    #: The rows that have an outcome and data, in an order that their names decide.
    labelled: Index
    #: What is left out whole, and counts once.
    subjects: Index
    #: ``NO_FOLD`` for a sample without an outcome.
    folds: Index
    #: By fold, the inner folds of the ``labelled`` rows.
    splits: Mapping[int, Index]
    #: Samples are compared within these alone.
    batches: Index


def learnt_from(strata: Index, n_features: int) -> Mask:
    """Mark the labelled samples that are held in memory."""
    return folds.capped(strata, np.clip(_MOST_ENTRIES // n_features, *_LEARNT_LIMITS))


def learn(
    samples: Samples,
    target: Target,
    plan: Plan,
    kept: Mask,
    fixed: Fixed,
    *,
    names: Sequence[str],
    n_markers: int,
    factors: Mask | None,
) -> Learnt:
    """Learn from the ``kept`` labelled rows, without features that repeat the outcome or have its ``names``.

    ``factors`` marks those that may predict. With None, the scores are not used for anything else either.
    """
    rows, everyone = plan.labelled[kept], target[plan.labelled]
    modalities = {
        number: scaled_modality(samples, number, rows, target[rows], names)
        for number, features in samples.modalities.items()
        if features.measured[rows].any()
    }
    scalings = {number: modality.scaling for number, modality in modalities.items()}
    whole = {number: modality for number, modality in modalities.items() if number < FOR_PANEL}
    for_panel = [FOR_PANEL + number if FOR_PANEL + number in modalities else number for number in whole]
    excluded = np.concatenate([modality.excluded for modality in whole.values()])
    for number, other in zip(whole, for_panel, strict=True):
        modalities[other].values[:, whole[number].excluded] = 0
    if not (uses_factors := factors is not None and not excluded.any()):
        samples, factors = samples.without_scores(), np.zeros(0, dtype=bool)

    splits = {fold: inner[kept] for fold, inner in plan.splits.items()}
    task = Task(target[rows], fixed[rows], splits, plan.batches[rows], everyone)
    features = features_alone({number: modalities[number] for number in for_panel})
    fitted: dict[str | int, dict[int, Weights]] = {
        "all": _together(task, Everything(whole, samples.scores[rows] * factors)),
        "markers": models.panel_models(task, features, n_markers),
    }
    for number, modality in whole.items():
        fitted[number] = _alone(
            task, number, modality, everyone[samples.modalities[number].measured[plan.labelled]]
        )
    if fixed.n_adjust:
        fitted["adjust"] = models.adjust_models(task)

    def in_memory(chunk: slice) -> tuple[Index, dict[str, Array]]:
        scaled = {n: (modality.values[chunk], modality.lacking[chunk]) for n, modality in modalities.items()}
        return rows[chunk], blocks_of(samples.scores[rows[chunk]], scalings, scaled)

    final = {name: fitted[name][NO_FOLD] for name in ("all", "markers")}
    # What the scores let one expect of the predictions, for a new batch.
    totals = _linear_predictors(final, [in_memory(slice(None))])
    everything = chain(
        map(in_memory, chunks(len(rows), features.width)),
        samples.columns(scalings, np.setdiff1d(samples.measured, rows)),
    )
    links = _left_out(fitted, everything, fixed.adjust, plan.folds, target.width)
    return Learnt(
        scalings,
        excluded,
        uses_factors,
        {name: final[name] | {"expected": by_scores(samples.scores[rows], totals[name])} for name in final},
        np.vstack([final["markers"][block] for block in features.blocks]).astype(float),
        models.frequencies(task, features, n_markers, plan.subjects[rows]),
        {name: target.predictions(centred(link, plan.batches)) for name, link in links.items()},
    )


def predict(
    weights: Mapping[str, Weights],
    samples: Samples,
    scalings: Mapping[int, Scaling],
    adjust: Array,
    new_batches: Sequence[tuple[Index, float]],
) -> dict[str, Array]:
    """Return each model's link.

    A new batch moves to the mean that its scores suggest, by its technical share.
    """
    rows, links = samples.measured, {}
    for name, total in _linear_predictors(weights, samples.columns(scalings, rows)).items():
        link = np.full((len(adjust), total.shape[1]), np.nan)
        link[rows] = total
        for members, share in new_batches:
            expected = with_ones(samples.scores[members]) @ weights[name]["expected"]
            link[members] -= share * np.mean(link[members] - expected, axis=0)
        links[name] = link + weights[name]["intercept"] + adjust @ weights[name]["adjust"]
    return links


def _linear_predictors(
    weights: Mapping[str, Weights], columns: Iterable[tuple[Index, dict[str, Array]]]
) -> dict[str, Array]:
    totals = {name: [np.zeros((0, len(model["intercept"])))] for name, model in weights.items()}
    for _, blocks in columns:
        for name, model in weights.items():
            totals[name].append(linear(model, blocks))
    return {name: np.vstack(parts) for name, parts in totals.items()}


def _together(task: Task, everything: Everything) -> dict[int, Weights]:
    by_fold = models.full_models(task, everything.columns)
    return {fold: everything.weights(weights) for fold, weights in by_fold.items()}


def _alone(task: Task, number: int, modality: Modality, everyone: Target) -> dict[int, Weights]:
    """Learn from one modality, in the samples that have it. There is no model if they are too few."""
    task = replace(task, fixed=task.fixed.nuisance, everyone=everyone)[modality.present]
    if modality.present.sum() < FEWEST_SAMPLES or len(np.unique(task.splits[NO_FOLD])) < FEWEST_SUBJECTS:
        return {}
    values = modality.values if modality.present.all() else modality.values[modality.present]
    by_fold = models.full_models(task, Columns({f"features_{number}": values}))
    for weights in by_fold.values():
        del weights["adjust"]
    return by_fold


def _left_out(
    fitted: Mapping[str | int, Mapping[int, Weights]],
    columns: Iterable[tuple[Index, dict[str, Array]]],
    adjust: Array,
    fold: Index,
    width: int,
) -> dict[str | int, Array]:
    links = {name: np.full((len(fold), width), np.nan) for name in fitted}
    for rows, blocks in columns:
        blocks["adjust"] = adjust[rows]
        for number in np.unique(fold[rows]):
            within = fold[rows] == number
            of_fold = {name: block[within] for name, block in blocks.items()}
            for name, by_fold in fitted.items():
                if weights := by_fold.get(number):
                    links[name][rows[within]] = linear(weights, of_fold) + weights["intercept"]
    return links
