"""The path along which the penalty was chosen (the paper's Figures 1 and S9)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from .. import _model
from .._messages import unknown
from .._objects import Data
from ._style.canvas import canvas, log_scale, message_plot
from ._style.docs import documented
from ._style.palette import modality_colors
from ._style.text import label, legend

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MEASURES = {"error": ("error", "Held-out error (mean deviance)"), "factors": ("n_groups", "Active factors")}
_SELECTED: dict[str, Any] = {
    "marker": "X",
    "markersize": 8,
    "markeredgecolor": "black",
    "markeredgewidth": 0.7,
    "ls": "",
}


@documented
def selection(
    data: Data,
    *,
    y: Literal["error", "factors"] = "error",
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw each modality's error on held-out entries against the strength of its penalty.

    A cross marks the model that was selected. Modalities that are tuned together share that choice, so it
    need not be the lowest point of each line. Only ``method="paper"`` has such a path: the default
    method starts from one strength, and then tests its groups.

    Parameters
    ----------
    {data}
    y
        ``"factors"`` draws the number of factors active in each modality in place of the error.
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    from matplotlib.lines import Line2D

    model = _model.read(data, key)
    if y not in _MEASURES:
        raise ValueError(unknown("y", y, _MEASURES))
    column, title = _MEASURES[y]
    path = model.table("selection")
    if (path["stage"] == "start").any():
        return message_plot(ax, 'The default fit has no selection path.\nFor one, use method="paper".', show)
    path = _varied(path)
    if path.empty:
        return message_plot(ax, "This fit has no selection path:\nits penalty was not selected.", show)
    colors = modality_colors(data, model.modalities)

    with canvas(ax, (3.4, 2.4), show) as ax:
        keys: dict[str, Artist] = {}
        for name in model.modalities:
            steps = path[path["modality"] == name]
            if steps.empty:
                continue
            curve = steps[["penalty_strength", column]].to_numpy(dtype=float)
            (keys[name],) = ax.plot(*curve.T, "o-", color=colors[name], ms=2.5, linewidth=1.2, label=name)
            ax.plot(
                *curve[steps["selected"].to_numpy(dtype=bool)].T, color=colors[name], zorder=3, **_SELECTED
            )
        keys["(selected)"] = Line2D([], [], color="white", **_SELECTED)
        log_scale(ax, "x")
        if y == "factors":
            ax.locator_params(axis="y", integer=True)
        elif 0 < 5 * path["error"].min() < path["error"].max():
            # Overfitted models at the start of the path would flatten the part that matters.
            log_scale(ax, "y")
        label(ax, x="Penalty strength", y=title)
        legend(ax, keys)
    return ax


def _varied(path: pd.DataFrame) -> pd.DataFrame:
    """Keep each modality's rows from the stage that varied its strength."""
    stages = path.groupby(["stage", "modality"], observed=True)
    varied = stages["penalty_strength"].transform("nunique") > 1
    # A stage ends after one model if no factor is left, and then nothing has varied.
    only = (stages["step"].transform("size") == 1) & ~path["modality"].isin(path["modality"][varied])
    return pd.concat([path[varied], path[only].drop_duplicates("modality", keep="last")])
