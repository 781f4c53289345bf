"""The subtypes on a map of the samples."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import _model
from .._objects import Data
from ..get._thresholds import CERTAIN
from ._lookup import variable
from ._style.canvas import NO_FACTOR, canvas, message_plot
from ._style.docs import documented
from ._style.points import CROWD, paint, point_size
from ._style.text import label, legend, legend_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def subtypes(data: Data, *, key: str = "pesca", ax: Axes | None = None, show: bool | None = None) -> Axes:
    """Draw the samples by the subtypes of ``tl.subtypes``, with the size and the stability of each.

    The plane is the one that sets the subtypes furthest apart, so it flatters them; the title says whether
    they are clear. A hollow point has a certainty under 0.8. A projected cohort is drawn in the plane of its
    reference.

    Parameters
    ----------
    {data}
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
    if model.subtypes is None or (assigned := model.subtypes.assigned) is None:
        raise KeyError(f"No subtypes are stored under key {key!r}. Call tl.subtypes first.")
    state, groups = model.subtypes.state, variable(data, model, model.subtypes.column, None)
    rows = np.flatnonzero(groups.values.notna())
    if not len(rows):
        return message_plot(ax, "No sample has a subtype.", show)
    # In a crowd, the batch that comes last in the file would hide the others.
    rows = np.random.default_rng(0).permutation(rows) if len(rows) > CROWD else rows
    groups, stability = groups.of(rows), state["groups"]["stability"]
    x, y = (model.scores[np.ix_(rows, model.factors.get_indexer(state["factors"].index))] @ state["map"]).T
    # A single factor is spread out, so that its points can be told apart.
    flat = not state["map"][:, 1].any()
    y = np.random.default_rng(0).uniform(-1, 1, len(rows)) if flat else y
    hollow = assigned["subtype_certainty"].to_numpy()[rows] < CERTAIN

    with canvas(ax, (3.0, 3.0), show) as ax:
        colors, size = paint(ax, groups, explain=False), point_size(len(rows))
        ax.scatter(
            x,
            y,
            s=size,
            facecolors=np.where(hollow[:, None], 0, colors),
            edgecolors=colors,  # type: ignore[arg-type]
            linewidths=np.where(hollow, size**0.5 / 5, 0).tolist(),
            rasterized=len(rows) > CROWD,
        )
        ax.set(xticks=[], yticks=[])
        keys = {}
        for name, count in groups.values.value_counts(sort=False).items():
            stable = f", stability {stability[name]:.2f}" if name in stability.index else ""
            keys[f"{name} (n = {count:,}{stable})"] = legend_point(groups.palette[name])
        if hollow.any():
            keys[f"certainty under {CERTAIN}"] = legend_point("grey", mfc="none")
        if len(stability) > 1:
            legend(ax, keys)
        clear = state["numbers"].query("chosen")["clear"].any()
        title = f"{len(stability)} subtypes" if clear else f"{len(stability)} groups, not all clearly apart"
        title = title if len(stability) > 1 else "No clear subtypes"
        label(ax, x="Axis 1", y=None if flat else "Axis 2", title=title)
    return ax
