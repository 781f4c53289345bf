"""One factor against a covariate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _model, _text, get
from .._core.arrays import Array, Index
from .._model import Model
from .._objects import Data
from .._stats.subjects import varies_within
from ._kaplan_meier import kaplan_meier
from ._lookup import variable
from ._style.canvas import NO_FACTOR, canvas, inches, message_plot
from ._style.docs import documented
from ._style.points import Variable, points
from ._style.text import label, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS = 200
# With more colours than this, such as one per subject, a group keeps a single box.
_MOST_BOXES = 8


@documented
def factor(
    data: Data,
    factor: str = "Factor1",
    *,
    by: str | None = None,
    color: str | None = None,
    labels: str | None = None,
    survival: tuple[str, str] | Mapping[str, tuple[str, str]] | None = None,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw a factor's scores by group or against a number, or survival by its scores.

    Each group is a swarm of points, widest where most samples lie, with a box from the first to the third
    quartile and a line at the median. With up to eight colours in ``color``, each gets a box of its own in
    every group. Samples with no evidence for the factor, or no value of ``by``, are left out.

    Parameters
    ----------
    {data}
    factor
        The factor's name.
    by
        What goes on the horizontal axis, named like ``color``, which is also its default.
        A number that takes only two values counts as two groups.
    {color}
    {labels}
    survival
        A column of times and a column of events, or one outcome as ``tl.associate`` takes it. It draws
        Kaplan-Meier curves for the samples below and above the median score, with 95% bands and a mark at
        each censored time. Beside them are the halves' unadjusted hazard ratio, its interval and the log-rank
        p-value, and below them the numbers at risk. If the fit had ``subjects``, each counts once, by its
        mean score; where a subject's outcomes differ, the samples are drawn without bands, and the error is
        estimated between subjects.
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    model = _model.read(data, key)
    table = get.scores(data, mask_unmeasured=True, key=key)
    if table.shape[1] == 0:
        return message_plot(ax, NO_FACTOR, show)
    scores = table.iloc[:, model.factor_position(factor)]
    return draw_factor(
        data, model, scores, by=by, color=color, labels=labels, survival=survival, ax=ax, show=show
    )


def draw_factor(
    data: Data,
    model: Model,
    scores: pd.Series,
    *,
    by: str | None = None,
    color: str | None = None,
    labels: str | None = None,
    survival: tuple[str, str] | Mapping[str, tuple[str, str]] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw :func:`factor` for a column of ``get.scores``, without the samples for which it is NaN."""
    factor, values = str(scores.name), scores.to_numpy()
    if survival is not None:
        if by is not None or color is not None:
            raise ValueError("survival draws curves, which take neither by nor color. Leave those out.")
        return kaplan_meier(data, model, factor, values, survival, ax, show)
    by = color if by is None else by
    if by is None:
        across = Variable("", pd.Series("all samples", index=scores.index, dtype="category"), {})
    else:
        across = variable(data, model, by, labels)
    shown = ~np.isnan(values) & across.values.notna().to_numpy()
    across, values = across.of(shown), values[shown]
    coloring = across if across.palette else None
    if color is not None and color != by:
        coloring = variable(data, model, color, labels).of(shown)
    if not shown.any():
        also = "" if by is None else f" and a value of {by}"
        return message_plot(ax, f"No sample has evidence for {factor}{also}.", show)
    n_groups = across.values.nunique() if across.grouped else 0
    if n_groups > _MOST_GROUPS:
        raise ValueError(
            f"{by!r} has {n_groups:,} groups, and at most {_MOST_GROUPS} can be drawn. "
            "Merge some, or convert the column to numbers."
        )

    slots = _slots(across, coloring)
    n_boxes = n_groups * (slots.max() + 1)
    width = (
        max(1.6, n_boxes * float(np.clip(7 / n_boxes, 0.18, 0.5 if slots.any() else 0.8)))
        if n_groups
        else 3.0
    )
    with canvas(ax, (width, 2.6), show) as ax:
        x = _draw_groups(ax, across.values, slots, values) if across.grouped else across.values.to_numpy()
        points(ax, x, values, coloring, explain=coloring is not across)
        label(ax, x=across.name, y=factor)
    return ax


def _slots(across: Variable, coloring: Variable | None) -> Index:
    """Number each sample's box within its group: by colour, unless no group has more than one."""
    if across.grouped and coloring is not None and coloring.grouped:
        slots = pd.factorize(coloring.values, sort=True, use_na_sentinel=False)[0]
        n_colors = slots.max() + 1
        mixed = varies_within(across.values.cat.codes.to_numpy(), slots)
        if mixed and n_colors <= _MOST_BOXES and n_colors * across.values.nunique() <= _MOST_GROUPS:
            return slots
    return np.zeros(len(across.values), dtype=np.intp)


def _draw_groups(ax: Axes, groups: pd.Series, slots: Index, values: Array) -> Array:
    """Draw each group's boxes and name, and return the samples' horizontal positions."""
    from matplotlib.patches import Rectangle

    used = groups.cat.remove_unused_categories().cat
    codes = used.codes.to_numpy()
    x = np.random.default_rng(0).uniform(-0.38, 0.38, len(values))
    scale = 0.85 / (slots.max() + 1) if slots.any() else 1
    places = codes + scale * (slots - slots.max() / 2)
    for place in np.unique(places):
        members = places == place
        x[members] = place + scale * x[members] * _crowding(values[members])
        low, median, high = np.quantile(values[members], [0.25, 0.5, 0.75])
        corner = (place - 0.14 * scale, low)
        ax.add_patch(Rectangle(corner, 0.28 * scale, high - low, fill=False, linewidth=0.8, zorder=3))
        ax.plot(place + scale * np.array([-0.22, 0.22]), [median] * 2, color="black", linewidth=1.6, zorder=3)
    ax.set_xlim(-0.6, len(used.categories) - 0.4)
    room = inches(ax)[0] / len(used.categories)
    name_ticks(ax.xaxis, map(_text.label, used.categories), room=room, angle=45)
    return x


def _crowding(values: Array) -> Array:
    """Return the density at each value, as a share of the highest."""
    if np.ptp(values) == 0:
        return np.ones(len(values))
    counts, edges = np.histogram(values, bins=int(2 * len(values) ** (1 / 3)))
    return np.interp(values, (edges[:-1] + edges[1:]) / 2, counts / counts.max())
