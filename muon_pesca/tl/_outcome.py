"""Predicting an outcome."""

from collections.abc import Iterable, Mapping
from numbers import Integral

import numpy as np
import pandas as pd

from .. import _model, _study
from .._core.arrays import Array, Index, Mask
from .._messages import quote, some, warn
from .._model import Data, Stored
from .._model.choice import shuffled
from .._model.outcomes import MODELS, Outcome, write_outcome
from .._stats.outcomes import folds, models
from .._stats.outcomes.applying import performance, projected
from .._stats.outcomes.copies import copies_of
from .._stats.outcomes.features import Samples, linear, samples_of
from .._stats.outcomes.kinds import Target
from .._stats.outcomes.learners import Columns, Fixed
from .._stats.outcomes.models import NONE, Task, Weights
from .._stats.outcomes.study import Everything, Modality, by_scores, features_alone, read_modality, with_bends
from .._study.targets import FEWEST_SAMPLES, FEWEST_SUBJECTS, adjust_coding, adjust_values, new_outcome

__all__ = ["outcome", "projected"]

# The samples to learn from are held dense: as many as fit in so many entries, within these limits.
_MOST_ENTRIES, _LEARNT_LIMITS = 40_000_000, (500, 2000)
# Any two samples meet twice, as each helps to predict the other. That can double the variance of a score.
_FOLD_INFLATION = 2.0
_DETERMINED = 0.02


def outcome(
    data: Data,
    name: str,
    *,
    survival: tuple[str, str] | None = None,
    adjust: str | Iterable[str] | None = None,
    n_markers: int = 10,
    key: str = "pesca",
) -> pd.DataFrame:
    """Learn to predict classes, a number or survival, and say how well that works in left-out subjects.

    The model adds up the factors and all fitted features, and samples may lack modalities. A short
    panel of markers is learnt beside it. Whatever uses the outcome, from choosing markers to calibrating, is
    repeated without each fold of the fit's ``subjects``. The fit's covariates, cohorts and batches are
    taken out of the features, and predict nothing unless ``adjust`` names them.

    A feature that is the outcome itself is left out with a warning, and so are the factors, which contain
    it. Of very many samples, up to 2,000 are learnt from, and all are predicted.

    Parameters
    ----------
    data
        A fitted or projected object.
    name
        A column of ``obs`` or of a modality's ``obs``. Categories, text and any two values are classes.
        Samples without a value are predicted too. With ``survival``, any name.
    survival
        A column of times, and one that is true where the event took place and false where it is censored.
    adjust
        Columns that are known without the omics, such as age and sex. They join the full model, and the
        markers are chosen for what they add to them. A missing value counts as the average.
    n_markers
        The most features in the panel.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    The rows ``"all"``, ``"markers"``, one for each modality alone in the samples that have it, and
    ``"adjust"`` for those columns alone. ``low`` to ``high`` is the 95% interval, and ``metric`` is

    ``auc``
        For classes: the area under the ROC curve, averaged over each class against the rest. Chance is 0.5.
    ``r2``
        For a number: the share of its variance that is predicted. Chance is 0.
    ``concordance``
        For survival: Harrell's C. Chance is 0.5.

    The models are stored for ``get.outcome``, ``get.markers``, ``pl.outcome``, :func:`project` and
    :func:`validate`, in ``uns[key]["outcomes"]`` and ``obsm["pesca_outcomes"]``, beside those of other names.

    Examples
    --------
    >>> mdata = pesca.datasets.simulate()
    >>> pesca.tl.fit(mdata)
    >>> mdata.obs["ill"] = mdata.obsm["X_pesca"][:, 0] > 0
    >>> table = pesca.tl.outcome(mdata, "ill")
    """
    stored = _model.read(data, key)
    _model.check_writable(data, key)
    if not isinstance(name, str):
        raise TypeError(f"name must be that of one column of obs, not a {type(name).__name__}.")
    if isinstance(n_markers, bool) or not isinstance(n_markers, Integral) or n_markers < 1:
        raise ValueError(f"n_markers must be a whole number of at least 1, not {quote(n_markers)}.")
    subjects = folds.subjects_of(stored)
    truth, classes = new_outcome(data, name, survival, stored.observed, subjects)
    columns = [name] if survival is None else list(survival)
    order = shuffled(data.obs_names)
    known = order[(truth.known & stored.observed)[order]]
    coding = adjust_coding(
        data, _study.as_names("adjust", () if adjust is None else adjust), truth.known & stored.observed
    )
    adjusted, nuisance = adjust_values(data, coding), _nuisance(stored)
    _check_apart(name, truth[known], coding, adjusted[known], nuisance[known], stored)
    subjects, follows_outcome = _neighbours_together(stored, truth, known, subjects)

    samples = samples_of(stored)
    fold = np.full(data.n_obs, NONE)
    fold[known] = folds.dealt(subjects[known], truth[known].strata)
    n_features = sum(len(own.features) for own in samples.modalities.values())
    learnt = known[folds.capped(truth[known].strata, np.clip(_MOST_ENTRIES // n_features, *_LEARNT_LIMITS))]
    spellings = [*columns, *(column.partition(":")[2] for column in columns if ":" in column)]
    modalities = {
        number: read_modality(samples, number, learnt, truth[learnt], spellings)
        for number in sorted(samples.modalities, key=stored.modalities.__getitem__)
        if samples.modalities[number].coverage[learnt].any()
    }
    excluded = _listed(stored, modalities, np.concatenate([own.excluded for own in modalities.values()]))
    if len(excluded):
        warn(
            f"The outcome {name!r} is itself among the fitted features, by name or by its values: "
            f"{some(excluded['feature'])} in {some(excluded['modality'].unique())}. It is predicted without "
            "these, and without the factors, which contain them."
        )
    uses_factors = not len(excluded) and not follows_outcome
    if not uses_factors:
        samples = samples._replace(scores=samples.scores[:, :0])

    task = Task(
        truth[learnt], Fixed(np.hstack([adjusted, nuisance])[learnt], len(coding)), fold[learnt], truth[known]
    )
    everything, features = Everything(modalities, samples.scores[learnt]), features_alone(modalities)
    fitted = {
        "all": {
            own: everything.weights(weights)
            for own, weights in models.full_models(task, everything.columns).items()
        },
        "markers": models.panel_models(task, features, int(n_markers)),
    }
    scored = dict.fromkeys(MODELS, known)
    for number, modality in enumerate(stored.modalities):
        label = f"modality {modality}" if modality in (*MODELS, "adjust") else modality
        scored[label] = known[stored.coverage[known, number] > 0]
        if number in modalities:
            fitted[label] = _alone(task, number, modalities[number], truth[scored[label]])
    if len(coding):
        fitted["adjust"], scored["adjust"] = models.adjust_models(task), known

    values = _left_out(fitted, samples, modalities, adjusted, fold, stored.observed, truth)
    table = pd.DataFrame(
        [
            performance(
                truth, values.get(label, values["all"] * np.nan), subjects, rows, inflation=_FOLD_INFLATION
            )
            for label, rows in scored.items()
        ],
        index=pd.Index(list(scored), dtype=str),
    )
    often = models.frequencies(task, features, int(n_markers), subjects[learnt])
    result = Outcome(
        name=name,
        kind=truth.kind,
        columns=np.array(columns, dtype=object),
        classes=classes,
        performance=table,
        markers=_markers(stored, modalities, features, fitted["markers"][NONE], often, classes),
        adjust=coding,
        excluded=excluded,
        uses_factors=uses_factors,
        n_folds=len(np.unique(fold[known])),
        n_subjects=len(np.unique(subjects[known])),
        n_learnt=len(learnt),
        scalings={
            str(number): own.scaling._asdict() | {"features": own.scaling.features.to_numpy(dtype=object)}
            for number, own in modalities.items()
        },
        weights=_kept(fitted, samples, modalities, learnt),
        learnt_in_query=stored.projected,
    )
    write_outcome(stored, result, [values[model] for model in MODELS])
    return table.drop(columns="n")


def _nuisance(stored: Stored) -> Array:
    """Return a constant and the fit's covariates, among which a query's own cohorts and batches are not."""
    columns = [np.ones((stored.data.n_obs, 1)), stored.covariates]
    for name in stored.designs.labels if stored.projected else ():
        columns.append(pd.get_dummies(_study.obs_column(stored.data, name)))
    return np.hstack(columns, dtype=float)


def _check_apart(
    name: str, truth: Target, coding: pd.DataFrame, adjusted: Array, nuisance: Array, stored: Stored
) -> None:
    repeats = copies_of(truth, adjusted) | (coding["covariate"] == name).to_numpy()
    if repeats.any():
        raise ValueError(
            f"Cannot adjust for {some(coding['covariate'][repeats].unique())}, which repeats the outcome "
            f"{name!r}. Leave it out of adjust."
        )
    working = truth.working()
    if (Fixed(nuisance, 0).residuals(working).var(axis=0) < _DETERMINED * working.var(axis=0)).any():
        raise ValueError(
            f"The outcome {name!r}, or a class of it, follows from the fit's covariates or cohorts "
            f"({some(stored.covariate_coding['covariate'].unique())}), whose effects the fit removed. "
            "The two cannot be told apart; to predict it all the same, call tl.fit without them."
        )


def _neighbours_together(stored: Stored, truth: Target, known: Index, subjects: Index) -> tuple[Index, bool]:
    """After ``smooth=``, return the units to leave out, and whether the outcome smoothed the scores."""
    if (name := stored.designs.smooth) is None:
        return subjects, False
    positions = _study.read_positions(stored.data, name, stored.observed)[known]
    follows_outcome = bool(copies_of(truth[known], positions).any())
    patches = folds.patches(positions)
    if stored.designs.subjects is None and not follows_outcome and len(np.unique(patches)) >= FEWEST_SAMPLES:
        subjects = subjects.copy()
        subjects[known] = patches
    return subjects, follows_outcome


def _alone(task: Task, number: int, modality: Modality, everyone: Target) -> dict[int, Weights]:
    """Learn from one modality, in the samples that have it. There is no model if they are too few."""
    own = task[modality.present]
    if len(own.folds) < FEWEST_SAMPLES or len(np.unique(own.folds)) < FEWEST_SUBJECTS:
        return {}
    nuisance = Fixed(own.fixed.values[:, own.fixed.n_adjust :], 0)
    columns = with_bends(number, modality)
    found = models.full_models(Task(own.truth, nuisance, own.folds, everyone), columns)
    return {
        fold: {name: each for name, each in own.items() if name != "adjust"} for fold, own in found.items()
    }


def _left_out(
    fitted: Mapping[str, Mapping[int, Weights]],
    samples: Samples,
    modalities: Mapping[int, Modality],
    adjusted: Array,
    fold: Index,
    observed: Mask,
    truth: Target,
) -> dict[str, Array]:
    """Predict every sample by the models that never saw its fold."""
    values = {label: np.full((len(fold), truth.width), np.nan) for label in fitted}
    scalings = {number: own.scaling for number, own in modalities.items()}
    for rows, blocks in samples.columns(scalings, np.flatnonzero(observed)):
        for number in np.unique(fold[rows]):
            within = fold[rows] == number
            own = {name: block[within] for name, block in (blocks | {"adjust": adjusted[rows]}).items()}
            for label, by_fold in fitted.items():
                # If none of a fold was learnt from, the last model has not seen it either.
                if weights := by_fold.get(number, by_fold.get(NONE)):
                    values[label][rows[within]] = truth.predictions(
                        linear(weights, own) + weights["intercept"]
                    )
    return values


def _kept(
    fitted: Mapping[str, Mapping[int, Weights]],
    samples: Samples,
    modalities: Mapping[int, Modality],
    rows: Index,
) -> dict[str, Weights]:
    """Return the models for new samples, each with what the scores let one expect of its predictions."""
    scalings = {number: own.scaling for number, own in modalities.items()}
    chunks = [
        [linear(fitted[model][NONE], blocks) for model in MODELS]
        for _, blocks in samples.columns(scalings, rows)
    ]
    return {
        model: fitted[model][NONE] | {"expected": by_scores(samples.scores[rows], totals)}
        for model, totals in zip(MODELS, np.concatenate(chunks, axis=1), strict=True)
    }


def _listed(stored: Stored, modalities: Mapping[int, Modality], chosen: Mask) -> pd.DataFrame:
    """Name some of the features of all modalities."""
    features = [own.scaling.features for own in modalities.values()]
    owners = np.repeat([stored.modalities[number] for number in modalities], list(map(len, features)))
    table = pd.DataFrame({"modality": owners[chosen], "feature": np.concatenate(features)[chosen]})
    return _model.numbered(table.astype(str))


def _markers(
    stored: Stored,
    modalities: Mapping[int, Modality],
    features: Columns,
    panel: Weights,
    frequencies: Array,
    classes: Array,
) -> pd.DataFrame:
    weights = np.vstack([panel[block] for block in features.blocks]).astype(float)
    chosen = np.count_nonzero(weights, axis=1) > 0
    table, weights = _listed(stored, modalities, chosen), weights[chosen]
    if len(classes):
        # Each class against the mean of the others.
        weights = (weights - weights.mean(axis=1, keepdims=True)) * len(classes) / (len(classes) - 1)
    strongest = np.ones(len(weights), np.intp) if len(classes) == 2 else np.abs(weights).argmax(axis=1)
    table["weight"], table["frequency"] = weights[np.arange(len(weights)), strongest], frequencies[chosen]
    if len(classes):
        table["class"] = classes[strongest]
    return _model.numbered(table.iloc[np.lexsort([-table["weight"].abs(), -table["frequency"]])])
