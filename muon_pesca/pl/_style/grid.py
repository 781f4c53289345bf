"""Tables drawn as grids of cells or dots, with the first row on top."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ...get._evidence import MARKS
from .canvas import colorbar, inches
from .palette import FAINT, INK, sequential, text_color
from .text import LINE, SMALL, TINY, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize
    from matplotlib.image import AxesImage

_ROW_HEIGHT = 0.3
#: More samples than this, side by side, would be narrower than a printed dot.
MOST_COLUMNS = 1000


def grid_size(n_rows: int, n_columns: int, *, characters: int = 3) -> tuple[float, float]:
    """Return inches for a grid whose cells hold so many characters, however many there are."""
    column_width = float(np.clip(6.5 / n_columns, 0.06 * characters + 0.02, 0.42))
    return n_columns * column_width, max(n_rows * _ROW_HEIGHT, 0.6)


def column_means(values: Array) -> Array:
    """Average runs of neighbouring columns, skipping NaN, until at most ``MOST_COLUMNS`` are left."""
    if values.shape[1] <= MOST_COLUMNS:
        return values
    starts = np.arange(MOST_COLUMNS) * values.shape[1] // MOST_COLUMNS
    counts = np.add.reduceat(~np.isnan(values), starts, axis=1, dtype=np.intp)
    return np.add.reduceat(np.nan_to_num(values), starts, axis=1) / np.where(counts > 0, counts, np.nan)


def frame(ax: Axes, rows: Iterable[str], columns: Iterable[str]) -> None:
    """Set the limits and the names of a grid."""
    rows, columns = list(rows), list(columns)
    ax.set(xlim=(-0.5, len(columns) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    name_ticks(ax.xaxis, columns, room=inches(ax)[0] / len(columns))
    name_ticks(ax.yaxis, rows)


def mark_rows(ax: Axes, colors: Iterable[str]) -> None:
    """Put a chip of each colour between a row and its name."""
    ax.tick_params(axis="y", length=5, width=8, pad=4, direction="out")
    for tick, color in zip(ax.yaxis.get_major_ticks(), colors, strict=True):
        tick.tick1line.set_markeredgecolor(color)


def cells(
    ax: Axes, table: pd.DataFrame, norm: Normalize, texts: pd.DataFrame, cmap: str | None = None
) -> AxesImage:
    """Draw a heatmap in which NaN stays empty, with ``texts`` in the cells if they have room.

    ``texts`` may have more columns than ``table``; those get no colour.
    """
    values = table.to_numpy(dtype=float)
    image = ax.imshow(values, cmap=cmap or sequential(), norm=norm, aspect="auto", interpolation="nearest")
    frame(ax, texts.index, texts.columns)
    n_rows, n_columns = values.shape
    ax.hlines(np.arange(n_rows + 1) - 0.5, -0.5, n_columns - 0.5, color=FAINT, linewidth=0.8)
    ax.vlines(np.arange(n_columns + 1) - 0.5, -0.5, n_rows - 0.5, color=FAINT, linewidth=0.8)
    # A digit is about 0.64 of the font's size wide.
    longest = max(texts.map(len).to_numpy().max(), 1)
    width, height = 72 * np.divide(inches(ax), texts.shape[::-1])
    size = min(SMALL, width / (0.64 * longest + 0.2), height / LINE)
    fits = size >= TINY - 1
    for (row, column), text in np.ndenumerate(texts.to_numpy()):
        if text and fits:
            value = values[row, column] if column < n_columns else np.nan
            color = "black" if np.isnan(value) else text_color(image.cmap(norm(value)))
            ax.text(column, row, text, ha="center", va="center", fontsize=size, color=color)
        elif text and column >= n_columns and height > TINY * 0.64 * longest:
            # These have no colour to speak for them.
            ax.text(column - 0.3, row, text, ha="left", va="center", fontsize=TINY, rotation=90)
    return image


def signed_cells(ax: Axes, table: pd.DataFrame, texts: pd.DataFrame, title: str) -> None:
    """Draw :func:`cells` in red above 0 and in blue below it, with a colour bar of this title."""
    from matplotlib.colors import Normalize

    reach = np.nanmax(np.abs(table.to_numpy(dtype=float)))
    colorbar(ax, cells(ax, table, Normalize(-reach, reach), texts, "coolwarm"), title)


def dots(
    ax: Axes,
    members: pd.DataFrame,
    verdicts: pd.DataFrame,
    colors: Mapping[str, str],
    sizes: np.ndarray | float,
) -> None:
    """Draw a boolean table of modalities x anything as dots, joining those of a factor by a line.

    ``verdicts`` has the columns that are factors. An unclear group is hollow, or a question mark if it has
    no dot, and a related one is a tilde.
    """
    present, labels = members.to_numpy(dtype=bool), verdicts.reindex_like(members).to_numpy()
    frame(ax, members.index, members.columns)
    for row in range(len(present)):
        ax.axhspan(row - 0.42, row + 0.42, color=FAINT, linewidth=0, zorder=0)
    in_doubt = (present & (labels == "unclear")).any(axis=0)
    for style, joined in ((":", present & pd.notna(labels) & in_doubt), ("-", labels == "present")):
        for column in np.flatnonzero(joined.sum(axis=0) > 1):
            first, *_, last = np.flatnonzero(joined[:, column])
            ax.plot([column, column], [first, last], color=INK, linewidth=1.2, linestyle=style, zorder=1)
    rows, columns = np.nonzero(present)
    tints, hollow = [colors[name] for name in members.index[rows]], labels[present] == "unclear"
    ax.scatter(
        columns,
        rows,
        s=np.broadcast_to(sizes, present.shape)[present],
        c=["white" if empty else color for color, empty in zip(tints, hollow, strict=True)],
        edgecolors=tints,
        linewidths=np.where(hollow, 1.2, 0).tolist(),
        zorder=2,
        clip_on=False,
    )
    for row, column in np.argwhere(~present & pd.notna(labels) & (labels != "absent")):
        box = {"facecolor": FAINT, "linewidth": 0, "pad": 0.5}
        ax.text(column, row, MARKS[labels[row, column]], ha="center", va="center", fontsize=SMALL, bbox=box)
