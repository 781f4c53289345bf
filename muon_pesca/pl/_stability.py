"""How often each factor comes back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _model, get
from .._objects import Data
from ._lookup import chosen_factors
from ._style.canvas import NO_FACTOR, canvas, colorbar, message_plot
from ._style.docs import documented
from ._style.grid import cells, grid_size, mark_rows
from ._style.palette import INK, modality_colors
from ._style.text import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS = {"recovered": "Factor returns", "same_structure": "with the same modalities"}


@documented
def stability(
    data: Data,
    *,
    factors: Sequence[str] | None = None,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the table that ``tl.stability`` stored, as percentages of the refits.

    The first two rows say how often a factor returns, and how often with exactly its modalities. The others
    say how often it returns active in each modality. A number in brackets is for a modality from which the
    factor is absent in the fit itself.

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
    from matplotlib.colors import Normalize

    model = _model.read(data, key)
    if model.factors.empty:
        return message_plot(ax, NO_FACTOR, show)
    names = chosen_factors(model, factors)
    table = (
        100 * model.table("stability").loc[names, [*_ROWS, *(f"in_{name}" for name in model.modalities)]].T
    )
    active = np.ones(table.shape, dtype=bool)
    active[len(_ROWS) :] = get.structure(data, key=key).loc[names].to_numpy().T
    numbers = table.map("{:.0f}".format)
    texts = numbers.where(active, ("(" + numbers + ")").where(table > 0, ""))
    texts.index = pd.Index([*_ROWS.values(), *model.modalities])
    colors = modality_colors(data, model.modalities)

    with canvas(ax, grid_size(*table.shape, characters=4), show) as ax:
        image = cells(ax, table.where(active), Normalize(0, 100), texts)
        ax.axhline(len(_ROWS) - 0.5, color=INK, linewidth=1)
        mark_rows(ax, ["none"] * len(_ROWS) + [colors[name] for name in model.modalities])
        colorbar(ax, image, "%", ticks=[0, 50, 100])
        label(ax, title="Share of refits (%)")
    return ax
