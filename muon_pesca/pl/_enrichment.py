"""The gene sets that follow the factors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _extract, _results
from .._results import Data
from ._lookup import chosen_factors
from ._style.canvas import NO_FACTOR, canvas, colorbar, inches, message_plot
from ._style.docs import documented
from ._style.grid import frame, grid_size
from ._style.palette import FAINT, INK
from ._style.text import label, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ALPHA = 0.05
_LONGEST_NAME = 48
_ROW_HEIGHT = 0.19
_RISING, _FALLING = "#b2182b", "#2166ac"


@documented
def enrichment(
    data: Data,
    *,
    factors: Sequence[str] | None = None,
    n: int = 15,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the gene sets with an adjusted p-value under 0.05 in the table that ``tl.enrich`` stored.

    For one factor, each set is a bar that points right if its genes rise with the factor. For several, each
    factor in turn adds its best set to a grid of effects, and those that are left without a cell are not
    drawn unless you named them.

    Parameters
    ----------
    {data}
    {factors}
    n
        The most gene sets to draw.
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    stored = _results.read(data, key)
    if stored.factors.empty:
        return message_plot(ax, NO_FACTOR, show)
    names = chosen_factors(stored, factors)
    _extract.check_number("n", n, whole=True)
    table = stored.table("enrichment").astype({"factor": str, "gene_set": str})
    table = table[table["factor"].isin(names)]
    who = names[0] if len(names) == 1 else "these factors"
    if table.empty:
        return message_plot(ax, f"The tested modality has no loadings on {who}.", show)
    found = table[table["padj"] < _ALPHA].sort_values("pvalue", kind="stable")
    if found.empty:
        return message_plot(ax, f"No gene set has padj < {_ALPHA} for {who}.", show)

    if len(names) == 1:
        with canvas(ax, (2.4, _ROW_HEIGHT * min(n, len(found)) + 0.1), show) as ax:
            _draw_bars(ax, found[:n])
            label(ax, x="−log₁₀ padj\n← falls     rises →", title=who)
        return ax
    turns = found.groupby("factor").cumcount().to_numpy()
    in_turn = found.iloc[np.lexsort((names.get_indexer(found["factor"]), turns))].drop_duplicates("gene_set")[
        :n
    ]
    sets = in_turn["gene_set"].iloc[np.argsort(names.get_indexer(in_turn["factor"]), kind="stable")]
    effects = found.pivot(index="gene_set", columns="factor", values="effect").reindex(
        index=sets, columns=names
    )
    if factors is None:
        effects = effects.dropna(axis=1, how="all")
    size = min(grid_size(*effects.shape, characters=2)[0], 0.25 * effects.shape[1]), _ROW_HEIGHT * len(sets)
    with canvas(ax, (size[0], max(size[1], 0.8)), show) as ax:
        _draw_grid(ax, effects)
        label(ax, title=f"Gene sets with padj < {_ALPHA}")
    return ax


def _draw_bars(ax: Axes, found: pd.DataFrame) -> None:
    lengths = np.copysign(np.log10(found["padj"].to_numpy()), found["effect"].to_numpy())
    ax.barh(range(len(found)), lengths, height=0.7, color=np.where(lengths > 0, _RISING, _FALLING))
    ax.axvline(0, color=INK, linewidth=0.8)
    reach = 1.05 * np.abs(lengths).max()
    ax.set(xlim=(-reach, reach), ylim=(len(found) - 0.4, -0.6))
    ax.locator_params(axis="x", nbins=int(np.clip(2 * inches(ax)[0], 2, 6)))
    ax.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    name_ticks(ax.yaxis, map(_shortened, found["gene_set"]))


def _draw_grid(ax: Axes, effects: pd.DataFrame) -> None:
    values = effects.to_numpy(dtype=float)
    reach = np.nanmax(np.abs(values))
    image = ax.imshow(
        values, cmap="coolwarm", vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest"
    )
    frame(ax, map(_shortened, effects.index), effects.columns)
    n_rows, n_columns = values.shape
    ax.hlines(np.arange(n_rows + 1) - 0.5, -0.5, n_columns - 0.5, color=FAINT, linewidth=0.8)
    ax.vlines(np.arange(n_columns + 1) - 0.5, -0.5, n_rows - 0.5, color=FAINT, linewidth=0.8)
    colorbar(ax, image, "effect")


def _shortened(name: str) -> str:
    """Cut from the middle, because related sets differ at their ends."""
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 17]}…{name[-16:]}"
