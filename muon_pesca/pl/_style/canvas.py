"""Opening, sizing and showing figures."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .placing import right_of
from .text import NORMAL, SMALL, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.colorbar import Colorbar
    from matplotlib.figure import Figure

NO_FACTOR = "No factor was found."
PAGE_WIDTH = 7.0  # inches
_PADDING = 0.1  # inches around each panel
# The ticks in each decade, for a highest value over so many times the lowest.
_LOG_TICKS = {1000: (1,), 100: (1, 3), 12: (1, 2, 5), 0: (1, 1.5, 2, 3, 4, 5, 7)}


@contextmanager
def panels(
    widths: Sequence[float], heights: Sequence[float], show: bool | None, *, page: bool = False
) -> Iterator[Figure]:
    """Open a figure with a grid of axes whose data areas have these sizes in inches.

    Afterwards the figure grows by what the labels need, so that long names never squeeze the data.
    With ``page`` it is then made as wide as a page, and at least two thirds as high.
    """
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(sum(widths), sum(heights)), layout="none")
    try:
        grid = figure.add_gridspec(
            len(heights),
            len(widths),
            width_ratios=widths,
            height_ratios=heights,
            left=0,
            right=1,
            bottom=0,
            top=1,
            wspace=0,
            hspace=0,
        )
        for cell in range(len(widths) * len(heights)):
            tidy(figure.add_subplot(grid[cell]))
        yield figure
        _make_room(figure, len(heights), len(widths))
        if page:
            figure.set_size_inches(PAGE_WIDTH, max(figure.get_figheight(), PAGE_WIDTH / 1.5))
            figure.set_layout_engine("constrained", w_pad=_PADDING / 2, h_pad=_PADDING / 2, hspace=0.05)
    except BaseException:
        plt.close(figure)
        raise
    if _shows_by_default() if show is None else show:
        plt.show()


@contextmanager
def canvas(ax: Axes | None, size: tuple[float, float], show: bool | None) -> Iterator[Axes]:
    """Give the user's axes, or those of a new figure with a data area of ``size`` inches."""
    import matplotlib.pyplot as plt

    if ax is None:
        with panels(size[:1], size[1:], show) as figure:
            yield figure.axes[0]
            _span_labels(figure.axes[0], figure)
        return
    tidy(ax)
    yield ax
    if show:
        plt.show()


def _span_labels(ax: Axes, figure: Figure) -> None:
    """Make the data area as long as the texts along it, which matplotlib's layouts would let run over."""
    across = [text for axes in (ax, *ax.child_axes) for text in (axes.title, axes.xaxis.label)]
    width = max(ax.bbox.width, *(text.get_window_extent().width for text in across))
    height = max(ax.bbox.height, ax.yaxis.label.get_window_extent().height)
    figure.set_size_inches(width / figure.dpi, height / figure.dpi)


def _make_room(figure: Figure, n_rows: int, n_columns: int) -> None:
    margins = np.zeros((n_rows, n_columns, 4))
    for ax in figure.axes:
        cell, outer = ax.get_subplotspec(), ax.get_tightbbox()
        if cell is not None and outer is not None:
            overhang = np.subtract(outer.extents, ax.bbox.extents) * [-1, -1, 1, 1]
            margins[cell.rowspan.start, cell.colspan.start] = np.maximum(overhang, 0) / figure.dpi
    width, height = figure.get_size_inches()
    title_height = 0.3 if figure.get_suptitle() else 0
    figure.set_size_inches(
        width + margins[..., ::2].max(axis=0).sum() + _PADDING * n_columns,
        height + margins[..., 1::2].max(axis=1).sum() + _PADDING * n_rows + title_height,
    )
    figure.set_layout_engine("constrained", w_pad=_PADDING / 2, h_pad=_PADDING / 2)


def _shows_by_default() -> bool:
    import matplotlib
    from matplotlib.backends import BackendFilter, backend_registry

    # Only someone who has imported scanpy can have turned its setting off.
    wanted = "scanpy" not in sys.modules or sys.modules["scanpy"].settings.autoshow
    file_backends = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
    return wanted and matplotlib.get_backend().lower() not in file_backends


def inches(ax: Axes) -> tuple[float, float]:
    """Return the width and height of the data area."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def tidy(ax: Axes) -> None:
    """Apply the common look."""
    ax.grid(False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=SMALL, length=2.5)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(SMALL)


def log_scale(ax: Axes, which: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with plain numbers at enough ticks even over a short range."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set(**{f"{which}scale": "log"})
    ax.autoscale_view()
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    subs = next(ticks for ratio, ticks in _LOG_TICKS.items() if high > ratio * low)
    axis.set_major_locator(LogLocator(subs=subs))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def message(ax: Axes, text: str) -> Axes:
    """Say in plain words why there is nothing to draw."""
    ax.set_axis_off()
    literal(ax.text(0.5, 0.5, text, ha="center", va="center", fontsize=NORMAL, transform=ax.transAxes))
    return ax


def message_plot(ax: Axes | None, text: str, show: bool | None) -> Axes:
    """Draw a whole plot that is only a message."""
    width = max(3.0, 0.65 * NORMAL / 72 * max(map(len, text.splitlines())))
    with canvas(ax, (width, 0.8), show) as ax:
        return message(ax, text)


def colorbar(ax: Axes, mappable: ScalarMappable, title: str, *, gap: float = 0.0, **options: Any) -> Colorbar:
    """Add a slim colour bar to the right, ``gap`` inches further than usual, as a child of ``ax``."""
    inset = ax.inset_axes((gap + 0.12, 0, 0.1, min(1.0, 1.4 / inches(ax)[1])), transform=right_of(ax))
    inset.grid(False)
    bar = ax.figure.colorbar(mappable, cax=inset, **options)
    bar.set_label(title, fontsize=SMALL)
    literal(inset.yaxis.label)
    inset.tick_params(labelsize=SMALL, length=2)
    inset.spines[:].set_visible(False)
    return bar
