"""The last step of the search: finding what is shared in part, and making room for it within the bound."""

import numpy as np

from ..arrays import Index
from ..data.design import Design
from ..variational.state import State
from .moves.grow import factor_gains
from .partial import CommonAxes, common_axes


def with_common_axes(
    state: State, design: Design, rows: Index | slice, limit: int | None
) -> tuple[State, CommonAxes]:
    """Look in these ``rows`` of the state.

    Return it without its weakest factors, if the axes need their places.
    """
    structure, scores = state.structure, state.samples.scores[rows]
    grams = [posterior.loading_gram(len(structure)) for posterior in state.posteriors]
    # Each axis needs two fitted factors, and a place of its own.
    axes = common_axes(scores, grams, design[rows], (limit or 0) // 3)
    if limit is None or len(structure) + len(axes.slopes) <= limit:
        return state, axes
    variances = np.diag(axes.covariance)
    squares = np.column_stack([np.diag(gram) * variances for gram in grams])
    n_rows, widths = design.measured.sum(axis=0), np.array([len(p.typical_weights) for p in state.posteriors])
    gains = factor_gains(squares * n_rows / widths, widths, n_rows)
    gains += gains.max() * axes.versions.any(axis=0)
    kept = np.sort(np.argsort(-gains)[: limit - len(axes.slopes)])
    return state.with_factors(kept), axes.take("factor", kept)
