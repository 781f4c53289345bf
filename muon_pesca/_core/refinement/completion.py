"""A common basis for modalities that were measured on different samples.

A fit that starts from zeros in the missing rows spends a factor on each modality's copy of a shared one.
No rotation merges such copies, as each lacks rows that the other has. Filling those rows first does.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .evidence import Evidence, basis_of, without
from .spectrum import leading

_ITERATIONS = 30
# Added to the components' unit variances, so that a regression among many of them stays stable.
_RIDGE = 0.01
# The difference of two copies is noise, with a sum of squares of about 1 per sample.
_LEAST_SQUARES = 2.0


def common_scores(
    evidence: Sequence[Evidence], ranks: Array, design: Array, limit: int, rng: np.random.Generator
) -> Array:
    """Return orthogonal scores of unit variance that span each modality's leading components."""
    n_samples = len(design)
    columns, sizes = [], []
    for own, rank in zip(evidence, ranks, strict=True):
        values, vectors = leading(without(own.data, own.design_basis), int(rank), rng)
        components = np.full((n_samples, len(values)), np.nan)
        components[own.rows] = vectors * np.sqrt(len(own.rows)) / own.row_scales
        columns.append(components)
        sizes.append(np.sqrt(np.maximum(values, 0) / len(own.rows)))
    filled = without(_filled(np.hstack(columns)), basis_of(design))
    vectors, values, _ = np.linalg.svd(filled * np.concatenate(sizes), full_matrices=False)
    return vectors[:, values**2 > _LEAST_SQUARES * n_samples][:, :limit] * np.sqrt(n_samples)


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
