"""The features that weigh most on a factor."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import pandas as pd

from .. import get
from .._results import Data
from ._lookup import nothing_to_rank, top_features
from ._style.canvas import canvas, message_plot
from ._style.docs import documented
from ._style.palette import INK, modality_colors
from ._style.text import SMALL, label, name_ticks, percent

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
    rank_by: Literal["explained", "loading"] = "explained",
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the loadings of a factor's top features in one modality as bars, the best on top.

    Beside each bar stands the share of that feature's variance that the factor explains.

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
    rank_by
        How the features are chosen, as in ``get.top_features``.
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    if reason := nothing_to_rank(data, modality, factor, key):
        return message_plot(ax, reason, show)
    top, _ = top_features(data, modality, factor, n, labels, rank_by, key)
    color = modality_colors(data, get.structure(data, key=key).columns)[modality]

    with canvas(ax, (2.4, 0.18 * len(top) + 0.1), show) as ax:
        ax.barh(range(len(top)), top["loading"].to_numpy(), height=0.7, color=color)
        ax.axvline(0, color=INK, linewidth=0.8)
        ax.set_ylim(len(top) - 0.4, -0.6)
        ax.spines["left"].set_visible(False)
        ax.tick_params(axis="y", length=0)
        ax.locator_params(axis="x", nbins=5)
        name_ticks(ax.yaxis, top.index)
        label(ax, x=f"Loading on {factor}", title=modality)
        _write_shares(ax, top)
    return ax


def _write_shares(ax: Axes, top: pd.DataFrame) -> None:
    # The sign is repeated here, because in mixed units a bar may be too short to show it.
    pairs = zip(top["loading"], top["explained"], strict=True)
    side = ax.secondary_yaxis("right")
    name_ticks(side.yaxis, [f"{'↑' if loading > 0 else '↓'} {percent(share)}%" for loading, share in pairs])
    side.set_ylabel("explained", fontsize=SMALL)
    side.tick_params(length=0)
    side.spines[:].set_visible(False)
