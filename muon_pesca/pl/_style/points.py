"""Samples as points, coloured by a variable."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ... import _text
from ..._core.arrays import Array
from .canvas import colorbar
from .palette import INK, MISSING
from .text import legend, legend_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Past this many, points become one image in a PDF or SVG, and are drawn in random order.
CROWD = 5000
_LONGEST_LEGEND = 64


@dataclass(frozen=True)
class Variable:
    """Something known about each sample."""

    name: str
    #: Categorical for groups, else float. NaN is unknown.
    values: pd.Series
    #: The colour of each category; empty for numbers.
    palette: Mapping[object, str]

    @property
    def grouped(self) -> bool:
        return isinstance(self.values.dtype, pd.CategoricalDtype)

    def of(self, samples: np.ndarray) -> Variable:
        """Keep the samples that a mask or positions pick."""
        return Variable(self.name, self.values.iloc[samples], self.palette)


def paint(ax: Axes, variable: Variable, *, explain: bool = True, gap: float = 0.0) -> Array:
    """Return each sample's RGBA colour and, with ``explain``, add a legend or a colour bar to ``ax``."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize, to_rgba, to_rgba_array

    values, unknown = variable.values, variable.values.isna().to_numpy()
    if not variable.grouped and not unknown.all():
        scale = ScalarMappable(Normalize(values.min(), values.max()), "viridis")
        if explain:
            colorbar(ax, scale, variable.name, gap=gap)
        return np.where(unknown[:, None], to_rgba(MISSING), scale.to_rgba(values.to_numpy()))

    groups = values.astype("category").cat.remove_unused_categories().cat
    colors = [variable.palette[group] for group in groups.categories]
    keys = dict(zip(map(_text.label, groups.categories), colors, strict=True))
    if unknown.any():
        keys["(missing)"] = MISSING
    if explain and 0 < len(keys) <= _LONGEST_LEGEND:
        legend(ax, {name: legend_point(color) for name, color in keys.items()}, title=variable.name, gap=gap)
    # The code of NaN is -1, which picks the last colour.
    return to_rgba_array([*colors, MISSING])[groups.codes.to_numpy()]


def point_size(n_points: int) -> float:
    return float(np.clip(12_000 / max(n_points, 1), 0.5, 14))


def points(ax: Axes, x: Array, y: Array, color: Variable | None, *, explain: bool = True) -> None:
    """Draw a point per sample, sized for their number. Those of unknown colour lie underneath."""
    n = len(x)
    # In a crowd, the batch that comes last in the file would hide the others.
    order = np.random.default_rng(0).permutation(n) if n > CROWD else np.arange(n)
    if color is None:
        paints: dict[str, object] = {"color": INK}
    else:
        order = order[np.argsort(color.values.notna().to_numpy()[order], kind="stable")]
        paints = {"c": paint(ax, color, explain=explain)[order]}
    ax.scatter(x[order], y[order], s=point_size(n), linewidths=0, alpha=0.85, rasterized=n > CROWD, **paints)  # type: ignore[arg-type]
