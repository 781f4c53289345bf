"""Placing new samples in a fitted model."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _model, _study
from .._core.arrays import Array, Mask
from .._core.result import SampleReport
from .._messages import some, warn
from .._model import Model
from .._objects import Data
from .._study import Container, PerModality, Study
from .._study.subjects import people_among
from . import _outcome, _subtypes

# A sample is unlike the reference if its squared distance, or its noise, is this many times that of the
# reference's farthest, and beyond what chance allows. Among very many, the farthest few do not count.
_BEYOND, _FARTHEST, _CHANCE, _LEAST_NOISE = 2.0, 0.998, 1e-6, 6.0
# A batch may hit just the features that predict. So it is allowed at least this share of a prediction's
# variance beyond the factors, whereas in a new cohort that would be taken for the outcome itself.
_LEAST_TECHNICAL = 0.1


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
    A shift of all features is taken out, and values on another scale are refused. A cohort or a batch that
    the reference lacks loses its own technical effect and keeps its composition. A sample that is unlike
    the reference gets no subtype, and the reference's mean prediction. The features of ``get.markers`` are
    enough for a query.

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
        A fit of the query's own moves to the key ``"pesca_own"``.

    Notes
    -----
    - A sample is unlike the reference beyond twice the reference's farthest, in squared distance or in noise,
      if that also has a chance under 1e-6 or is six times the usual noise.
    - A numeric covariate that is 10 standard deviations off is refused. Features' names may not repeat.
    - ``method="paper"`` and ``penalty=None`` hold totals fixed. Pass the query's totals to do the same.
    - :func:`stability` and ``io.write_mofa`` need the reference itself.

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
    if not copy:
        _model.keep_own_fit(query, model)
    _model.store(target, projection, reference)
    return target if copy else None


def projected(model: Model, study: Study, *, keep_predictions: bool = False) -> tuple[Model, Study]:
    """Return the model with the study's samples in it, and the study with their size factors."""
    modalities = study.modalities
    scores, log_sizes, report, shares = solved(model, study)
    sizes = dict(zip(modalities, log_sizes, strict=True))
    study = study.with_sizes(sizes)
    codings = [model.covariate_coding, *(outcome.adjust for outcome in model.outcomes.values())]
    placed = _model.model_of_projection(
        model,
        study.data.obs_names,
        scores=scores,
        coverage=study.coverage,
        covariates=study.covariates,
        log_sizes=sizes,
        levels={name: modality.levels for name, modality in modalities.items()},
        report=report,
        shifts={name: modality.shift for name, modality in modalities.items()},
        designs=study.designs,
        people=people_among(study, {c for coding in codings for c in coding["covariate"]}),
    )
    for name in model.outcomes:
        model.outcome(name)  # Its labels may have changed.
    if keep_predictions:
        predictions = {name: model.predictions(name) for name in model.outcomes}
    else:
        predictions = _outcome.predicted_outcomes(model, study, scores, shares)
    subtypes = _subtypes.assigned_subtypes(model, study, scores) if model.subtypes else None
    # A few markers cannot tell.
    judged = (predictions or subtypes is not None) and not all(m.panel_only for m in modalities.values())
    if judged and not keep_predictions and (unlike := _unlike(model, placed, report)).any():
        warn(
            f"{unlike.sum():,} of the samples are unlike any of the reference's, and get no subtype and only "
            f"its mean prediction: {some(placed.obs_names[unlike])}.",
            "Check that they are of the same kind, and that their assays worked.",
        )
        for name, by_model in predictions.items():
            for predictor, usual in model.predictions(name).items():
                if predictor in by_model:
                    values = by_model[predictor]
                    values[unlike & ~np.isnan(values[:, 0])] = np.nanmean(usual, axis=0)
        if subtypes is not None:
            subtypes.loc[unlike] = np.nan
    return _model.with_findings(_model.with_checksums(placed, study.checksums), predictions, subtypes), study


def solved(model: Model, study: Study) -> tuple[Array, list[Array | None], SampleReport, list[float]]:
    """Return the samples' scores, log size factors and report, and each new level's technical share."""
    from .._core.prediction import projection  # here, to keep the package quick to import

    modalities = study.modalities
    cohorts = np.zeros(study.data.n_obs, np.intp)
    if study.cohorts is not None:
        cohorts = pd.Index(model.cohorts).get_indexer(study.cohorts.astype(object))
    coverage = np.column_stack([modality.coverage for modality in modalities.values()])
    scores, log_sizes, report, shares = projection.project(
        study.source,
        {name: modality.parameters for name, modality in modalities.items() if modality.parameters},
        projection.SampleDesign(study.covariates, coverage, cohorts, study.positions),
        predictors=model.predictors,
        codecs={name: model[name].parameters.codec for name in model.modalities},
        log_sizes=[modality.log_size for modality in modalities.values()],
        free_sizes=[modality.free_size for modality in modalities.values()],
        score_model=model.score_model,
        new_batches=study.new_levels,
    )
    for number, (rows, _) in enumerate(study.new_levels):
        if study.cohorts is None or (cohorts[rows] >= 0).any():
            shares[number] = max(shares[number], 1 - 1 / (1 + _LEAST_TECHNICAL * len(rows)))
    return scores, log_sizes, report, shares


def _unlike(reference: Model, query: Model, report: SampleReport) -> Mask:
    """Mark the samples that lie far from all of the reference's, or from all subtypes, or off the factors."""
    from scipy.special import chdtri

    def beyond(ours: Array, theirs: Array, least: float) -> Mask:
        theirs = theirs[~np.isnan(theirs)]
        return ours > max(
            least, _BEYOND * np.quantile(theirs, _FARTHEST, method="higher") if len(theirs) else 0
        )

    models, precision = (query, reference), reference.score_model.precision
    distances = [np.vecdot(model.scores @ precision, model.scores) for model in models]
    unlike = beyond(distances[0], distances[1], chdtri(max(len(precision), 1), _CHANCE))
    if reference.subtypes is not None:
        (ours, freedom), (theirs, _) = (_subtypes.distances(reference, model) for model in models)
        unlike |= beyond(ours, theirs, chdtri(max(freedom, 1), _CHANCE))
    # New subjects fit some modality worse than the reference's did, so it takes half of a sample's
    # modalities.
    noisy = np.zeros(query.coverage.shape, bool)
    for (figure, name), ours in report.items():
        if figure in ("noise", "misfit") and query.describes_samples:
            position = reference[name].position
            noisy[:, position] |= beyond(ours, reference.by_sample("noise")[:, position], _LEAST_NOISE)
    return unlike | (2 * noisy.sum(axis=1) >= np.maximum((query.coverage > 0).sum(axis=1), 1))
