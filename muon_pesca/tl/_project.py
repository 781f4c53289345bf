"""Placing new samples in a fitted model."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from numpy.typing import ArrayLike

from .. import _model, _study
from .._core.arrays import Array, Mask
from .._messages import some, warn
from .._model import Stored
from .._study import FEWEST_FOR_OFFSETS, Container, PerModality
from . import _outcome, _subtypes


def project(
    query: Container,
    reference: MuData | AnnData,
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
    stored = _model.read(reference, key)
    _model.check_writable(query, key)
    if copy:
        _study.check_copyable(query)
    read = _study.extract_query(
        query, stored.models(), stored.covariate_coding, stored.designs, size_factors=size_factors
    )
    target = _study.copy_of(query) if copy else query
    place(query, stored, read, target)
    return target if copy else None


def place(query: MuData | AnnData, stored: Stored, read: _study.Query, target: MuData | AnnData) -> None:
    """Store the scores of what was ``read`` from the query in ``target``, which is the query or its copy."""
    from .._core.prediction import projection  # here, to keep the package quick to import

    source, matched, covariates, cohorts, positions, new_batches = read
    numbers = (
        np.zeros(query.n_obs, np.intp)
        if cohorts is None
        else pd.Index(stored.cohorts).get_indexer(cohorts.astype(object))
    )
    coverage = np.column_stack([modality.coverage for modality in matched])
    scores, log_sizes, report = projection.project(
        source,
        {modality.name: modality.parameters for modality in matched},
        projection.SampleDesign(covariates, coverage, numbers, positions),
        predictors=stored.predictors,
        log_sizes=[modality.log_size for modality in matched],
        free_sizes=[modality.free_size for modality in matched],
        score_model=stored.score_model,
        new_batches=new_batches,
    )
    if cohorts is not None:
        active = stored.table("structure")[[modality.name for modality in matched]].to_numpy(dtype=bool)
        _centre_new_cohorts(scores, (coverage > 0) @ active.T, cohorts.where(numbers < 0))
    outcomes = _outcome.projected(stored, query, read, scores, log_sizes)
    subtypes = _subtypes.projected(stored, scores, {own.name: own.coverage for own in matched})
    if target is query and _has_another_fit(query, stored):
        warn(
            f"The query has a fit of its own under key {stored.key!r}, which the projection replaces. To "
            "keep both, pass copy=True to tl.project, or give the two fits different key_added."
        )
    # Copying a MuData brings its samples up to date, which can drop or reorder them.
    rows = query.obs_names.get_indexer(target.obs_names)
    _model.write_projection(
        target,
        stored,
        scores=scores[rows],
        coverage={modality.name: modality.coverage[rows] for modality in matched},
        log_sizes={
            m.name: sizes[rows] for m, sizes in zip(matched, log_sizes, strict=True) if sizes is not None
        },
        levels={m.name: m.levels[rows] for m in matched if m.levels is not None},
        covariates=covariates[rows],
        report=report,
        rows=rows,
        outcomes=None if outcomes is None else outcomes[rows],
        obs=None if subtypes is None else subtypes.iloc[rows],
    )


def _centre_new_cohorts(scores: Array, informed: Mask, new: pd.Series) -> None:
    """A fit's cohorts have offsets of their own, and so scores of mean zero. Give new ones that too."""
    sizes = new.value_counts()
    for name in sizes.index[sizes >= FEWEST_FOR_OFFSETS]:
        members = informed & (new == name).to_numpy()[:, None]
        scores -= members * np.sum(scores * members, axis=0) / np.maximum(members.sum(axis=0), 1)
    if len(small := sizes.index[(sizes > 0) & (sizes < FEWEST_FOR_OFFSETS)]):
        warn(
            f"The new cohorts {some(small)} have fewer than {FEWEST_FOR_OFFSETS} samples, which is too few "
            "to estimate their offsets. They get the reference's average, so their difference may show in "
            "the scores."
        )


def _has_another_fit(query: MuData | AnnData, reference: Stored) -> bool:
    """Tell whether the query holds a model that is not the reference's, and so exists nowhere else."""
    own = Stored(query, reference.key)
    entry = query.uns.get(own.key)
    if not isinstance(entry, Mapping) or "variance_explained" not in entry or own.projected:
        return False
    return not np.array_equal(entry["variance_explained"], reference.uns["variance_explained"])
