"""Checking a fit's factors in a second cohort."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _model, _study
from .._core.arrays import Array, Index, Mask
from .._core.evidence.agreement import Agreement
from .._core.evidence.verdict import REPLICATES
from .._core.pvalues import adjusted
from .._messages import Message, decide, either, some, warn
from .._model import Model
from .._model.feature_shares import standardised_loadings
from .._objects import Data
from .._study import PerModality, Study, overlap
from . import _outcome
from ._project import projected

_LEVEL = 0.05
# They are held dense.
_MOST_SAMPLES = 4000
# A modality has stopped agreeing if it surely keeps less than this share of the reference's agreement.
_LEAST_KEPT = 0.5


class NoValidation(ValueError):
    """The query can be projected, but can prove nothing."""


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
    Samples that the reference has, or whose subjects it has, are projected but left out of every score. So
    are cells of its donors, where the outcome is a donor's trait. If nobody is left, that is an error. The
    query's subjects come from the reference's column, or are found as in a fit; if the reference had subjects
    and the query shows none, that is an error too.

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
        ``padj`` is below 0.05, and the correlation above 0.8, and the modalities of a shared
        factor still agree on it. A weak factor may miss that in a small query.

    The figures are NaN for a factor whose modalities fewer than five independent samples of the query have.

    Examples
    --------
    >>> mdata = pesca.datasets.simulate()
    >>> reference, query = mdata[:50].copy(), mdata[50:].copy()
    >>> pesca.tl.fit(reference)
    >>> table = pesca.tl.validate(query, reference)
    """
    model = _model.read(reference, key)
    if query is reference:
        raise ValueError("The query is the reference itself. Validate in samples that were not fitted.")
    _model.check_writable(query, key)
    study = _study.read_query(query, model, size_factors=size_factors)
    if not study.observed.any():
        raise ValueError("The query has no observed value in the reference's features. Check its matrices.")
    in_reference = _independent_part(study, reference, model)
    rows = study.some_rows(query.n_obs)
    rows = rows[~in_reference[rows, 0]][:_MOST_SAMPLES]
    projection, study = projected(model, study)
    table, shares = _tested(model, study, rows)
    predictions = {name: projection.predictions(name) for name in model.outcomes}
    outcomes = _outcome.query_performance(model, study, predictions, in_reference)
    _model.keep_own_fit(query, model)
    _model.store(query, _model.with_validation(projection, table, shares, outcomes, in_reference), reference)
    return table


def _independent_part(study: Study, reference: Data, model: Model) -> Mask:
    """Return what the reference has of the query, or refuse if nothing independent is left."""
    project = either("To place and predict them all the same, call tl.project.", "")
    if (column := study.designs.subjects) is not None:
        try:
            _study.obs_column(study.data, column)
        except KeyError:
            raise NoValidation(
                Message(
                    f"The reference has repeated samples of each {column!r}, and no column of the query "
                    "tells who its subjects are, so nothing can be tested in it.",
                    f"Add the column {column!r}. {project}",
                )
            ) from None
    in_reference = overlap.in_reference(study, reference, model)
    n, n_samples = in_reference[:, 0].sum(), study.observed.sum()
    if n == n_samples:
        raise NoValidation(
            Message(
                f"The reference has all {n:,} of the query's samples or their subjects, so they cannot "
                "validate it.",
                f"If they are others, give them other names. {project}",
            )
        )
    if n:
        decide(
            f"The reference has {n:,} of the query's {n_samples:,} samples or their subjects. They are left "
            f"out of every score, which leaves {n_samples - n:,}.",
            "If they are others, give them other names.",
        )
    return in_reference


def _tested(model: Model, study: Study, rows: Index) -> tuple[pd.DataFrame, Array | None]:
    """Return the table of the factors, and the shares that the modalities predict of each other."""
    from .._core.evidence import validation  # here, to keep the package quick to import

    present = [m for m in study.modalities.values() if m.coverage[rows].any() and not m.panel_only]
    if not present:
        return pd.DataFrame(np.nan, model.factors.copy(), ["correlation", "pvalue", "padj"]).assign(
            replicates=False
        ), None
    positions = np.array([model[modality.name].position for modality in present])
    coverage = study.coverage[np.ix_(rows, positions)]
    design = replace(study.design[rows], measured=coverage > 0, applies=study.design.applies[:, positions])
    blocks = {modality.name: modality.block(rows) for modality in present}

    loadings = [
        standardised_loadings(model, m.name).to_numpy()[model[m.name].features[m.places]] for m in present
    ]
    correlation, pvalue, agreements = validation.replication(list(blocks.values()), loadings, design)
    table = pd.DataFrame({"correlation": correlation, "pvalue": pvalue}, index=model.factors.copy())
    table["padj"] = adjusted(pvalue)
    table["replicates"] = (table["padj"] < _LEVEL) & (correlation > REPLICATES)
    if (apart := table["replicates"] & ~_still_shared(model, positions, agreements)).any():
        table["replicates"] &= ~apart
        warn(
            f"The features of {some(table.index[apart])} vary together within each modality, but the "
            "modalities no longer agree on them, so they do not replicate.",
            "Check that the samples have the same names in every modality.",
        )
    shares = None
    if model.has("predictability") and model.predictors:
        parameters = {m.name: m.parameters.in_block_units()[0] for m in present if m.parameters}
        shares = np.full((len(model.modalities), len(model.modalities), 3), np.nan)
        shares[np.ix_(positions, positions)] = validation.predictability(
            blocks, parameters, model.predictors, coverage, design
        )
    return table, shares


def _still_shared(model: Model, positions: Index, agreements: Sequence[Agreement]) -> Mask:
    """Mark the factors whose modalities agree in the query, or that cannot be tested for it."""
    listed = model.listed[:, positions]
    _, _, high, pvalues = np.where(
        listed & (listed.sum(axis=1, keepdims=True) > 1), np.transpose(agreements, (1, 2, 0)), np.nan
    )
    before = np.zeros(model.listed.shape)
    if model.has("sharing"):
        before = model.table("sharing")["agreement"].to_numpy().reshape(before.shape)
    # A query may lack the others, so the weakest sets the bar.
    weakest = np.fmin.reduce(np.where(listed, before[:, positions], np.nan), axis=1, keepdims=True)
    lost = np.fmin.reduce(pvalues, axis=1) > _LEVEL
    return ~(lost | (high < _LEAST_KEPT * weakest).any(axis=1))
