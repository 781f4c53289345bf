"""Which factor tracks which covariate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _model
from .._objects import Data
from ..get._thresholds import SIGNIFICANT
from ._lookup import chosen_factors
from ._style.canvas import NO_FACTOR, canvas, colorbar, message_plot
from ._style.docs import documented
from ._style.grid import cells, grid_size
from ._style.text import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# One overwhelming association must not bleach all the others.
_DARKEST = 20.0
_MOST_ROWS = 60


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
    depends on the test. The others are empty, or have a dash if no test was possible. Each contrast, and
    each group of ``within``, has a row of its own; of more than 60 rows, the strongest are drawn.

    Parameters
    ----------
    {data}
    factors
        The names of the factors to draw. By default, those with a coloured cell.
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    from matplotlib.colors import Normalize
    from matplotlib.ticker import MaxNLocator

    model = _model.read(data, key)
    if model.factors.empty:
        return message_plot(ax, NO_FACTOR, show)
    names = chosen_factors(model, factors)
    table = model.table("associations").astype({"covariate": str, "factor": str})
    described = table.reindex(columns=["covariate", "level", "reference", "within"], fill_value="").astype(
        str
    )
    table["row"] = described.groupby(list(described), sort=False).ngroup()
    rows = _row_names(described.drop_duplicates())
    title = f"Effect size where padj < {SIGNIFICANT}"
    if factors is None:
        names = names[names.isin(table.loc[table["padj"] < SIGNIFICANT, "factor"])]
        if n_empty := len(model.factors) - len(names):
            title += f"\n({n_empty} of {len(model.factors)} factors have none)"

    def wide(column: str) -> pd.DataFrame:
        spread = table.pivot(index="row", columns="factor", values=column).set_axis(rows).astype(float)
        if names.empty:
            return spread.min(axis=1).to_frame("any factor")
        return spread.reindex(columns=names)

    padj, effects = wide("padj"), wide("effect")
    if len(padj) > _MOST_ROWS:
        title += f"\n(the {_MOST_ROWS} strongest of {len(padj):,} rows)"
        kept = np.sort(np.argsort(wide("pvalue").min(axis=1).to_numpy(), kind="stable")[:_MOST_ROWS])
        padj, effects = padj.iloc[kept], effects.iloc[kept]
    strength = -np.log10(padj.clip(lower=np.finfo(float).tiny)).where(padj < SIGNIFICANT)
    texts = effects.map(_effect).where(padj < SIGNIFICANT, "").where(padj.notna(), "–")
    strongest = np.nanmax(strength.to_numpy(), initial=3.0)

    width, height = grid_size(*padj.shape, characters=4)
    with canvas(ax, (1.0 if names.empty else width, height), show) as ax:
        image = cells(ax, strength, Normalize(-np.log10(SIGNIFICANT), min(strongest, _DARKEST)), texts)
        extend = "max" if strongest > _DARKEST else "neither"
        if not names.empty:
            colorbar(ax, image, "−log₁₀ padj", extend=extend, ticks=MaxNLocator(3, integer=True))
        label(ax, title=f"No association has padj < {SIGNIFICANT}" if names.empty else title)
    return ax


def _row_names(rows: pd.DataFrame) -> list[str]:
    several = rows["covariate"].nunique() > 1
    names = []
    for covariate, level, reference, within in rows.itertuples(index=False):
        name = f"{level} vs {reference}" if level else covariate
        if level and several:
            name = f"{covariate}: {name}"
        names.append(f"{name}, within {within}" if within else name)
    return names


def _effect(value: float) -> str:
    """Write an effect in four characters. Only a log hazard ratio can lie beyond -1 and 1."""
    sign, size = "−" if value < 0 else "", abs(value)
    if size < 0.995:
        return sign + f"{size:.2f}"[1:]
    return sign + (f"{size:.1f}".removesuffix(".0") if size < 10 else f"{size:.0f}")
