"""Samples on two factors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _model, get
from .._model import Model
from .._objects import Data
from ._factor import factor
from ._lookup import variable
from ._style.canvas import NO_FACTOR, canvas, message_plot
from ._style.docs import documented
from ._style.points import points
from ._style.text import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def scores(
    data: Data,
    factors: Sequence[str] | None = None,
    *,
    color: str | None = None,
    labels: str | None = None,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the samples on two factors, leaving out those with no evidence for either one.

    Parameters
    ----------
    {data}
    factors
        The names of the horizontal and the vertical factor. By default the two strongest; a fit with only
        one factor is drawn by :func:`factor`.
    {color}
    {labels}
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    model = _model.read(data, key)
    table = get.scores(data, mask_unmeasured=True, key=key)
    if table.shape[1] == 0:
        return message_plot(ax, NO_FACTOR, show)
    if factors is None:
        if table.shape[1] == 1:
            return factor(data, color=color, labels=labels, key=key, ax=ax, show=show)
        factors = list(table.columns[:2])
    if np.shape(factors) != (2,):
        raise ValueError(
            f"factors={factors!r} must be two names, such as ('Factor1', 'Factor2'). pl.factor draws one."
        )
    pair = table.iloc[:, [model.factor_position(name) for name in factors]]
    return draw_scores(data, model, pair, color=color, labels=labels, ax=ax, show=show)


def draw_scores(
    data: Data,
    model: Model,
    pair: pd.DataFrame,
    *,
    color: str | None,
    labels: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw :func:`scores` for two columns of ``get.scores``, without the samples for which one is NaN."""
    names, measured = pair.columns, pair.notna().all(axis=1).to_numpy()
    coloring = None if color is None else variable(data, model, color, labels).of(measured)
    if not measured.any():
        return message_plot(ax, f"No sample has evidence for both {names[0]} and {names[1]}.", show)

    with canvas(ax, (3.0, 3.0), show) as ax:
        x, y = pair[measured].to_numpy().T
        points(ax, x, y, coloring)
        label(ax, x=names[0], y=names[1])
    return ax
