"""Who shares what with whom, in one figure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _model, get
from .._objects import Data
from ..get._evidence import verdicts
from ..get._lead import headline, main_factors
from ._patterns import by_pattern, mark_kinds
from ._shares import in_deviance, predictability, share_label
from ._style.canvas import NO_FACTOR, message, panels
from ._style.docs import documented
from ._style.grid import dots
from ._style.palette import INK, modality_colors, text_color
from ._style.text import NORMAL, SMALL, TINY, label, legend, name_rows, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OPACITY = {"global": 1.0, "local": 0.6, "distinct": 0.25}
_UNCLEAR = "unclear"
_ROW, _COLUMN = 0.44, 0.38  # inches


@documented
def summary(data: Data, *, key: str = "pesca", show: bool | None = None) -> Figure:
    """Draw how much of each modality the others predict, and the factors behind that.

    The bars at the left are the ``r2`` of ``get.predictability``, with 95% intervals. They are left out for
    one modality, and for a fit without that evidence. A projected object shows its reference's figures, and
    after ``tl.validate`` its own bars too.

    In the middle, a dot gives the percentage of a modality's variance that a factor explains. Where the
    verdict of ``get.sharing`` is unclear, the dot is hollow or a question mark; a tilde means related.
    The reliable factors are drawn, or the strongest if there are none. The last column sums the others.

    The bars at the right add each row up by kind: global (all modalities), local (some), distinct (one) and
    unclear. They count a shared factor as wholly shared, so quote the bars at the left.

    For counts and binary data all these shares are of the deviance, and the labels say so.

    Parameters
    ----------
    {data}
    {key}
    {show}

    Returns
    -------
    The figure.
    """
    structure = get.structure(data, key=key)
    if structure.empty:
        with panels([3.0], [0.8], show) as figure:
            message(figure.axes[0], NO_FACTOR)
        return figure
    variance, described = get.variance_explained(data, key=key), get.factors(data, key=key)
    main = [factor for group in by_pattern(structure.loc[main_factors(data, key)]) for factor in group]
    labels = verdicts(data, key)
    kinds = described["kind"].astype(str)
    model = _model.read(data, key)
    predicted, projected = predictability(data, model), model.projected
    colors = modality_colors(data, model.modalities)

    widths = [max(_COLUMN * (len(main) + (len(main) < len(variance))), 1.6), 1.5]
    with panels(widths if predicted is None else [1.8, *widths], [_ROW * structure.shape[1]], show) as figure:
        dots_ax, bars_ax = figure.axes[-2:]
        _draw_factors(dots_ax, structure, variance, kinds[main], labels.loc[main], colors)
        unclear = structure & (labels == _UNCLEAR)
        by_kind = variance.mask(unclear, 0).groupby(kinds).sum()
        if unclear.any(axis=None):
            by_kind.loc[_UNCLEAR] = variance.where(unclear, 0).sum()
        _draw_kinds(bars_ax, by_kind, colors)
        if predicted is not None:
            _draw_predicted(figure.axes[0], predicted, colors, projected)
            title = (
                share_label(model, "that others predict") if in_deviance(model) else "Predicted by the others"
            )
            label(figure.axes[0], title=title)
            dots_ax.set_yticks([])
        label(
            dots_ax, x=share_label(model, "explained in the reference (%)" if projected else "explained (%)")
        )
        title = headline(data, key)
        figure.suptitle(f"The reference has {title}" if projected else title, fontsize=NORMAL, wrap=True)
        figure.axes[0].tick_params(axis="y", labelsize=NORMAL)
    return figure


def _draw_predicted(ax: Axes, table: pd.DataFrame, colors: Mapping[str, str], projected: bool) -> None:
    from matplotlib.patches import Patch

    both, least, most = "reference_r2" in table, 0.0, 0.0
    for prefix, shift, opacity in [("reference_", -0.21, 0.35), ("", 0.21, 1)] if both else [("", 0, 1)]:
        r2, low, high = 100 * table[[prefix + name for name in ("r2", "low", "high")]].to_numpy().T
        rows, tints = np.arange(len(table)) + shift, [colors[name] for name in table.index]
        ax.barh(rows, np.nan_to_num(r2), height=0.38 if both else 0.6, color=tints, alpha=opacity)
        ax.hlines(rows, low, high, color=INK, linewidth=1.2)
        ends = np.nan_to_num(np.fmax(r2, high)).clip(min=0)
        for row, end, value in zip(rows, ends, r2, strict=True):
            _write_after(ax, end, row, "unknown" if np.isnan(value) else f"{round(value)}%")
        least, most = min(least, np.nan_to_num(low).min()), max(most, ends.max())
    ax.set_xlim(least, max(1.3 * most, 10))
    name_rows(ax, table.index)
    where = "In each cohort" if both else "In the reference" if projected else "In new samples"
    label(ax, x=f"{where} (%),\nwith 95% intervals")
    if both:
        legend(ax, {"reference": Patch(color=INK, alpha=0.35, lw=0), "this cohort": Patch(color=INK)})


def _draw_factors(
    ax: Axes,
    structure: pd.DataFrame,
    variance: pd.DataFrame,
    kinds: pd.Series,
    labels: pd.DataFrame,
    colors: Mapping[str, str],
) -> None:
    """Draw the factors that ``kinds`` lists, and the sum of the others."""
    from matplotlib.colors import to_rgb

    members, shares = structure.loc[kinds.index].T, variance.loc[kinds.index].T
    minor = variance.index.difference(kinds.index)
    rest = f"{len(minor)} weaker"
    if len(minor):
        members[rest], shares[rest] = structure.loc[minor].any(), variance.loc[minor].sum()
    # The smallest dot must still hold its number.
    narrowest, widest = 15.0, 72 * 0.92 * _COLUMN
    relative = shares.to_numpy() / (shares.to_numpy().max() or 1.0)
    sizes = narrowest**2 + (widest**2 - narrowest**2) * relative
    dots(ax, members, labels.T, colors, sizes)
    hollow = labels.T.reindex_like(members) == _UNCLEAR
    for row, column in np.argwhere(members.to_numpy()):
        fill = "white" if hollow.iat[row, column] else colors[members.index[row]]
        text, size = percent(shares.iat[row, column]), TINY + 1.5 * relative[row, column] ** 0.5
        ax.text(
            column,
            row,
            text,
            ha="center",
            va="center_baseline",
            fontsize=size,
            color=text_color(to_rgb(fill)),
        )
    mark_kinds(ax, [*kinds, "sum"] if len(minor) else kinds)


def _draw_kinds(ax: Axes, by_kind: pd.DataFrame, colors: Mapping[str, str]) -> None:
    from matplotlib.patches import Patch

    kinds = [kind for kind in (*_OPACITY, _UNCLEAR) if kind in by_kind.index]
    ends = np.zeros(by_kind.shape[1])
    for kind in kinds:
        widths = 100 * by_kind.loc[kind].to_numpy()
        bars = ax.barh(range(len(ends)), widths, left=ends, height=0.6, label=kind)
        for bar, name in zip(bars, by_kind.columns, strict=True):
            bar.set(**_look(kind, colors[name]))
        ends = ends + widths
    for row, end in enumerate(ends):
        _write_after(ax, end, row, percent(end / 100))
    ax.set(xlim=(0, 1.2 * ends.max() or 1), ylim=(len(ends) - 0.5, -0.5), yticks=[])
    label(ax, x="Sum over factors (%)")
    legend(ax, {kind: Patch(**_look(kind, INK)) for kind in kinds})


def _look(kind: str, color: str) -> dict[str, Any]:
    from matplotlib.colors import to_rgba

    if kind == _UNCLEAR:
        return {"facecolor": "white", "edgecolor": color, "hatch": "/////", "linewidth": 0}
    return {"facecolor": to_rgba(color, _OPACITY[kind]), "linewidth": 0}


def _write_after(ax: Axes, end: float, row: float, text: str) -> None:
    ax.annotate(text, (end, row), (3, 0), textcoords="offset points", va="center", fontsize=SMALL)
