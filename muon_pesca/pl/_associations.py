"""Which factor tracks which covariate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _results
from .._results import Data
from ._lookup import chosen_factors
from ._style.canvas import NO_FACTOR, canvas, colorbar, message_plot
from ._style.docs import documented
from ._style.grid import cells, grid_size
from ._style.text import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ALPHA = 0.05
# One overwhelming association must not bleach all the others.
_DARKEST = 20.0


@documented
def associations(
    data: Data,
    *,
    factors: Sequence[str] | None = None,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the table that ``tl.associate`` stored.

    Cells with an adjusted p-value under 0.05 are coloured by it and show the effect size, whose meaning
    depends on the test. The others are empty, or have a dash if no test was possible.

    Parameters
    ----------
    {data}
    {factors}
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    from matplotlib.colors import Normalize
    from matplotlib.ticker import MaxNLocator

    stored = _results.read(data, key)
    if stored.factors.empty:
        return message_plot(ax, NO_FACTOR, show)
    names = chosen_factors(stored, factors)
    table = stored.table("associations").astype({"covariate": str, "factor": str})

    def wide(column: str) -> pd.DataFrame:
        spread = table.pivot(index="covariate", columns="factor", values=column)
        return spread.reindex(index=table["covariate"].unique(), columns=names).astype(float)

    padj = wide("padj")
    strength = -np.log10(padj.clip(lower=np.finfo(float).tiny)).where(padj < _ALPHA)
    texts = wide("effect").map(_effect).where(padj < _ALPHA, "").where(padj.notna(), "–")
    strongest = np.nanmax(strength.to_numpy(), initial=3.0)

    with canvas(ax, grid_size(*padj.shape, characters=4), show) as ax:
        image = cells(ax, strength, Normalize(-np.log10(_ALPHA), min(strongest, _DARKEST)), texts)
        extend = "max" if strongest > _DARKEST else "neither"
        colorbar(ax, image, "−log₁₀ padj", extend=extend, ticks=MaxNLocator(3, integer=True))
        label(ax, title=f"Effect size where padj < {_ALPHA}")
    return ax


def _effect(value: float) -> str:
    """Write an effect in four characters. Only a log hazard ratio can lie beyond -1 and 1."""
    size = abs(value)
    text = (
        f"{size:.2f}"[1:]
        if size < 0.995
        else f"{size:.1f}".removesuffix(".0")
        if size < 10
        else f"{size:.0f}"
    )
    return "−" * (value < 0) + text
