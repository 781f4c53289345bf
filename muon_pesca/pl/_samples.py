"""What the fit makes of each sample, and which samples are suspect."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pandas as pd

from .. import _model, get
from .._core.arrays import Array, Index
from .._messages import unknown
from .._objects import Data
from ..get._thresholds import MIX_UP_ODDS, NOISY
from ._style.canvas import canvas, inches, log_scale, message_plot, panels
from ._style.docs import documented
from ._style.palette import INK, MISSING, modality_colors
from ._style.text import LINE, TINY, label, literal, name_ticks, spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _Measure(NamedTuple):
    title: str
    #: Samples above this are named.
    suspect: float


_MEASURES = {
    "noise": _Measure("Noise variance\n(1 is usual)", NOISY),
    "contribution": _Measure("Contribution\nto the scores", np.inf),
    "mismatch": _Measure("Mismatch\n(log likelihood ratio)", np.log(MIX_UP_ODDS)),
}
_MOST_POINTS, _MOST_NAMES = 2000, 4
_COLUMN, _HEIGHT = 1.3, 1.4  # inches
# In columns: the points lie this far to either side of their tick, and the names start here.
_STRIP, _NAMES = 0.13, 0.22


@documented
def samples(
    data: Data,
    *,
    y: Literal["noise", "contribution", "mismatch"] | None = None,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw each sample's noise, contribution and mismatch in each modality, and name the suspects.

    The numbers are those of ``get.samples``. A suspect lies above the dashed line: it has three times the
    usual noise variance, or its data are 100 times as likely to come from a swapped sample. A few sound
    samples get there by chance. The worst four of each modality are named. Of more than 2,000 samples, evenly
    spaced quantiles are drawn, and the most extreme.

    Parameters
    ----------
    {data}
    y
        Draw only this. By default each gets a panel; on a given ``ax``, the mismatch is drawn, or the noise
        if there is no mismatch.
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes if ``y`` or ``ax`` is given, else the figure.
    """
    modalities = _model.read(data, key).modalities
    if y is not None and y not in _MEASURES:
        raise ValueError(unknown("y", y, _MEASURES))
    table = get.samples(data, key=key)
    colors = {name: modality_colors(data, modalities)[name] for name in modalities}
    measures = list(_MEASURES) if table["mismatch"].notna().any() else ["noise"]
    width = _COLUMN * len(modalities)

    if y is None and ax is None:
        with panels([width], [_HEIGHT] * len(measures), show) as figure:
            for panel, measure in zip(figure.axes, measures, strict=True):
                _draw(panel, table, measure, colors)
                panel.tick_params(labelbottom=measure == measures[-1])
        return figure
    measure = y or measures[-1]
    if table[measure].isna().all():
        return message_plot(ax, f"No sample has a {measure}.", show)
    with canvas(ax, (width, 1.5 * _HEIGHT), show) as ax:
        _draw(ax, table, measure, colors)
    return ax


def _draw(ax: Axes, table: pd.DataFrame, measure: str, colors: Mapping[str, str]) -> None:
    title, limit = _MEASURES[measure]
    rng, suspects = np.random.default_rng(0), []
    for column, (modality, color) in enumerate(colors.items()):
        rows = table.loc[table["modality"] == modality, ["sample", measure]].dropna()
        values = rows[measure].to_numpy()
        drawn = _representative(values)
        x = column + rng.uniform(-_STRIP, _STRIP, len(drawn))
        size = np.where(values[drawn] > limit, 10, np.clip(3000 / max(len(drawn), 1), 2, 10))
        ax.scatter(x, values[drawn], s=size, color=color, linewidths=0, alpha=0.8)
        worst = np.flatnonzero(values[drawn] > limit)[-_MOST_NAMES:]
        suspects.append(rows.iloc[drawn[worst]].assign(x=x[worst]).set_axis(["name", "y", "x"], axis=1))
    if np.isfinite(limit):
        ax.axhline(limit, color=INK, linewidth=0.6, linestyle="--")
        ax.update_datalim([(0, limit)])
    if measure == "noise":
        log_scale(ax, "y")
    ax.set_xlim(-0.25, len(colors) - 0.25)
    name_ticks(ax.xaxis, colors, room=inches(ax)[0] / len(colors), angle=30)
    label(ax, y=title)
    for column, named in enumerate(suspects):
        _name(ax, column, named, inches(ax)[0] / len(colors))


def _representative(values: Array) -> Index:
    """Return the positions to draw, lowest value first."""
    order = np.argsort(values, kind="stable")
    if len(order) <= _MOST_POINTS:
        return order
    tail = np.arange(_MOST_POINTS // 20)
    ranks = [tail, np.linspace(0, len(order) - 1, _MOST_POINTS).astype(int), len(order) - 1 - tail]
    return order[np.unique(np.concatenate(ranks))]


def _name(ax: Axes, column: int, suspects: pd.DataFrame, column_width: float) -> None:
    """Write the names beside their strip, one below the other, each with a line to its point."""
    suspects = suspects.iloc[::-1]
    ax.autoscale_view(scalex=False)
    heights = (ax.transScale + ax.transLimits).transform(suspects[["x", "y"]].to_numpy(dtype=float))[:, 1]
    depths = spread(1 - heights, 1.3 * LINE * TINY / 72 / inches(ax)[1])
    longest = max(int(0.62 * column_width * 72 / (0.6 * TINY)), 6)
    for (name, y, x), depth in zip(suspects.itertuples(index=False), depths, strict=True):
        # Barcodes and file names differ at either end.
        text = name if len(name) <= longest else f"{name[: longest // 2]}…{name[1 - longest // 2 :]}"
        written = ax.annotate(
            text,
            (x, y),
            (column + _NAMES, 1 - depth),
            textcoords=ax.get_xaxis_transform(),
            va="center",
            fontsize=TINY,
            bbox={"facecolor": "white", "linewidth": 0, "pad": 0.3},
            arrowprops={"arrowstyle": "-", "color": MISSING, "linewidth": 0.6, "relpos": (0, 0.5)},
        )
        literal(written)
