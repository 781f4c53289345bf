"""A common basis for modalities that were measured on different samples.

A fit that starts from zeros in the missing rows spends a factor on each modality's copy of a shared one.
No rotation merges such copies, as each lacks rows that the other has. Filling those rows first does.
"""

import numpy as np

from ...arrays import Array
from ...spectrum import basis_of, leading, without
from ..between import with_best_shifts
from ..candidates import Candidates

_ITERATIONS = 30
# Added to the components' unit variances, so that a regression among many of them stays stable.
_RIDGE = 0.01
# The difference of two copies is noise, with a sum of squares of about 1 per sample.
_LEAST_SQUARES = 2.0


def complete(table: Candidates) -> Candidates:
    """Replace the scores by orthogonal ones that span each modality's leading components, filled in."""
    n_samples, design = len(table.scores), table.design
    if design.measured.all() or not table.structure.any():
        return table
    columns, sizes = [], []
    for working, rank in zip(table.working, table.structure.sum(axis=0), strict=True):
        values, vectors = leading(working.narrow, int(rank))
        components = np.full((n_samples, len(values)), np.nan)
        components[working.rows] = working.unscaled(vectors) * np.sqrt(len(working.rows))
        if not design.applies.all():
            # Copies are alike only without the covariates that either of them has lost.
            removed = np.column_stack([np.ones(len(working.rows)), design.coded[working.rows]])
            components[working.rows] = without(components[working.rows], basis_of(removed))
        columns.append(components)
        sizes.append(np.sqrt(np.maximum(values, 0) / len(working.rows)))
    filled = _filled(np.hstack(columns))
    filled -= design.predict(design.regress(filled, np.ones((filled.shape[1], len(sizes)), dtype=bool)))
    vectors, values, _ = np.linalg.svd(filled * np.concatenate(sizes), full_matrices=False)
    scores = vectors[:, values**2 > _LEAST_SQUARES * n_samples][:, : table.limit]
    structure = np.ones((scores.shape[1], len(sizes)), dtype=bool)
    scores = with_best_shifts(scores * np.sqrt(n_samples), structure, table.working, design)
    return table.with_factors(scores, np.zeros_like(scores), structure)


def _filled(values: Array) -> Array:
    """Replace NaN by its expectation under a multivariate normal, fitted by expectation-maximisation."""
    n_rows, n_columns = values.shape
    patterns, labels = np.unique(np.isnan(values), axis=0, return_inverse=True)
    groups = [
        (np.flatnonzero(labels == label), np.flatnonzero(pattern), np.flatnonzero(~pattern))
        for label, pattern in enumerate(patterns)
        if pattern.any()
    ]
    filled = np.column_stack([np.nan_to_num(values), np.ones(n_rows)])
    uncertainty = np.diag(np.append(np.isnan(values).sum(axis=0), 0.0))
    for _ in range(_ITERATIONS):
        precision = np.linalg.inv((filled.T @ filled + uncertainty) / n_rows + _RIDGE * np.eye(n_columns + 1))
        uncertainty = np.zeros_like(precision)
        for rows, missing, seen in groups:
            # The column of ones lets the mean of a modality's samples differ from that of all.
            seen = np.append(seen, n_columns)
            covariance = np.linalg.inv(precision[np.ix_(missing, missing)])
            filled[np.ix_(rows, missing)] = (
                -filled[np.ix_(rows, seen)] @ precision[np.ix_(seen, missing)] @ covariance
            )
            uncertainty[np.ix_(missing, missing)] += len(rows) * (covariance - _RIDGE * np.eye(len(missing)))
    return filled[:, :-1]
