"""The objective over the iterations."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import _model
from .._objects import Data
from ._style.canvas import canvas, message_plot
from ._style.docs import documented
from ._style.palette import INK
from ._style.text import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def convergence(data: Data, *, key: str = "pesca", ax: Axes | None = None, show: bool | None = None) -> Axes:
    """Draw the objective at each pass after the groups were chosen. The title says whether it levelled off.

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
    objective = model.objective
    if not len(objective):
        return message_plot(ax, "This fit needed no iterations.", show)

    with canvas(ax, (3.2, 2.2), show) as ax:
        ax.plot(objective, color=INK, linewidth=1.2, marker="o" if len(objective) <= 50 else "", markersize=3)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 9))
        label(ax, x="Iteration", y="Objective", title="Converged" if model.converged else "Not converged")
    return ax
