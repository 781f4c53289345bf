"""The subtypes on a map of the samples."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _model
from .._model import Data
from .._model.slots import Slots
from ._lookup import variable
from ._style.canvas import NO_FACTOR, canvas, message_plot
from ._style.docs import documented
from ._style.points import CROWD, paint
from ._style.text import label, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CERTAIN = 0.8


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
    from matplotlib.lines import Line2D

    stored = _model.read(data, key)
    if stored.factors.empty:
        return message_plot(ax, NO_FACTOR, show)
    if "subtypes" not in stored.uns or Slots(key)["subtype"] not in data.obs:
        raise KeyError(f"No subtypes are stored under key {key!r}. Call tl.subtypes first.")
    entry, groups = stored.uns["subtypes"], variable(stored, Slots(key)["subtype"], None)
    rows = np.flatnonzero(groups.values.notna())
    if not len(rows):
        return message_plot(ax, "No sample has a subtype.", show)
    # In a crowd, the batch that comes last in the file would hide the others.
    rows = np.random.default_rng(0).permutation(rows) if len(rows) > CROWD else rows
    groups, stability = groups.of(rows), entry["groups"]["stability"]
    x, y = (stored.scores[np.ix_(rows, stored.factors.get_indexer(entry["factors"].index))] @ entry["map"]).T
    # A single factor is spread out, so that its points can be told apart.
    flat = not entry["map"][:, 1].any()
    y = np.random.default_rng(0).uniform(-1, 1, len(rows)) if flat else y
    hollow = data.obs[Slots(key)["subtype_certainty"]].to_numpy()[rows] < _CERTAIN

    with canvas(ax, (3.0, 3.0), show) as ax:
        colors, size = paint(ax, groups, explain=False), float(np.clip(12_000 / len(rows), 0.5, 14))
        ax.scatter(
            x,
            y,
            s=size,
            facecolors=np.where(hollow[:, None], 0, colors),
            edgecolors=colors,  # type: ignore[arg-type]
            linewidths=hollow * size**0.5 / 5,
            rasterized=len(rows) > CROWD,
        )
        ax.set(xticks=[], yticks=[])
        keys: dict[str, dict[str, Any]] = {}
        for name, count in groups.values.value_counts(sort=False).items():
            stable = f", stability {stability[name]:.2f}" if name in stability.index else ""
            keys[f"{name} (n = {count:,}{stable})"] = {"color": groups.palette[name]}
        if hollow.any():
            keys[f"certainty under {_CERTAIN}"] = {"color": "grey", "markerfacecolor": "none"}
        if len(stability) > 1:
            legend(ax, {name: Line2D([], [], marker="o", ms=5, ls="", **look) for name, look in keys.items()})
        clear = entry["numbers"].query("chosen")["clear"].any()
        title = f"{len(stability)} subtypes" if clear else f"{len(stability)} groups, not all clearly apart"
        title = title if len(stability) > 1 else "No clear subtypes"
        label(ax, x="Axis 1", y=None if flat else "Axis 2", title=title)
    return ax
