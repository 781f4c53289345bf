"""Who shares what with whom, in one figure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import get
from .._results import Data
from ._sharing import by_pattern, mark_kinds
from ._style.canvas import NO_FACTOR, message, panels
from ._style.docs import documented
from ._style.grid import dots
from ._style.palette import INK, modality_colors, text_color
from ._style.text import NORMAL, SMALL, TINY, label, legend, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OPACITY = {"global": 1.0, "local": 0.6, "distinct": 0.25}
_ROW = 0.44  # inches


@documented
def summary(data: Data, *, key: str = "pesca", show: bool | None = None) -> Figure:
    """Draw who shares what with whom.

    A column is a set of modalities that some factors have in common, and the bar over it counts those
    factors. A dot gives the percentage of its modality's variance that they explain, summed over the factors.
    The bars at the right add each row up by kind: global (all modalities), local (some) and distinct (one).

    Parameters
    ----------
    {data}
    {key}
    {show}

    Returns
    -------
    The figure.
    """
    structure = get.structure(data, key=key)
    if structure.empty:
        with panels([3.0], [0.8], show) as figure:
            message(figure.axes[0], NO_FACTOR)
        return figure
    variance = get.variance_explained(data, key=key)
    kinds = get.factors(data, key=key)["kind"].astype(str)
    groups = by_pattern(structure)
    leaders = [factors[0] for factors in groups]
    shares = pd.DataFrame({factors[0]: variance.loc[factors].sum() for factors in groups})
    colors = modality_colors(data, structure.columns)

    column = float(np.clip(8.0 / len(groups), 0.3, 0.52))
    heights = [0.8, _ROW * structure.shape[1]]
    with panels([max(column * len(groups), 1.6), 1.9], heights, show) as figure:
        counts_ax, corner, dots_ax, bars_ax = figure.axes
        _draw_patterns(dots_ax, structure.loc[leaders].T, shares, colors, 72 * 0.94 * min(column, _ROW))
        _draw_counts(counts_ax, [len(factors) for factors in groups])
        mark_kinds(counts_ax, kinds[leaders])
        _draw_kinds(bars_ax, corner, variance.groupby(kinds).sum(), colors)
    return figure


def _draw_patterns(
    ax: Axes, members: pd.DataFrame, shares: pd.DataFrame, colors: Mapping[str, str], widest: float
) -> None:
    from matplotlib.colors import to_rgb

    # The smallest dot must still hold its number.
    narrowest = 15.0
    relative = shares.to_numpy() / (shares.to_numpy().max() or 1.0)
    dots(ax, members, colors, narrowest**2 + (widest**2 - narrowest**2) * relative)
    for row, column in np.argwhere(members.to_numpy()):
        color = text_color(to_rgb(colors[members.index[row]]))
        text = percent(shares.iat[row, column])
        size = TINY + 1.5 * relative[row, column] ** 0.5
        ax.text(column, row, text, ha="center", va="center_baseline", fontsize=size, color=color)
    ax.set_xticks([])
    ax.tick_params(axis="y", labelsize=NORMAL)
    label(ax, x="Variance explained (%)")


def _draw_counts(ax: Axes, counts: list[int]) -> None:
    bars = ax.bar(range(len(counts)), counts, width=0.55, color=INK)
    ax.bar_label(bars, fontsize=SMALL, padding=1)
    ax.set(xlim=(-0.5, len(counts) - 0.5), ylim=(0, 1.3 * max(counts)), xticks=[], yticks=[])
    ax.spines["left"].set_visible(False)
    ax.set_ylabel("Factors", fontsize=NORMAL, rotation=0, ha="right", va="center")


def _draw_kinds(ax: Axes, corner: Axes, by_kind: pd.DataFrame, colors: Mapping[str, str]) -> None:
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Patch

    kinds = [kind for kind in _OPACITY if kind in by_kind.index]
    ends = np.zeros(by_kind.shape[1])
    for kind in kinds:
        widths = 100 * by_kind.loc[kind].to_numpy()
        shades = [to_rgba(colors[name], _OPACITY[kind]) for name in by_kind.columns]
        ax.barh(range(len(ends)), widths, left=ends, height=0.6, color=shades, edgecolor="white", label=kind)
        ends = ends + widths
    for row, end in enumerate(ends):
        text = percent(end / 100)
        ax.annotate(text, (end, row), (3, 0), textcoords="offset points", va="center", fontsize=SMALL)
    ax.set(xlim=(0, 1.17 * ends.max() or 1), ylim=(len(ends) - 0.5, -0.5), yticks=[])
    label(ax, x="Sum over factors (%)")
    corner.set_axis_off()
    keys = {kind: Patch(color=INK, alpha=_OPACITY[kind], linewidth=0) for kind in kinds}
    legend(corner, keys, loc="lower left", borderaxespad=0)
