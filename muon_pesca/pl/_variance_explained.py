"""The variance heatmap (the paper's Figures 2 and 3)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .. import _results, get
from .._results import Data
from ._lookup import chosen_factors
from ._style.canvas import NO_FACTOR, canvas, colorbar, message_plot
from ._style.docs import documented
from ._style.grid import cells, grid_size, mark_rows
from ._style.palette import modality_colors
from ._style.text import label, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def variance_explained(
    data: Data,
    *,
    factors: Sequence[str] | None = None,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the percentage of each modality's variance that each factor explains.

    A cell is empty where the factor is absent from the modality. The column at the right gives what
    all factors explain together. Colour follows the square root, so that small factors stay visible.

    Parameters
    ----------
    {data}
    {factors}
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    from matplotlib.colors import PowerNorm
    from matplotlib.ticker import MaxNLocator

    shares = get.variance_explained(data, key=key).loc[chosen_factors(_results.read(data, key), factors)].T
    if shares.empty:
        return message_plot(ax, NO_FACTOR, show)
    shares = shares.where(get.structure(data, key=key).T)
    totals = get.variance_explained(data, total=True, key=key)
    texts = shares.assign(Total=totals).map(percent)
    colors = modality_colors(data, shares.index)

    with canvas(ax, grid_size(*texts.shape), show) as ax:
        norm = PowerNorm(0.5, vmin=0, vmax=max(0.1, 100 * shares.max(axis=None)))
        image = cells(ax, 100 * shares, norm, texts)
        mark_rows(ax, [colors[name] for name in shares.index])
        colorbar(ax, image, "%", ticks=MaxNLocator(3))
        label(ax, title="Variance explained (%)")
    return ax
