"""How well an outcome is predicted."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from .. import _model
from .._messages import unknown
from .._model import Model, Outcome
from .._objects import Data
from ..get._thresholds import METRICS
from ._performance import draw_calibration, draw_confusion, draw_roc
from ._predictions import scored_predictions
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
_FIGURES = {"roc": draw_roc, "confusion": draw_confusion, "calibration": draw_calibration}


@documented
def outcome(
    data: Data,
    name: str | None = None,
    *,
    kind: Literal["performance", "roc", "confusion", "calibration"] = "performance",
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw how well an outcome is predicted in left-out subjects, or in a query that ``tl.validate`` scored.

    Bars are 95% intervals, and a dotted line is chance or, for calibration, the ideal.

    Parameters
    ----------
    {data}
    name
        The outcome's name in ``tl.outcome``. By default, the latest.
    kind
        ``"performance"``
            The table of ``tl.outcome``: all data, the markers and each modality. A query is shown beside its
            reference.
        ``"roc"``
            For classes: the ROC curves of all data and of the markers; with more than two classes, of each
            against the rest.
        ``"confusion"``
            For classes: how often each is called each, with its sensitivity and specificity. A sample is
            called its likeliest class.
        ``"calibration"``
            What was observed against what was predicted, in 3 to 10 groups of equal size. For survival,
            Kaplan-Meier curves of the thirds of the predicted risk.
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    if kind not in (kinds := ("performance", *_FIGURES)):
        raise ValueError(unknown("kind", kind, kinds))
    model = _model.read(data, key)
    if model.factors.empty and not model.outcomes:
        return message_plot(ax, f"{NO_FACTOR}\nCall tl.outcome to predict from the features.", show)
    learnt = model.outcome(name, scored=True)
    if kind == "performance":
        return _draw_table(model, learnt, ax, show)
    if kind != "calibration" and learnt.kind != "classes":
        raise ValueError(
            f"kind={kind!r} is for classes, which {learnt.name!r} has not. Use kind='calibration'."
        )
    if not (scored := scored_predictions(data, model, learnt)):
        return message_plot(ax, f"Too few samples have {learnt.name} to score it.", show)
    n = f"{len(scored[0].values):,}"
    validated = model.projected and not learnt.learnt_in_query
    return _FIGURES[kind](
        scored, f"in {n} samples of this cohort" if validated else f"in {n} left-out samples", ax, show
    )


def _draw_table(model: Model, learnt: Outcome, ax: Axes | None, show: bool | None) -> Axes:
    from matplotlib.transforms import blended_transform_factory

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
