"""Labels that show users' names as they are."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping
from functools import cache, partial
from itertools import accumulate
from typing import TYPE_CHECKING, Any

from .placing import above, right_of

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.text import Text

# In points. They are fixed because cells and rows are sized to hold them.
TINY, SMALL, NORMAL = 6, 8, 9
#: The height of a line of text, in units of its size.
LINE = 1.25
_LEGEND_ROWS = 16
# Fonts of Linux, macOS and Windows for the scripts that matplotlib's default lacks. It ships the last two.
_FALLBACK_FONTS = (
    *("Noto Sans", "Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
    *("Noto Sans Devanagari", "Noto Sans Thai", "Arial Unicode MS", "Hiragino Sans"),
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI"),
    *("DejaVu Sans", "STIXGeneral"),
)
# What XML, and so SVG, cannot hold, and the controls that HTML forbids.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def writable(name: object) -> str:
    return _UNWRITABLE.sub("\ufffd", str(name))


def literal(*texts: Text) -> None:
    """Keep these from being read as mathtext or TeX, and add fonts for scripts that the current one lacks."""
    for text in texts:
        text.set_parse_math(False)
        text.set_usetex(False)
        text.set_text(writable(text.get_text()))
        if not text.get_text().isascii():
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *_installed_fallbacks()])))


@cache
def _installed_fallbacks() -> list[str]:
    from matplotlib.font_manager import get_font_names

    installed = get_font_names()
    return [name for name in _FALLBACK_FONTS if name in installed]


def label(ax: Axes, *, x: str | None = None, y: str | None = None, title: str | None = None) -> None:
    """Set the axis labels and the title that are given."""
    for setter, text in ((ax.set_xlabel, x), (ax.set_ylabel, y), (ax.set_title, title)):
        if text is not None:
            literal(setter(text, fontsize=NORMAL))


def name_ticks(axis: Axis, names: Iterable[object], *, room: float | None = None, angle: float = 90) -> None:
    """Put the names at 0, 1, ..., turned by ``angle`` if one needs more than ``room`` inches.

    On an axis that is too short for them they shrink, and then only every second or third is written.
    """
    from matplotlib.ticker import FuncFormatter

    labels = [writable(name) for name in names]
    turned = room is not None and max(map(len, labels), default=0) * 0.65 * SMALL / 72 > room
    stacked = turned or axis is axis.axes.yaxis
    line = LINE / (math.sin(math.radians(angle)) if turned else 1)
    size = max(TINY, min(SMALL, _pitch(axis, len(labels)) / line)) if stacked else SMALL
    axis.set_ticks(range(len(labels)), labels, fontsize=size)
    literal(*axis.get_ticklabels())
    if turned:
        for text in axis.get_ticklabels():
            text.set(rotation=angle, rotation_mode="anchor", ha="right", va="center")
    if stacked:
        axis.set_major_formatter(FuncFormatter(partial(_name_if_room, axis, labels, size * line)))


def name_rows(ax: Axes, names: Collection[object], margin: float = 0.5) -> None:
    """Put the names at 0, 1, ... down the left side, without tick marks."""
    ax.set_ylim(len(names) - 1 + margin, -margin)
    ax.tick_params(axis="y", length=0)
    name_ticks(ax.yaxis, names)


def _pitch(axis: Axis, n: int) -> float:
    """Return the points that each of ``n`` names has along an axis."""
    ax = axis.axes
    return 72 * (ax.bbox.height if axis is ax.yaxis else ax.bbox.width) / ax.figure.dpi / max(n, 1)


def _name_if_room(axis: Axis, names: list[str], needed: float, place: float, _: int | None) -> str:
    """This runs at each drawing, because the user's layout may resize the axes after the plot was made."""
    position, last = round(place), len(names) - 1
    step = math.ceil(0.95 * needed / max(_pitch(axis, len(names)), 0.01))
    written = position == last or (0 <= position <= last - step and position % step == 0)
    return names[position] if written and position >= 0 else ""


def spread(wanted: Iterable[float], gap: float) -> list[float]:
    """Move ascending places of labels up, each just far enough to be ``gap`` beyond the one before."""
    return list(accumulate(wanted, lambda before, place: max(place, before + gap)))


def legend_point(color: str, marker: str = "o", **look: Any) -> Artist:
    from matplotlib.lines import Line2D

    return Line2D([], [], marker=marker, ms=5, ls="", color=color, **look)


def legend(
    ax: Axes, entries: Mapping[str, Artist], *, title: str | None = None, gap: float = 0.0, **placement: Any
) -> None:
    """Add a legend, by default ``gap`` inches to the right of the axes."""
    placement = placement or {
        "loc": "upper left",
        "bbox_to_anchor": (gap, 1),
        "bbox_transform": right_of(ax),
        "ncols": -(-len(entries) // _LEGEND_ROWS),
    }
    # matplotlib drops entries whose label starts with an underscore, so the names go in afterwards.
    box = ax.legend(
        list(entries.values()),
        ["name"] * len(entries),
        title=title,
        frameon=False,
        fontsize=SMALL,
        title_fontsize=SMALL,
        alignment="left",
        handletextpad=0.5,
        columnspacing=1.0,
        **{"handlelength": 1.2, **placement},
    )
    for text, name in zip(box.get_texts(), entries, strict=True):
        text.set_text(name)
    literal(*box.get_texts(), box.get_title())


def legend_above(ax: Axes, entries: Mapping[str, Artist], n_columns: int, title: str | None = None) -> None:
    corner: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 0), "bbox_transform": above(ax)}
    legend(ax, entries, title=title, ncols=n_columns, borderaxespad=0, **corner)


def percent(fraction: float) -> str:
    """Write a fraction as a percentage of few characters, never rounding a present group to 0."""
    value = 100 * fraction
    if math.isnan(value):
        return ""
    if 0 < value < 0.05:
        return "<.1"
    return f"{value:.0f}" if value >= 9.95 or value == 0 else f"{value:.1f}"
