"""The scores along a covariate that only some modalities have.

Those modalities cannot tell such a shift of the scores from their own effects, so the others decide it. The
passes would get there slowly, as scores and effects take turns, and the search would meanwhile take what is
missing for further factors.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..arrays import Array, Mask
from ..data.design import Design
from ..spectrum import basis_of
from .working_data import WorkingData


def with_best_shifts(scores: Array, structure: Mask, working: Sequence[WorkingData], design: Design) -> Array:
    """Add the combination of those covariates that suits the working data and a unit normal prior best."""
    common = design.within(slice(None))
    if not common.left_out or not scores.size:
        return scores
    columns = design.columns[:, ~common.kept].toarray().astype(np.float64)
    basis = basis_of(common.regression(np.ones(len(design), dtype=bool)).residuals(columns))
    pulls, grams = -basis.T @ scores, []
    for data, active in zip(working, structure.T, strict=True):
        seen, weighted = data.weighted(basis), data.weighted(scores * active)
        loadings = np.linalg.solve(weighted.T @ weighted + np.eye(len(active)), data.products(weighted))
        grams.append((seen.T @ seen, gram := loadings @ loadings.T))
        pulls += data.products(seen) @ loadings.T - seen.T @ weighted @ gram

    def times_hessian(flat: Array) -> Array:
        shifts = flat.reshape(pulls.shape)
        return np.ravel(shifts + sum(left @ shifts @ right for left, right in grams))

    shifts = cg(LinearOperator((pulls.size, pulls.size), times_hessian), pulls.ravel())[0]
    return (scores + basis @ shifts.reshape(pulls.shape)).astype(scores.dtype)
