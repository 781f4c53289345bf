"""How well an outcome is predicted."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import _model
from .._objects import Data
from ..get._thresholds import METRICS
from ._style.canvas import NO_FACTOR, canvas, message_plot
from ._style.docs import documented
from ._style.palette import INK, OKABE_ITO
from ._style.placing import right_of
from ._style.text import SMALL, label, legend, name_rows

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# An interval of R² can reach far below 0, where there is nothing to see.
_LOWEST = -0.5


@documented
def outcome(
    data: Data,
    name: str | None = None,
    *,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the table of ``tl.outcome``: how well all data, the markers and each modality predict.

    Bars are 95% intervals, and the dotted line is chance. A query that ``tl.validate`` scored is shown beside
    its reference.

    Parameters
    ----------
    {data}
    name
        The outcome's name in ``tl.outcome``. By default, the latest.
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    from matplotlib.transforms import blended_transform_factory

    model = _model.read(data, key)
    if model.factors.empty and not model.outcomes:
        return message_plot(ax, f"{NO_FACTOR}\nCall tl.outcome to predict from the features.", show)
    learnt = model.outcome(name)
    table, query = learnt.performance, model.query_performance(learnt.name)
    metric, chance = METRICS[table["metric"].iloc[0]]
    metric = metric[0].upper() + metric[1:]
    names = {
        "all": "All data",
        "markers": "1 marker" if len(learnt.markers) == 1 else f"{len(learnt.markers)} markers",
        "adjust": f"{', '.join(learnt.adjust['covariate'].unique())} alone",
    }
    shown = [("left out in the reference", table, INK, "o")]
    if query is not None:
        shown += [("this cohort", query, OKABE_ITO[5], "s")]
    height = (0.24 if query is None else 0.34) * len(table)
    with canvas(ax, (2.6, max(height, 0.9)), show) as ax:
        keys: dict[str, Artist] = {}
        beside = blended_transform_factory(right_of(ax), ax.transData)
        for side, (cohort, rows, color, marker) in enumerate(shown):
            paired = rows.index.isin([] if query is None else query.index)
            y = table.index.get_indexer(rows.index) + np.where(paired, 0.4 * (side - 0.5), 0)
            ax.hlines(y, rows["low"], rows["high"], color=color, linewidth=1)
            keys[cohort] = ax.plot(
                rows["value"].clip(lower=_LOWEST), y, marker, ms=4, color=color, clip_on=False
            )[0]
            for place, value in zip(y, rows["value"], strict=True):
                text = "not scored" if np.isnan(value) else f"{value:.2f}"
                ax.text(0.08, place, text, transform=beside, va="center", fontsize=SMALL, color=color)
        ax.axvline(chance, color=INK, linewidth=0.6, linestyle=":")
        ends = np.concatenate([rows[["low", "value"]].to_numpy().ravel() for _, rows, *_ in shown])
        ax.set_xlim(max(np.nanmin([chance, *ends]) - 0.04, _LOWEST), 1)
        name_rows(ax, [names.get(row, row) for row in table.index])
        inherited = model.projected and not learnt.learnt_in_query
        where = "in the reference's left-out subjects" if inherited else "in left-out subjects"
        label(ax, x=f"{metric} {where}" if query is None else metric, title=learnt.name)
        if query is not None:
            legend(ax, keys, gap=0.7)
    return ax
