"""ROC curves, the confusion matrix and calibration."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ._kaplan_meier import count_at_risk, draw_curve
from ._predictions import THIRDS, Predictions
from ._style.canvas import canvas
from ._style.grid import cells
from ._style.palette import INK, MISSING, OKABE_ITO, distinct_colors
from ._style.points import CROWD, point_size
from ._style.text import label, legend

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_NAMES = {"all": "all data", "markers": "markers"}
_SQUARE = (2.4, 2.4)


def draw_roc(scored: list[Predictions], where: str, ax: Axes | None, show: bool | None) -> Axes:
    from scipy.integrate import trapezoid

    classes = scored[0].classes
    with canvas(ax, _SQUARE, show) as ax:
        keys: dict[str, Artist] = {}
        for predictions, style, tint in zip(scored, ("-", "--"), (OKABE_ITO[0], OKABE_ITO[5]), strict=False):
            for name, curve in predictions.roc().groupby("class", sort=False):
                x, y, source = 1 - curve["specificity"], curve["sensitivity"], _NAMES[predictions.predictor]
                text = f"{source}: {(area := trapezoid(y, x)):.2f}"
                if len(classes) == 2:
                    color = tint
                    # An outcome that was scored within batches has the interval of another area.
                    if np.isclose(area, predictions.score["value"], atol=1e-3):
                        text += " ({low:.2f} to {high:.2f})".format(**predictions.score)
                else:
                    color, text = distinct_colors(len(classes))[classes.index(name)], f"{name}, {text}"
                (keys[text],) = ax.plot(x, y, style, color=color, linewidth=1.5 if style == "-" else 1)
        _diagonal(ax, 0, 1)
        against = f"{classes[1]} against {classes[0]}" if len(classes) == 2 else "each class against the rest"
        legend(ax, keys, title=f"AUC, {against}")
        label(ax, x="1 − specificity", y="Sensitivity", title=f"{scored[0].outcome.name}\n{where}")
    return ax


def draw_confusion(scored: list[Predictions], where: str, ax: Axes | None, show: bool | None) -> Axes:
    from matplotlib.colors import Normalize

    predictions, classes = scored[0], scored[0].classes
    counts = pd.DataFrame(predictions.confusion()["n"].to_numpy().reshape(len(classes), -1), classes, classes)
    rates = predictions.rates()["value"].map("{:.0%}".format, na_action="ignore").fillna("").to_numpy()
    beside = pd.DataFrame(rates.reshape(-1, 2), classes, ["sensitivity", "specificity"])
    texts = pd.concat([counts.map("{:,}".format), beside], axis=1)
    cell = 0.8 if len(classes) <= 4 else 0.45
    with canvas(ax, (cell * texts.shape[1], 0.45 * len(classes)), show) as ax:
        cells(ax, counts.div(counts.sum(axis=1), axis=0), Normalize(0, 1), texts)
        label(ax, x="Called, as the likeliest class", y="True class", title=_title(predictions, where))
    return ax


def draw_calibration(scored: list[Predictions], where: str, ax: Axes | None, show: bool | None) -> Axes:
    predictions = scored[0]
    with canvas(ax, _SQUARE, show) as ax:
        (_draw_risk_groups if predictions.outcome.kind == "survival" else _draw_bins)(ax, predictions)
        label(ax, title=_title(predictions, where))
    return ax


def _draw_bins(ax: Axes, predictions: Predictions) -> None:
    table, classes = predictions.calibration(), predictions.classes
    colors = dict(zip(classes, distinct_colors(len(classes)), strict=True)) if len(classes) > 2 else {}
    keys: dict[str, Artist] = {}
    for name, rows in table.groupby("class", sort=False):
        color = colors.get(name, OKABE_ITO[0])
        ax.vlines(rows["predicted"], rows["low"], rows["high"], color=color, linewidth=0.8)
        (keys[name],) = ax.plot(rows["predicted"], rows["observed"], "o-", ms=4, color=color, linewidth=1)
    if classes:
        _diagonal(ax, 0, 1)
        of = f" of {classes[1]}" if len(classes) == 2 else ""
        label(ax, x=f"Predicted probability{of}", y=f"Observed share{of}")
        if colors:
            legend(ax, keys)
    else:
        x, y = predictions.values[:, 0], predictions.target.values[:, 0]
        ax.scatter(x, y, point_size(len(x)), MISSING, linewidths=0, zorder=0, rasterized=len(x) > CROWD)
        _diagonal(ax, min(x.min(), y.min()), max(x.max(), y.max()))
        label(ax, x="Predicted", y="Observed")


def _draw_risk_groups(ax: Axes, predictions: Predictions) -> None:
    thirds, colors = predictions.by_risk(), dict(zip(THIRDS, (OKABE_ITO[0], INK, OKABE_ITO[5]), strict=True))
    independent = len(np.unique(predictions.subjects)) == len(predictions.subjects)
    curves = {risk: draw_curve(ax, *group, colors[risk], independent) for risk, group in thirds.items()}
    ax.set_xlim(left=0)
    ax.set_ylim(0, 1.03)
    legend(ax, curves, title="Predicted risk")
    count_at_risk(ax, {risk: (times, colors[risk]) for risk, (times, _) in thirds.items()})
    label(ax, x=predictions.outcome.columns[0], y="Share without the event")


def _diagonal(ax: Axes, low: float, high: float) -> None:
    ax.plot([low, high], [low, high], ":", color=INK, linewidth=0.6)
    limits = (low - 0.02 * (high - low), high + 0.02 * (high - low))
    ax.set(xlim=limits, ylim=limits)


def _title(predictions: Predictions, where: str) -> str:
    return f"{predictions.outcome.name}, from {_NAMES[predictions.predictor]}\n{where}"
