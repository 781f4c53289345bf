"""The features that weigh most on a factor."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import get
from .._results import Data
from ._lookup import nothing_to_rank, top_features
from ._style.canvas import canvas, message_plot
from ._style.docs import documented
from ._style.palette import INK, modality_colors
from ._style.text import label, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def loadings(
    data: Data,
    modality: str,
    *,
    factor: str = "Factor1",
    n: int = 10,
    labels: str | None = None,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw a factor's largest loadings in one modality as bars, the largest in size on top.

    Parameters
    ----------
    {data}
    modality
        The modality's name.
    factor
        The factor's name.
    n
        How many features to draw.
    {labels}
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    if reason := nothing_to_rank(data, modality, factor, key):
        return message_plot(ax, reason, show)
    top, _ = top_features(data, modality, factor, n, labels, key)
    color = modality_colors(data, get.structure(data, key=key).columns)[modality]

    with canvas(ax, (2.4, 0.18 * len(top) + 0.1), show) as ax:
        ax.barh(range(len(top)), top.to_numpy(), height=0.7, color=color)
        ax.axvline(0, color=INK, linewidth=0.8)
        ax.set_ylim(len(top) - 0.4, -0.6)
        ax.spines["left"].set_visible(False)
        ax.tick_params(axis="y", length=0)
        ax.locator_params(axis="x", nbins=5)
        name_ticks(ax.yaxis, top.index)
        label(ax, x=f"Loading on {factor}", title=modality)
    return ax
