"""Which factors exist in a second cohort."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .. import _model
from .._objects import Data
from ..get._thresholds import REPLICATES
from ._lookup import chosen_factors
from ._style.canvas import NO_FACTOR, canvas, inches, message_plot
from ._style.docs import documented
from ._style.palette import INK
from ._style.text import TINY, label, legend, name_ticks

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_LOOKS = {"replicates": "#0072B2", "does not": "#BBBBBB"}


@documented
def validation(
    data: Data,
    *,
    factors: Sequence[str] | None = None,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the table that ``tl.validate`` stored in a query, beside the reliability that the fit expected.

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
    from matplotlib.patches import Patch

    model = _model.read(data, key)
    if model.factors.empty:
        return message_plot(ax, NO_FACTOR, show)
    names = chosen_factors(model, factors)
    table, x = model.table("validation").loc[names], np.arange(len(names))
    with canvas(ax, (max(0.16 * len(names), 2.4), 2.2), show) as ax:
        colors = np.where(table["replicates"], *_LOOKS.values()).tolist()
        ax.bar(x, table["correlation"].fillna(0), width=0.7, color=colors)
        keys: dict[str, Artist] = {name: Patch(color=color) for name, color in _LOOKS.items()}
        if model.reliability is not None:
            expected = model.reliability[model.factors.get_indexer(names)]
            keys["reliability in the reference"] = ax.plot(x, expected, "_", ms=6, color=INK)[0]
        for position in x[table["correlation"].isna()]:
            ax.text(position, 0.02, "not measured", rotation=90, ha="center", va="bottom", fontsize=TINY)
        ax.axhline(REPLICATES, color=INK, linewidth=0.6, linestyle=":")
        ax.set(xlim=(-0.6, len(names) - 0.4), ylim=(min(table["correlation"].fillna(0).min(), 0), 1.02))
        ax.tick_params(axis="x", length=0)
        name_ticks(ax.xaxis, names, room=inches(ax)[0] / len(names))
        title = f"Factors that replicate: {table['replicates'].sum()} of {len(names)}"
        label(ax, y="Correlation of loadings", title=title)
        legend(ax, keys)
    return ax
