"""Checking a fit's factors in a second cohort."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from numpy.typing import ArrayLike

from .. import _model, _study
from .._core.arrays import Array, Index, Mask
from .._core.data.blocks import make_block
from .._core.data.design import Covariate, Design
from .._core.evidence.verdict import REPLICATES
from .._core.pvalues import adjusted
from .._explained import explained
from .._messages import some, warn
from .._model import Stored
from .._model.choice import shuffled
from .._study import PerModality
from ._outcome import query_truths, scored
from ._project import place

_LEVEL = 0.05
# They are held dense.
_MOST_SAMPLES = 4000


def validate(
    query: MuData | AnnData,
    reference: MuData | AnnData,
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

    stored = _model.read(reference, key)
    if query is reference:
        raise ValueError("The query is the reference itself. Validate in samples that were not fitted.")
    _model.check_writable(query, key)
    read = _study.extract_query(
        query, stored.models(), stored.covariate_coding, stored.designs, size_factors=size_factors
    )
    truths = query_truths(stored, query)
    rows = _tested(query, read.modalities)
    parts = [
        (own, part)
        for own, part in zip(read.modalities, read.source.take(rows), strict=True)
        if len(part.rows)
    ]
    present = [own for own, _ in parts]
    design = _design(query, stored, read._replace(modalities=present), rows)
    _warn_of_fitted_samples(query.obs_names[rows], stored)
    blocks, parameters = {}, {}
    place(query, stored, read, query)
    placed = _model.read(query, key)
    for own, part in parts:
        parameters[own.name], units = own.parameters.in_block_units()
        sizes = placed.log_size(own.name)
        blocks[own.name] = make_block(part, units, log_size=None if sizes is None else sizes[rows])

    loadings = [_standardised_loadings(stored, own.name, own.features) for own in present]
    correlation, pvalue = validation.replication(list(blocks.values()), loadings, design)
    table = pd.DataFrame({"correlation": correlation, "pvalue": pvalue}, index=stored.factors.copy())
    table["padj"] = adjusted(pvalue)
    table["replicates"] = (table["padj"] < _LEVEL) & (correlation > REPLICATES)
    _model.write_table(query, key, "validation", table)
    if predictors := stored.predictors:
        coverage = np.column_stack([own.coverage[rows] for own in present])
        shares = np.full((len(predictors), len(predictors), 3), np.nan)
        positions = list(map(stored.position, blocks))
        shares[np.ix_(positions, positions)] = validation.predictability(
            blocks, parameters, predictors, coverage, design
        )
        _model.write_table(
            query,
            key,
            "query_predictability",
            _model.predictability(shares, stored.table("modalities").index),
        )
    if truths:
        _model.write_table(query, key, "query_outcomes", scored(placed, truths))
    return table


def _tested(query: MuData | AnnData, modalities: Sequence[_study.Matched]) -> Index:
    """Pick by a hash of the name, so that the order of the rows has no say."""
    rows = np.flatnonzero(np.any([own.coverage > 0 for own in modalities], axis=0))
    if not len(rows):
        raise ValueError("The query has no observed value in the reference's features. Check its matrices.")
    return rows[shuffled(query.obs_names[rows])[:_MOST_SAMPLES]]


def _design(query: MuData | AnnData, stored: Stored, read: _study.Query, rows: Index) -> Design:
    measured: Mask = np.column_stack([own.coverage > 0 for own in read.modalities])
    columns, subjects = [read.covariates[rows]], None
    columns += [np.isin(rows, members)[:, None] for members in read.new_batches]
    if read.cohorts is not None:
        columns.append(pd.get_dummies(read.cohorts.iloc[rows]).to_numpy(dtype=float))
    if (name := stored.designs.subjects) is not None:
        try:
            labels = _study.read_labels(query, "subjects", name, np.asarray(measured.any(axis=1)))
            subjects = labels.cat.codes.to_numpy(dtype=np.intp)[rows]
        except KeyError:
            warn(f"The query has no column {name!r}, so each of its samples is taken for another subject.")
    covariates = [Covariate(own[:, None], np.zeros(1), np.ones(1)) for own in np.hstack(columns).T]
    positions = None if read.positions is None else read.positions[rows]
    return Design.of(measured[rows], covariates, subjects, positions=positions)


def _standardised_loadings(stored: Stored, modality: str, features: pd.Index) -> Array:
    loadings = np.sign(stored.loadings(modality)) * np.sqrt(explained(stored, modality))
    return loadings[~loadings.index.duplicated()].loc[features].to_numpy()


def _warn_of_fitted_samples(names: pd.Index, stored: Stored) -> None:
    if len(both := names.intersection(stored.data.obs_names[stored.observed])):
        warn(
            f"The reference has {len(both):,} of the query's sample names too: {some(both)}. If they are the "
            "same samples, every factor will seem to replicate; leave them out of the query."
        )
