"""Predicting an outcome."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral

import numpy as np
import pandas as pd

from .. import _model, _study
from .._core.arrays import Array, Index, Mask
from .._core.data.blocks import make_block
from .._core.data.source import ModalityRows
from .._messages import either, quote, some, warn
from .._model import Data, Stored
from .._model.choice import shuffled
from .._model.outcomes import MODELS, Outcome, outcomes, predictions, write_outcome
from .._stats.outcomes import folds
from .._stats.outcomes.copies import copies_of
from .._stats.outcomes.kinds import KINDS, Target
from .._stats.outcomes.learners import Fixed
from .._stats.outcomes.learning import FEWEST_SAMPLES, Learnt, learn, predict
from .._stats.outcomes.samples import Features, Samples, Scaling
from .._study import Matched
from .._study.opened import Opened
from .._study.samples import rows_of
from .._study.targets import adjust_coding, adjust_values, new_outcome, same_outcome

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
    model = _model.read(data, key)
    _model.check_writable(data, key)
    if not isinstance(name, str):
        raise TypeError(f"name must be that of one column of obs, not a {type(name).__name__}.")
    if isinstance(n_markers, bool) or not isinstance(n_markers, Integral) or n_markers < 1:
        raise ValueError(f"n_markers must be a whole number of at least 1, not {quote(n_markers)}.")
    order = shuffled(data.obs_names)
    subjects = subjects_of(model)
    target, classes = new_outcome(data, name, survival, model.observed, subjects)
    usable = target.labelled & model.observed
    labelled = order[usable[order]]
    adjust = _study.as_names("adjust", () if adjust is None else adjust)
    coding = _model.numbered(adjust_coding(data, adjust, usable))
    fixed = Fixed(np.hstack([adjust_values(data, coding), _nuisance(model)]), len(coding))
    _check_apart(name, target[labelled], coding, fixed[labelled], model)
    smoothed_by_outcome = False
    if model.designs.smooth is not None:
        positions = _study.read_positions(data, model.designs.smooth, model.observed)[labelled]
        smoothed_by_outcome = bool(copies_of(target[labelled], positions).any())
        # Neighbours are alike, so they are left out together.
        patches = folds.patches(positions)
        if model.designs.subjects is None and not smoothed_by_outcome and len(set(patches)) >= FEWEST_SAMPLES:
            subjects[labelled] = patches

    columns = [name] if survival is None else list(survival)
    learnt = learn(
        samples_of(model),
        target,
        labelled,
        subjects,
        fixed,
        names=[*columns, *(column.partition(":")[2] for column in columns if ":" in column)],
        n_markers=int(n_markers),
        uses_factors=not smoothed_by_outcome,
    )
    excluded = _named(model, learnt.scalings, learnt.excluded)
    if len(excluded):
        warn(
            f"The outcome {name!r} is itself among the fitted features, by name or by its values: "
            f"{some(excluded['feature'])} in {some(excluded['modality'].unique())}. It is predicted without "
            "these, and without the factors, which contain them."
        )
    table = _performance(model, learnt, target, subjects, labelled)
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
        n_folds=learnt.n_folds,
        n_subjects=len(np.unique(subjects[labelled])),
        n_learnt=learnt.n_samples,
        scalings={
            str(number): scaling._asdict() | {"features": scaling.features.to_numpy(dtype=object)}
            for number, scaling in learnt.scalings.items()
        },
        weights=learnt.weights,
        learnt_in_query=model.projected,
    )
    write_outcome(model, result, [learnt.predictions[kind] for kind in MODELS])
    return table.drop(columns="n")


def _check_apart(name: str, target: Target, coding: pd.DataFrame, fixed: Fixed, model: Stored) -> None:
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


def _performance(
    model: Stored, learnt: Learnt, target: Target, subjects: Index, labelled: Index
) -> pd.DataFrame:
    def score(name: str | int, rows: Index) -> dict[str, object]:
        values = learnt.predictions.get(name, np.full((len(subjects), 1), np.nan))
        return target.performance(values, subjects, rows, _FOLD_INFLATION)

    scores = {name: score(name, labelled) for name in MODELS}
    for number, modality in enumerate(model.modalities):
        label = f"modality {modality}" if modality in (*MODELS, "adjust") else modality
        scores[label] = score(number, labelled[model.coverage[labelled, number] > 0])
    if "adjust" in learnt.predictions:
        scores["adjust"] = score("adjust", labelled)
    return pd.DataFrame(scores.values(), index=pd.Index(list(scores), dtype=str))


def _named(model: Stored, scalings: Mapping[int, Scaling], chosen: Mask) -> pd.DataFrame:
    """Name some of the features of all modalities."""
    features = [scaling.features for scaling in scalings.values()]
    owners = np.repeat([list(model.modalities)[number] for number in scalings], list(map(len, features)))
    table = pd.DataFrame({"modality": owners[chosen], "feature": np.concatenate(features)[chosen]})
    return _model.numbered(table.astype(str))


def _markers(model: Stored, learnt: Learnt, classes: Array) -> pd.DataFrame:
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


def _predicted(
    model: Stored, learnt: Outcome, query: Data, samples: Samples, new_batches: Sequence[Index]
) -> dict[str, Array]:
    scalings = {
        int(number): Scaling(**{**fields, "features": pd.Index(fields["features"])})
        for number, fields in learnt.scalings.items()
    }
    links = predict(
        {name: learnt.weights[name] for name in MODELS},
        samples if learnt.uses_factors else samples.without_scores(),
        scalings,
        adjust_values(query, learnt.adjust),
        new_batches,
    )
    names = list(model.modalities)
    listed = {
        names[number]: features.names
        for number, features in samples.modalities.items()
        if features.measured.any()
    }
    markers = learnt.markers[["modality", "feature"]].to_numpy()
    if lacking := [feature for modality, feature in markers if feature not in listed.get(modality, ())]:
        effect = "takes them to be average"
        if len(lacking) == len(markers):
            effect, links["markers"][:] = "makes no prediction", np.nan
        warn(
            f"The query lacks {len(lacking)} of the {len(markers)} markers of {learnt.name!r}: "
            f"{some(lacking)}. The panel {effect}, and the full model uses what there is."
        )
    return {name: KINDS[learnt.kind].predictions(link) for name, link in links.items()}


def projected(
    stored: Stored, query: Data, read: _study.Query, scores: Array, log_sizes: Sequence[Array | None]
) -> Array | None:
    """Return the query's predictions of all the reference's outcomes, side by side; None without any."""
    if not (learnt := outcomes(stored)):
        return None
    if query is stored.data:
        return np.hstack([values for name in learnt for values in predictions(stored, name).values()])
    modalities = {
        stored.position(matched.name): _features(matched._replace(log_size=sizes))
        for matched, sizes in zip(read.modalities, log_sizes, strict=True)
    }
    samples = Samples(modalities, scores, read.covariates)
    new = [] if read.cohorts is None else read.cohorts.cat.categories.difference(stored.cohorts)
    groups = [*(np.flatnonzero(read.cohorts == name) for name in new), *read.new_batches]
    groups = [np.intersect1d(rows, samples.measured) for rows in groups]
    groups = [rows for rows in groups if len(rows) >= _study.FEWEST_FOR_OFFSETS]
    return np.hstack(
        [
            values
            for one in learnt.values()
            for values in _predicted(stored, one, query, samples, groups).values()
        ]
    )


def _features(matched: Matched) -> Features:
    return Features(
        matched.features,
        matched.coverage > 0,
        partial(_values, matched),
        matched.parameters.noise.informative_gaps,
    )


def _values(matched: Matched, rows: Index) -> Array:
    _, matrix, trials = matched.stream
    has = np.flatnonzero(matrix.present[rows])
    part = ModalityRows(
        has, matrix.read(rows[has]), trials if isinstance(trials, int | float) else trials.read(rows[has])
    )
    values = np.full((len(rows), len(matched.features)), np.nan, np.float32)
    if len(part.rows):
        sizes = None if matched.log_size is None else matched.log_size[rows]
        block = make_block(part, matched.parameters.in_block_units()[1], log_size=sizes)
        wrong = matched.parameters.likelihood.invalid(block.values, block.shape) | np.isinf(block.values)
        if wrong.any():
            raise ValueError(
                f"Modality {matched.name!r} has changed since the fit: it holds "
                f"{quote(block.values[wrong][0])}. Put the fitted values back, or keep them in a layer "
                "and fit that."
            )
        seen = block.comparable()
        values[part.rows] = seen if block.observed is None else np.where(block.observed > 0, seen, np.nan)
    return values


def _nuisance(stored: Stored) -> Array:
    """Return a constant and the fit's covariates, among which a query's own cohorts and batches are not."""
    columns = [np.ones((stored.data.n_obs, 1)), stored.covariates]
    for name in stored.designs.labels if stored.projected else ():
        columns.append(pd.get_dummies(_study.obs_column(stored.data, name)))
    return np.hstack(columns, dtype=float)


def subjects_of(stored: Stored) -> Index:
    """Number the subjects in a shuffled order. Without any, each sample is one."""
    names, column = stored.data.obs_names, stored.designs.subjects
    if column is not None:
        try:
            labels = _study.read_labels(stored.data, "subjects", column, stored.observed)
        except KeyError as error:
            if not stored.projected:
                raise KeyError(
                    f"The fit had subjects={column!r}, which the folds need. {error.args[0]}"
                ) from None
            warn(f"The query has no column {column!r}, so each of its samples is taken for another subject.")
        else:
            return np.argsort(shuffled(labels.cat.categories))[labels.cat.codes.to_numpy()]
    return np.argsort(shuffled(names))


def samples_of(stored: Stored) -> Samples:
    """Open the matrices of a fit or a projection, with the features in the order of their names."""
    modalities, data = {}, stored.data
    for number, name in enumerate(stored.modalities):
        coverage = stored.coverage[:, number]
        if (source := stored.source(name)) is None or not coverage.any():
            continue
        parameters, names, places = stored.parameters(name), stored.feature_names(name), stored.features(name)
        adata, columns = _study.modalities_of(data)[source], places
        if stored.projected:
            unique = np.flatnonzero(~adata.var_names.duplicated(keep=False))
            columns = np.append(unique, -1)[adata.var_names[unique].get_indexer(names)]
        kept = np.flatnonzero(
            np.isfinite(parameters.noise.dispersions) & ~stored.copies(name) & (columns >= 0)
        )
        kept = kept[np.argsort(names[kept].to_numpy(dtype=str), kind="stable")]
        if not len(kept):
            continue
        rows, layer, trials = rows_of(data.obs_names, name, adata), stored.layer(name), stored.n_trials(name)
        opened = Opened.of(name, adata, data.obs_names, rows, layer=layer, n_trials=trials).features(
            columns[kept]
        )
        if (preparation := stored.preparation(name, places[kept])) is not None:
            opened = opened.prepared(preparation)
        stream, model = opened.stream.restrict(coverage > 0), parameters.take("feature", kept)
        modalities[number] = Matched(
            name, names[kept], model, stream, coverage, stored.log_size(name), False, None
        )
    return Samples(
        {n: _features(modalities[n]) for n in sorted(modalities, key=stored.modalities.__getitem__)},
        stored.scores,
        stored.covariates,
    )


def query_truths(stored: Stored, query: Data) -> dict[str, Target]:
    """Read those of the reference's outcomes that the query has."""
    truths = {}
    for name, own in outcomes(stored).items():
        try:
            truths[name] = same_outcome(query, own.kind, own.columns.tolist(), own.classes)
        except KeyError:
            continue
    return {name: truth for name, truth in truths.items() if truth.labelled.any()}


def scored(placed: Stored, truths: Mapping[str, Target]) -> pd.DataFrame:
    """Return a row per outcome and model."""
    order, subjects = shuffled(placed.data.obs_names), subjects_of(placed)
    rows = [
        {"outcome": name, "model": model, **truth.performance(values, subjects, order, 1)}
        for name, truth in truths.items()
        for model, values in predictions(placed, name).items()
    ]
    return _model.numbered(pd.DataFrame(rows))
