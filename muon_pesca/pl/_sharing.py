"""The evidence that factors are shared."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .. import _model, get
from .._objects import Data
from ..get._lead import main_factors
from ._lookup import chosen_factors
from ._style.canvas import NO_FACTOR, canvas, inches, message_plot
from ._style.docs import documented
from ._style.palette import FAINT, INK, modality_colors
from ._style.text import label, legend, legend_point, name_ticks

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_LOOKS = {"present": ("o", True), "unclear": ("o", False), "related": ("D", False), "absent": ("x", False)}


@documented
def sharing(
    data: Data,
    *,
    factors: Sequence[str] | None = None,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw how well each modality agrees with the others on each factor, with 95% intervals.

    The numbers are those of ``get.sharing``. A point's shape is its verdict: a dot where the factor is
    present, a ring where that is unclear, a diamond where the modality is related, and else a cross.

    Parameters
    ----------
    {data}
    factors
        The names of the factors to draw. By default the main ones, as in :func:`summary`.
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    model = _model.read(data, key)
    if model.factors.empty:
        return message_plot(ax, NO_FACTOR, show)
    table = get.sharing(data, key=key)
    names = main_factors(data, key) if factors is None else chosen_factors(model, factors)
    if table["agreement"].isna().all():
        return message_plot(ax, "Agreement needs two modalities\nwith enough samples in common.", show)
    colors, n_modalities = modality_colors(data, model.modalities), len(model.modalities)

    with canvas(ax, (max(len(names) * (0.14 + 0.08 * n_modalities), 2.0), 2.2), show) as ax:
        column = inches(ax)[0] / len(names)
        size = float(np.clip(0.75 * 72 * column / n_modalities, 2, 5))
        keys: dict[str, Artist] = {}
        for number, modality in enumerate(model.modalities):
            rows, color = (
                table[table["modality"] == modality].set_index("factor").loc[names],
                colors[modality],
            )
            x = np.arange(len(names)) + 0.8 * ((number + 0.5) / n_modalities - 0.5)
            ax.vlines(x, rows["low"], rows["high"], color=color, linewidth=size / 5)
            for verdict, (marker, filled) in _LOOKS.items():
                shown, fill = (rows["verdict"] == verdict).to_numpy(), color if filled else "white"
                ax.plot(
                    x[shown], rows["agreement"][shown], marker, ms=size, mec=color, mfc=fill, mew=size / 5
                )
            keys[modality] = legend_point(color)
        for verdict, (marker, filled) in _LOOKS.items():
            keys[f"({verdict})"] = legend_point(INK, marker, mfc=INK if filled else "white")
        for position in range(0, len(names), 2):
            ax.axvspan(position - 0.5, position + 0.5, color=FAINT, linewidth=0, zorder=0)
        ax.axhline(0, color=INK, linewidth=0.6)
        ax.set(xlim=(-0.5, len(names) - 0.5), ylim=(min(ax.get_ylim()[0], -0.05), 1.04))
        ax.tick_params(axis="x", length=0)
        name_ticks(ax.xaxis, names, room=column)
        label(ax, y="Agreement with the others")
        if factors is None and len(names) < len(model.factors):
            label(ax, title=f"The {len(names)} main factors of {len(model.factors)}")
        legend(ax, keys)
    return ax
