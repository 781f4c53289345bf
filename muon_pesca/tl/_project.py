"""Placing new samples in a fitted model."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _model, _study
from .._core.arrays import Array
from .._core.result import SampleReport
from .._messages import warn
from .._model import Model
from .._objects import Data
from .._study import FEWEST_FOR_OFFSETS, Container, PerModality, Study
from . import _outcome, _subtypes


def project(
    query: Container,
    reference: Data,
    *,
    size_factors: PerModality[str | ArrayLike | bool | None] = None,
    key: str = "pesca",
    copy: bool = False,
) -> Container | None:
    """Compute the scores of new samples, with the reference's model held fixed.

    The query may have any subset of the reference's modalities and features, in any order; both are
    matched by name, and the number of matched features is logged. Its values must be in the reference's
    units, in layers of the same names, and it needs the columns of the design, such as the covariates.
    Where the reference was fitted with an ``assay``, give raw values: they get the same preparation.
    A cohort that the reference lacks is centred on its own mean. A batch that it lacks loses its own
    technical effect and keeps its composition; predictions for it are those of the average batch.

    Parameters
    ----------
    query
        The new samples. An AnnData is taken to be the modality whose feature names it has.
    reference
        An object that :func:`fit` has been called on.
    size_factors
        For counts that were fitted with size factors, one value or a mapping from modality to value: a
        column of ``obs`` or a value per sample, on the reference's scale, True to estimate them, or False for
        the reference's typical depth. By default they come from the same column as the reference's, or
        are estimated if it used row totals.
    key
        The ``key_added`` of the reference's fit.
    copy
        Return a copy of the query with the results, and leave ``query`` as it is.

    Returns
    -------
    None, or the copy if ``copy=True``. These slots of the query are written, with ``key`` in place of
    ``pesca``:

    ``obsm["X_pesca"]``
        The scores, samples x the reference's factors; 0 where a sample has no evidence for a factor.
    ``uns["pesca"]``
        The reference's tables and a copy of its model, so that ``get.predict`` works on the query alone.

    Examples
    --------
    >>> mdata = pesca.datasets.simulate()
    >>> reference, query = mdata[:80].copy(), mdata[80:].copy()
    >>> pesca.tl.fit(reference)
    >>> pesca.tl.project(query, reference)
    >>> scores = pesca.get.scores(query)
    """
    model = _model.read(reference, key)
    _model.check_writable(query, key)
    if copy:
        _study.check_copyable(query)
    study = _study.read_query(query, model, size_factors=size_factors)
    # Left-out predictions of the reference's own samples are worth more than those of the last model.
    projection, _ = projected(model, study, keep_predictions=query is reference)
    target = _study.copy_of(query) if copy else query
    store_projection(target, projection, reference, warn_of_loss=not copy)
    return target if copy else None


def projected(model: Model, study: Study, *, keep_predictions: bool = False) -> tuple[Model, Study]:
    """Return the model with the study's samples in it, and the study with their size factors."""
    modalities = study.modalities
    scores, log_sizes, report = solved(model, study)
    # A fit's cohorts have offsets of their own, and so scores of mean zero. New ones get that too.
    for rows in study.new_cohorts.values():
        if len(rows) >= FEWEST_FOR_OFFSETS:
            informed = study.observed[rows, None] & (scores[rows] != 0)
            scores[rows] -= (
                informed * np.sum(scores[rows] * informed, axis=0) / np.maximum(informed.sum(axis=0), 1)
            )
    sizes = dict(zip(modalities, log_sizes, strict=True))
    study = study.with_sizes(sizes)
    placed = _model.model_of_projection(
        model,
        study.data.obs_names,
        scores=scores,
        coverage=study.coverage,
        covariates=study.covariates,
        log_sizes=sizes,
        levels={name: modality.levels for name, modality in modalities.items()},
        report=report,
    )
    if keep_predictions:
        predictions = {name: model.predictions(name) for name in model.outcomes}
    else:
        predictions = _outcome.predicted_outcomes(model, study, scores) if model.outcomes else {}
    subtypes = _subtypes.assigned_subtypes(model, study, scores) if model.subtypes else None
    return _model.with_findings(placed, predictions, subtypes), study


def solved(model: Model, study: Study) -> tuple[Array, list[Array | None], SampleReport]:
    """Return the samples' scores under the model, their log size factors and their report."""
    from .._core.prediction import projection  # here, to keep the package quick to import

    modalities = study.modalities
    cohorts = np.zeros(study.data.n_obs, np.intp)
    if study.cohorts is not None:
        cohorts = pd.Index(model.cohorts).get_indexer(study.cohorts.astype(object))
    coverage = np.column_stack([modality.coverage for modality in modalities.values()])
    return projection.project(
        study.source,
        {name: modality.parameters for name, modality in modalities.items() if modality.parameters},
        projection.SampleDesign(study.covariates, coverage, cohorts, study.positions),
        predictors=model.predictors,
        codecs={name: model[name].parameters.codec for name in model.modalities},
        log_sizes=[modality.log_size for modality in modalities.values()],
        free_sizes=[modality.free_size for modality in modalities.values()],
        score_model=model.score_model,
        new_batches=study.estimable_batches,
    )


def store_projection(query: Data, projection: Model, reference: Data, *, warn_of_loss: bool = True) -> None:
    if warn_of_loss and _model.has_another_fit(query, projection):
        warn(
            f"The query has a fit of its own under key {projection.key!r}, which the projection replaces.",
            "To keep both, pass copy=True to tl.project, or give the two fits different key_added.",
        )
    _model.store(query, projection, reference)
