"""The mean of some values along time, with its uncertainty."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Index

# Up to this many distinct times are visits, and each has its own mean.
_MOST_VISITS = 12
_MOST_PIECES, _GRID = 12, 200


class Curve(NamedTuple):
    times: Array
    mean: Array
    #: Half the width of the 95% interval of the mean; NaN where one subject alone decides it.
    margin: Array


def mean_curve(times: Array, values: Array, subjects: Index) -> Curve:
    """Fit a regression spline. Its errors are the sandwich estimate, with subjects as independent units."""
    from scipy.stats import t

    grid, design, on_grid = _basis(times)
    inverse = np.linalg.pinv((design.T @ design).toarray(), hermitian=True)
    coefficients = inverse @ (design.T @ values)
    # Left-out residuals, since a curve passes too close to the few points at its ends.
    freedom = 1 - design.multiply(design @ inverse).sum(axis=1)
    alone = freedom < 1e-8
    residuals = (values - design @ coefficients) / np.where(alone, np.inf, freedom)
    _, subjects = np.unique(subjects, return_inverse=True)
    pulls = sparse.csr_array((residuals, (subjects, np.arange(len(times))))) @ design
    weights = on_grid @ inverse
    variance = np.einsum("gi,ij,gj->g", weights, (pulls.T @ pulls).toarray(), weights)
    margin = t.ppf(0.975, subjects.max()) * np.sqrt(np.maximum(variance, 0))
    unknown = (np.abs(weights @ design[np.flatnonzero(alone)].T) > 1e-6).any(axis=1) | (
        margin < 1e-9 * values.std()
    )
    return Curve(grid, on_grid @ coefficients, np.where(unknown, np.nan, margin))


def _basis(times: Array) -> tuple[Array, sparse.csr_array, Array]:
    """Return the times to draw at, and the basis at the samples' times and at those."""
    from scipy.interpolate import BSpline

    distinct, visit = np.unique(times, return_inverse=True)
    if len(distinct) <= _MOST_VISITS:
        return distinct, sparse.eye_array(len(distinct), format="csr")[visit], np.eye(len(distinct))
    n_pieces = int(min(len(times) ** (1 / 3), len(distinct) / 4, _MOST_PIECES))
    knots = np.pad(np.quantile(distinct, np.linspace(0, 1, n_pieces + 1)), 3, mode="edge")
    grid = np.linspace(distinct[0], distinct[-1], _GRID)
    return grid, BSpline.design_matrix(times, knots, 3), BSpline.design_matrix(grid, knots, 3).toarray()
