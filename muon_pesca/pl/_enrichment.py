"""The gene sets that follow the factors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _model, _study
from .._objects import Data
from ..get._thresholds import SIGNIFICANT
from ._lookup import chosen_factors
from ._style.canvas import NO_FACTOR, canvas, inches, message_plot
from ._style.docs import documented
from ._style.grid import grid_size, signed_cells
from ._style.palette import INK
from ._style.text import label, name_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMN = ["factor", "modality"]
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

    If several modalities were tested, the grid has a column for each factor in each of them. It then shows
    every effect of the chosen sets, with a dot where the adjusted p-value is under 0.05. An empty cell was
    not tested.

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
    model = _model.read(data, key)
    if model.factors.empty:
        return message_plot(ax, NO_FACTOR, show)
    names = chosen_factors(model, factors)
    _study.check_number("n", n, whole=True)
    table = model.table("enrichment").astype({"factor": str, "gene_set": str})
    # The table of a single modality does not name it.
    several = "modality" in table and table["modality"].nunique() > 1
    modalities = pd.Index(table["modality"].astype(str).unique() if several else [""])
    table["modality"] = table["modality"].astype(str) if several else ""
    table = table[table["factor"].isin(names)]
    who = names[0] if len(names) == 1 else "these factors"
    if table.empty:
        tested = "modalities have" if several else "modality has"
        return message_plot(ax, f"The tested {tested} no loadings on {who}.", show)
    significant = table[table["padj"] < SIGNIFICANT].sort_values("pvalue", kind="stable")
    if significant.empty:
        return message_plot(ax, f"No gene set has padj < {SIGNIFICANT} for {who}.", show)

    if len(names) == 1 and not several:
        with canvas(ax, (2.4, _ROW_HEIGHT * min(n, len(significant)) + 0.1), show) as ax:
            _draw_bars(ax, significant[:n])
            label(ax, x="−log₁₀ padj\n← falls     rises →", title=who)
        return ax
    columns = pd.MultiIndex.from_product([names, modalities], names=_COLUMN)
    sets = _in_turn(significant, columns, n)
    effects, padj = (
        (table if several else significant)
        .pivot(index="gene_set", columns=_COLUMN, values=name)
        .reindex(index=sets, columns=columns)
        for name in ("effect", "padj")
    )
    if factors is None:
        with_cell = significant.loc[significant["gene_set"].isin(sets), "factor"]
        effects = effects.loc[:, columns.isin(with_cell, level="factor")]
    marks = (padj[effects.columns] < SIGNIFICANT).map(lambda marked: "•" if several and marked else "")
    drawn = effects.columns.unique("factor")
    headings = [
        modality if several and len(drawn) == 1 else f"{factor}, {modality}" if several else factor
        for factor, modality in effects.columns
    ]
    marks = marks.set_axis(headings, axis=1).rename(index=_shortened)
    width = min(grid_size(*effects.shape, characters=2)[0], 0.25 * effects.shape[1])
    with canvas(ax, (width, max(_ROW_HEIGHT * len(sets), 0.8)), show) as ax:
        signed_cells(ax, effects, marks, "effect")
        if several:
            for edge in range(len(modalities), len(headings), len(modalities)):
                ax.axvline(edge - 0.5, color=INK, linewidth=1)
            label(ax, title=f"{drawn[0] if len(drawn) == 1 else 'Gene sets'} (• padj < {SIGNIFICANT})")
        else:
            label(ax, title=f"Gene sets with padj < {SIGNIFICANT}")
    return ax


def _in_turn(significant: pd.DataFrame, columns: pd.MultiIndex, n: int) -> pd.Index:
    """Let each column in turn add its best set, and return the first ``n`` in the order of the columns."""
    significant = significant.assign(
        turn=significant.groupby(_COLUMN).cumcount(),
        column=columns.get_indexer(pd.MultiIndex.from_frame(significant[_COLUMN])),
    )
    chosen = significant.sort_values(["turn", "column"]).drop_duplicates("gene_set")[:n]
    return pd.Index(chosen.sort_values(["column", "turn"])["gene_set"])


def _draw_bars(ax: Axes, significant: pd.DataFrame) -> None:
    lengths = np.copysign(np.log10(significant["padj"].to_numpy()), significant["effect"].to_numpy())
    ax.barh(range(len(significant)), lengths, height=0.7, color=np.where(lengths > 0, _RISING, _FALLING))
    ax.axvline(0, color=INK, linewidth=0.8)
    reach = 1.05 * np.abs(lengths).max()
    ax.set_xlim(-reach, reach)
    ax.locator_params(axis="x", nbins=int(np.clip(2 * inches(ax)[0], 2, 6)))
    ax.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    ax.spines["left"].set_visible(False)
    name_rows(ax, significant["gene_set"].map(_shortened), margin=0.6)


def _shortened(name: str) -> str:
    """Cut from the middle, because related sets differ at their ends."""
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 17]}…{name[-16:]}"
