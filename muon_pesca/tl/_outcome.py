"""Predicting an outcome."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral

import numpy as np
import pandas as pd

from .. import _model, _study
from .._core.arrays import Array, Index, Mask
from .._limits import check_dense
from .._messages import decide, either, option, quote, recording, some, warn
from .._model import PREDICTORS, Model, Outcome
from .._objects import Data
from .._stats.outcomes.kinds import KINDS, Target
from .._stats.outcomes.leaks import copies_of
from .._stats.outcomes.learners import Fixed
from .._stats.outcomes.learning import FEWEST_SAMPLES, FOR_PANEL, Learnt, Plan, learn, learnt_from, predict
from .._stats.outcomes.scaling import Features, Samples, Scaling
from .._study import Study
from .._study.outcome_plan import plan_outcome
from .._study.panels import choose_references, relative_to
from .._study.sizes import TOTALS
from .._study.targets import adjust_coding, adjust_values, for_outcome, new_outcome, same_outcome
from .._study.thinning import Thinning, thinned, thinning_for

# Any two samples meet twice, as each helps to predict the other. That can double the variance of a score.
_FOLD_INFLATION = 2.0
# An outcome follows from the covariates if they leave less than this share of its variance.
_DETERMINED = 0.02


def outcome(
    data: Data,
    name: str,
    *,
    survival: tuple[str, str] | None = None,
    adjust: str | Iterable[str] | None = None,
    folds: str | None = None,
    n_markers: int = 10,
    key: str = "pesca",
) -> pd.DataFrame:
    """Learn to predict classes, a number or survival, and say how well that works in left-out subjects.

    The model adds up the factors and all fitted features, and samples may lack modalities. A short
    panel of markers is learnt beside it. Whatever uses the outcome, from choosing markers to calibrating, is
    repeated without each fold of the fit's ``subjects``. The fit's covariates, cohorts and batches are
    taken out of the features, and predict nothing unless ``adjust`` names them.

    Where the outcome goes with a modality's depth, trials or amount of material, its samples are thinned
    until it does not. Where it goes with a column of ``obs`` that is named like a batch, it is learnt and
    scored within the batches. The log says so.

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
    folds
        A column whose levels are left out in turn, such as the hospital, each with all other samples of its
        subjects. By default, subjects are dealt into ten folds.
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
    model = _model.read(data, key)
    _model.check_writable(data, key)
    if not isinstance(name, str):
        raise TypeError(f"name must be that of one column of obs, not a {type(name).__name__}.")
    if isinstance(n_markers, bool) or not isinstance(n_markers, Integral) or n_markers < 1:
        raise ValueError(f"n_markers must be a whole number of at least 1, not {quote(n_markers)}.")
    study = for_outcome(_study.read_placed(data, model), name, survival)
    target, classes = new_outcome(data, name, survival, study.observed, study.shuffled_subjects)
    usable = target.labelled & study.observed
    labelled = study.order[usable[study.order]]
    adjust = _study.as_names("adjust", () if adjust is None else adjust)
    coding = _model.numbered(adjust_coding(data, adjust, usable))
    removed = study.design.within(slice(None)).removed
    fixed = Fixed(np.hstack([adjust_values(data, coding), np.ones((data.n_obs, 1)), removed]), len(coding))
    _check_apart(name, target[labelled], coding, fixed[labelled], model)
    positions = study.design.positions
    smoothed_by_outcome = positions is not None and copies_of(target[labelled], positions[labelled]).any()
    columns = [name] if survival is None else list(survival)
    with recording(decisions=True) as decisions:
        plan = plan_outcome(
            study, name, target, labelled, folds=folds, adjust=adjust, in_patches=not smoothed_by_outcome
        )
        kept = _rows_that_fit(study, name, target, plan)
        thinnings = _thinnings(model, study, name, target, labelled[kept])
    if plan.batches.any():
        in_batches = plan.batches[:, None] == np.unique(plan.batches[labelled])
        fixed = Fixed(np.hstack([fixed.values, in_batches]), fixed.n_adjust)
    # The scores were fitted to the samples as they are, so they may follow a modality's depth.
    factors = None if smoothed_by_outcome else ~model.active[:, list(thinnings)].any(axis=1)
    names = [*columns, *(column.partition(":")[2] for column in columns if ":" in column)]
    references = _references(model, study, target, labelled[kept], names)
    learnt = learn(
        _samples(model, study, model.scores, thinnings, references),
        target,
        plan,
        kept,
        fixed,
        names=names,
        n_markers=int(n_markers),
        factors=factors,
    )
    excluded = _named(model, learnt.scalings, learnt.excluded)
    if len(excluded):
        warn(
            f"The outcome {name!r} is itself among the fitted features, by name or by its values: "
            f"{some(excluded['feature'])} in {some(excluded['modality'].unique())}. It is predicted without "
            "these, and without the factors, which contain them."
        )
    table = _performance(model, learnt, target, plan)
    result = Outcome(
        name=name,
        kind=target.kind,
        columns=np.array(columns, dtype=object),
        classes=classes,
        performance=table,
        markers=_markers(model, learnt, classes),
        adjust=coding,
        excluded=excluded,
        uses_factors=learnt.uses_factors,
        n_folds=len(np.unique(plan.folds[labelled])),
        n_subjects=len(np.unique(plan.subjects[labelled])),
        n_learnt=int(kept.sum()),
        scalings={
            str(number): scaling._asdict() | {"features": scaling.features.to_numpy(dtype=object)}
            for number, scaling in learnt.scalings.items()
        },
        weights=learnt.weights,
        learnt_in_query=model.projected,
        folds=folds or "",
        thinnings={str(number): thinning._asdict() for number, thinning in thinnings.items()},
        decisions=" ".join(decision.problem for decision in decisions),
        references=references,
    )
    _model.store_outcome(data, model, result, {kind: learnt.predictions[kind] for kind in PREDICTORS})
    return table.drop(columns="n")


def _check_apart(name: str, target: Target, coding: pd.DataFrame, fixed: Fixed, model: Model) -> None:
    repeats = copies_of(target, fixed.adjust) | (coding["covariate"] == name).to_numpy()
    if repeats.any():
        raise ValueError(
            f"Cannot adjust for {some(coding['covariate'][repeats].unique())}, which repeats the outcome "
            f"{name!r}. Leave it out of adjust."
        )
    working = target.working()
    if (fixed.nuisance.residuals(working).var(axis=0) < _DETERMINED * working.var(axis=0)).any():
        raise ValueError(
            f"The outcome {name!r}, or a class of it, follows from the fit's covariates or cohorts "
            f"({some(model.covariate_coding['covariate'].unique())}), whose effects the fit removed. The two "
            f"cannot be told apart; to predict it all the same, {either('call tl.fit', 'run pesca fit')} "
            "without them."
        )


def _rows_that_fit(study: Study, name: str, target: Target, plan: Plan) -> Mask:
    """Mark the labelled samples to learn from, or refuse if they are too large."""
    n_features = sum(len(modality.features) for modality in study.modalities.values())
    kept = learnt_from(target[plan.labelled].strata, n_features)
    # In single precision: the values, a copy with its gaps filled, one for the panel, and three models for
    # each fold.
    n_arrays = 3 + 3 * len(plan.splits) * target.width / kept.sum()
    check_dense(
        kept.sum(),
        n_features,
        itemsize=4 * n_arrays,
        what=f"learning {name!r}",
        way_out=f"Fit fewer features, with {option('mask_var')}.",
    )
    return kept


def _thinnings(model: Model, study: Study, name: str, target: Target, rows: Index) -> dict[int, Thinning]:
    thinnings = {}
    for modality in study.modalities.values():
        measured = rows[modality.coverage[rows] > 0]
        if len(measured) < FEWEST_SAMPLES:
            continue
        if thinning := thinning_for(modality, measured, target[measured].working()):
            thinnings[model[modality.name].position] = thinning
            cure = "all samples get the same limits of detection"
            if thinning.limits is None:
                cure = "the deeper samples are thinned at random"
            decide(
                f"The outcome {name!r} goes with the amount of {thinning.kind} in modality "
                f"{modality.name!r}. So that this predicts nothing, {cure}, and that modality's factors are "
                "not used.",
                f"To let it predict, put it in a column and name that in {option('adjust')}.",
            )
    return thinnings


def _references(
    model: Model, study: Study, target: Target, rows: Index, names: Sequence[str]
) -> pd.DataFrame | None:
    """Choose what a panel takes its levels from, in each modality that takes them from all features."""

    def barred(values: Array, features: pd.Index) -> Mask:
        return copies_of(target[rows], values) | features.str.casefold().isin(
            [name.casefold() for name in names]
        )

    chosen = {
        name: choose_references(modality, rows, barred)
        for name, modality in study.modalities.items()
        if (modality.levels is not None or model[name].size_source == TOTALS)
        and modality.coverage[rows].any()
    }
    if not chosen:
        return None
    table = pd.concat(chosen, names=["modality", "feature"]).reset_index(name="typical")
    return _model.numbered(table.astype({"modality": str, "feature": str}))


def _performance(model: Model, learnt: Learnt, target: Target, plan: Plan) -> pd.DataFrame:
    labelled = plan.labelled

    def score(name: str | int, rows: Index) -> dict[str, object]:
        values = learnt.predictions.get(name, np.full((len(plan.folds), 1), np.nan))
        return target.performance(values, plan.subjects, rows, _FOLD_INFLATION, plan.batches)

    scores = {name: score(name, labelled) for name in PREDICTORS}
    for number, modality in enumerate(model.modalities):
        label = f"modality {modality}" if modality in (*PREDICTORS, "adjust") else modality
        scores[label] = score(number, labelled[model.coverage[labelled, number] > 0])
    if "adjust" in learnt.predictions:
        scores["adjust"] = score("adjust", labelled)
    return pd.DataFrame(scores.values(), index=pd.Index(list(scores), dtype=str))


def _named(model: Model, scalings: Mapping[int, Scaling], chosen: Mask) -> pd.DataFrame:
    """Name some of the features of all modalities."""
    scalings = {number: scaling for number, scaling in scalings.items() if number < FOR_PANEL}
    features = [scaling.features for scaling in scalings.values()]
    owners = np.repeat([model.modalities[number] for number in scalings], list(map(len, features)))
    table = pd.DataFrame({"modality": owners[chosen], "feature": np.concatenate(features)[chosen]})
    return _model.numbered(table.astype(str))


def _markers(model: Model, learnt: Learnt, classes: Array) -> pd.DataFrame:
    chosen = np.count_nonzero(learnt.panel, axis=1) > 0
    table, weights = _named(model, learnt.scalings, chosen), learnt.panel[chosen]
    if len(classes):
        # Each class against the mean of the others.
        weights = (weights - weights.mean(axis=1, keepdims=True)) * len(classes) / (len(classes) - 1)
    strongest = np.ones(len(weights), np.intp) if len(classes) == 2 else np.abs(weights).argmax(axis=1)
    table["weight"] = weights[np.arange(len(weights)), strongest]
    table["frequency"] = learnt.frequencies[chosen]
    if len(classes):
        table["class"] = classes[strongest]
    return _model.numbered(table.iloc[np.lexsort([-table["weight"].abs(), -table["frequency"]])])


def predicted_outcomes(
    model: Model, study: Study, scores: Array, shares: Sequence[float]
) -> dict[str, dict[str, Array]]:
    """Return a query's predictions of each of the reference's outcomes, by predictor.

    ``shares`` has the technical share of the mean of each of the study's new levels.
    """
    batches = [(rows, share) for (rows, _), share in zip(study.new_levels, shares, strict=True)]
    return {
        name: _predicted(model, learnt, study, scores, batches) for name, learnt in model.outcomes.items()
    }


def _predicted(
    model: Model, learnt: Outcome, study: Study, scores: Array, batches: Sequence[tuple[Index, float]]
) -> dict[str, Array]:
    thinnings = {int(number): Thinning(**fields) for number, fields in (learnt.thinnings or {}).items()}
    samples = _samples(model, study, scores, thinnings, learnt.references)
    scalings = {
        int(number): Scaling(**{**fields, "features": pd.Index(fields["features"])})
        for number, fields in learnt.scalings.items()
    }
    links = predict(
        {name: dict(learnt.weights[name]) for name in PREDICTORS},
        samples if learnt.uses_factors else samples.without_scores(),
        scalings,
        adjust_values(study.data, learnt.adjust),
        batches,
    )
    listed = {
        name: modality.features for name, modality in study.modalities.items() if modality.coverage.any()
    }
    markers = learnt.panel.to_numpy()
    if lacking := [feature for modality, feature in markers if feature not in listed.get(modality, ())]:
        effect = "takes them to be average"
        if len(lacking) == len(markers):
            effect, links["markers"][:] = "makes no prediction", np.nan
        warn(
            f"The query lacks {len(lacking)} of the {len(markers)} markers of {learnt.name!r}: "
            f"{some(lacking)}. The panel {effect}, and the full model uses what there is."
        )
    if all(modality.panel_only for modality in study.modalities.values()):
        links["all"] = links["markers"]
    return {name: KINDS[learnt.kind].predictions(link) for name, link in links.items()}


def query_performance(
    model: Model, study: Study, predictions: Mapping[str, Mapping[str, Array]], in_reference: Mask
) -> pd.DataFrame | None:
    """Return a row per predictor of each of the reference's outcomes that the query has; None without any."""
    rows = []
    for name, learnt in model.outcomes.items():
        columns = learnt.columns.tolist()
        try:
            target = same_outcome(study.data, learnt.kind, columns, learnt.classes)
        except KeyError:
            continue
        counted = for_outcome(study, name, columns if learnt.kind == "survival" else None)
        independent = counted.independent(in_reference)
        if n := np.sum(~independent & ~in_reference[:, 0]):
            decide(
                f"{n:,} samples are from donors of the reference, and are left out of the score of {name!r}.",
                "If they are others, give them other names.",
            )
        if target.labelled.any():
            for predictor in PREDICTORS:
                score = target.performance(
                    predictions[name][predictor],
                    counted.design.subjects,
                    study.order[independent[study.order]],
                    1,
                )
                rows.append({"outcome": name, "model": predictor, **score})
    return _model.numbered(pd.DataFrame(rows)) if rows else None


def _samples(
    model: Model,
    study: Study,
    scores: Array,
    thinnings: Mapping[int, Thinning],
    references: pd.DataFrame | None,
) -> Samples:
    modalities = {}
    for name, modality in study.modalities.items():
        number, informative_gaps = model[name].position, model[name].parameters.noise.informative_gaps
        source = (
            thinned(modality, thinnings[number], study.data.obs_names) if number in thinnings else modality
        )
        applies = np.array(
            [name in study.designs.scopes.get(key, [name]) for key in study.coding["covariate"]]
        )
        modalities[number] = Features(
            source.features, source.coverage > 0, source.comparable, informative_gaps, applies
        )
        if references is not None and len(of_modality := references[references["modality"] == name]):
            relative = relative_to(source, of_modality.set_index("feature")["typical"])
            modalities[FOR_PANEL + number] = modalities[number]._replace(read=relative.comparable)
    return Samples(modalities, scores, study.covariates)
