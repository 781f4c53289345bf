"""Checking a fit's factors in a second cohort."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _model, _study
from .._core.evidence.verdict import REPLICATES
from .._core.pvalues import adjusted
from .._messages import some, warn
from .._model.feature_shares import standardised_loadings
from .._objects import Data
from .._study import PerModality
from . import _outcome
from ._project import projected, store_projection

_LEVEL = 0.05
# They are held dense.
_MOST_SAMPLES = 4000


def validate(
    query: Data,
    reference: Data,
    *,
    size_factors: PerModality[str | ArrayLike | bool | None] = None,
    key: str = "pesca",
) -> pd.DataFrame:
    """Project a second cohort, and test whether each factor exists in it.

    The query may have other features, fewer modalities and other means. Of a larger one, 4,000 samples
    are tested. Afterwards ``get.predictability(query)`` describes the query, beside the reference.

    Each outcome that :func:`outcome` learnt in the reference is scored, if the query has its columns: by the
    full model and by the markers. That goes to ``uns[key]["query_outcomes"]``, for ``pl.outcome``.

    Parameters
    ----------
    query, reference, size_factors, key
        As in :func:`project`.

    Returns
    -------
    A row per factor of the reference, which ``pl.validation`` draws, with

    ``correlation``
        The cosine between its standardised loadings and those found in the query. Each feature's loading
        there rests on the scores that the other features give, so the two do not agree by construction.
    ``pvalue``, ``padj``
        For the hypothesis that the factor's features do not vary together in the query, beyond what the
        other factors explain; and after Benjamini and Hochberg's correction.
    ``replicates``
        ``padj`` is below 0.05, and the correlation above 0.8. A weak factor may miss that in a small query.

    The figures are NaN for a factor whose modalities fewer than five independent samples of the query have.

    Examples
    --------
    >>> mdata = pesca.datasets.simulate()
    >>> reference, query = mdata[:50].copy(), mdata[50:].copy()
    >>> pesca.tl.fit(reference)
    >>> table = pesca.tl.validate(query, reference)
    """
    from .._core.evidence import validation  # here, to keep the package quick to import

    model = _model.read(reference, key)
    if query is reference:
        raise ValueError("The query is the reference itself. Validate in samples that were not fitted.")
    _model.check_writable(query, key)
    study = _study.read_query(query, model, size_factors=size_factors)
    if not len(rows := study.some_rows(_MOST_SAMPLES)):
        raise ValueError("The query has no observed value in the reference's features. Check its matrices.")
    if len(both := query.obs_names[rows].intersection(model.obs_names[model.observed])):
        warn(
            f"The reference has {len(both):,} of the query's sample names too: {some(both)}. If they are the "
            "same samples, every factor will seem to replicate.",
            "Leave them out of the query.",
        )
    projection, study = projected(model, study)
    present = [modality for modality in study.modalities.values() if modality.coverage[rows].any()]
    positions = np.array([model[modality.name].position for modality in present])
    coverage = study.coverage[np.ix_(rows, positions)]
    design = replace(study.design[rows], measured=coverage > 0, applies=study.design.applies[:, positions])
    blocks = {modality.name: modality.block(rows) for modality in present}

    loadings = [
        standardised_loadings(model, m.name).to_numpy()[model[m.name].features[m.places]] for m in present
    ]
    correlation, pvalue = validation.replication(list(blocks.values()), loadings, design)
    table = pd.DataFrame({"correlation": correlation, "pvalue": pvalue}, index=model.factors.copy())
    table["padj"] = adjusted(pvalue)
    table["replicates"] = (table["padj"] < _LEVEL) & (correlation > REPLICATES)
    shares = None
    if model.has("predictability") and model.predictors:
        parameters = {m.name: m.parameters.in_block_units()[0] for m in present if m.parameters}
        shares = np.full((len(model.modalities), len(model.modalities), 3), np.nan)
        shares[np.ix_(positions, positions)] = validation.predictability(
            blocks, parameters, model.predictors, coverage, design
        )
    predictions = {name: projection.predictions(name) for name in model.outcomes}
    outcomes = _outcome.query_performance(query, model, study, predictions) if predictions else None
    store_projection(query, _model.with_validation(projection, table, shares, outcomes), reference)
    return table
