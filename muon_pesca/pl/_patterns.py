"""In what order to draw the factors."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ._style.canvas import inches
from ._style.palette import INK
from ._style.text import LINE, SMALL, spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def by_pattern(structure: pd.DataFrame) -> list[list[str]]:
    """Group the factors that have the same modalities, the most widely shared first."""
    factors: dict[tuple[bool, ...], list[str]] = {}
    for factor, pattern in zip(structure.index, structure.to_numpy(dtype=bool).tolist(), strict=True):
        factors.setdefault(tuple(pattern), []).append(factor)
    return [factors[pattern] for pattern in sorted(factors, key=lambda p: (sum(p), p), reverse=True)]


def mark_kinds(ax: Axes, kinds: Iterable[str]) -> None:
    """Name each run of columns of one kind, over a rule along the top of the axes."""
    kinds = list(kinds)
    column_width = inches(ax)[0] / len(kinds)
    along_top = ax.get_xaxis_transform()
    runs = {kind: len(list(run)) for kind, run in groupby(kinds)}
    edges = np.cumsum([0, *runs.values()]) - 0.5
    turned = {kind: n * column_width < 0.07 * len(kind) for kind, n in runs.items()}
    places = spread((edges[:-1] + edges[1:]) / 2, 1.2 * LINE * SMALL / 72 / column_width)
    for kind, start, stop, place in zip(runs, edges[:-1], edges[1:], places, strict=True):
        ends = [start + 0.1, stop - 0.1]
        ax.plot(ends, [1.02, 1.02], color=INK, linewidth=0.8, transform=along_top, clip_on=False)
        ax.annotate(
            kind,
            (place, 1.02),
            (0, 3),
            xycoords=along_top,
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize=SMALL,
            rotation=90 if turned[kind] else 0,
            annotation_clip=False,
        )
