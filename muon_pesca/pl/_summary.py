"""Who shares what with whom, in one figure."""

from __future__ import annotations

from collections.abc import Mapping
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _model, get
from .._objects import Data
from ..get._evidence import verdicts
from ..get._lead import headline, main_factors, technical_note
from ._patterns import by_pattern, mark_kinds
from ._shares import partition, share_label
from ._style.canvas import NO_FACTOR, PAGE_WIDTH, inches, message_plot, panels
from ._style.docs import documented
from ._style.grid import dots
from ._style.palette import FAINT, INK, modality_colors, text_color
from ._style.text import NORMAL, SMALL, label, legend_above, name_rows, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PARTS = {
    "predicted": "predicted by the others",
    "own": "its own structure",
    "undivided": "structure, shared or not",
    "noise": "noise",
}
# In inches: a dot that holds its number, a line of text, a character, and the bars when beside the dots.
_CELL, _LINE, _CHARACTER, _BARS = 0.3, 0.135, 0.07, 2.0
_NAME_CHARACTERS, _MOST_STACKED, _MOST_NUMBERED = 22, 8, 30
_NUMBER_SIZE = 7


@documented
def summary(data: Data, *, key: str = "pesca", show: bool | None = None) -> Figure:
    """Draw how much of each modality is common, and the main factors, at the width of a page.

    Each modality has one bar: what the others predict (the ``r2`` of ``get.predictability``, with its 95%
    interval), its own structure (what all factors explain beyond that), and noise. The whole is what the
    covariates leave. Without evidence, the structure is not divided. A projected object shows its reference's
    figures, and after ``tl.validate`` also what the others predict in it.

    A dot gives the percentage of a modality's variance that a factor explains. A question mark or a hollow
    dot is the verdict unclear of ``get.sharing``, and a tilde means related. The reliable factors are drawn
    as far as they fit, or the strongest if there are none. The last column sums the others. The title says
    what each technical factor follows.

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
    model, structure = _model.read(data, key), get.structure(data, key=key)
    if structure.empty:
        return message_plot(None, NO_FACTOR, show).figure  # type: ignore[return-value]
    colors, n = modality_colors(data, model.modalities), len(model.modalities)
    parts = partition(data, model)
    names = [fill(name, _NAME_CHARACTERS) for name in model.modalities]
    room = PAGE_WIDTH - 0.5 - _CHARACTER * min(max(map(len, model.modalities)), _NAME_CHARACTERS)
    stacked, cell = n <= _MOST_STACKED, _CELL if n <= _MOST_NUMBERED else _LINE + 0.02
    row = max(cell, _LINE * max(name.count("\n") + 1 for name in names) + 0.02)
    if stacked:
        widths, heights = (
            [room],
            [max(n * (1.5 * row if "query_r2" in parts else row), 1.0), max(n * row, 1.0)],
        )
    else:
        widths, heights = [_BARS, room - _BARS - 0.4], [n * row]
    main = main_factors(data, key)
    shown = main[: int(widths[-1] / cell) - 1]
    order = [factor for factors in by_pattern(structure.loc[shown]) for factor in factors]
    rest = f"{len(structure) - len(shown)} {'weaker' if len(shown) == len(main) else 'more'}"

    with panels(widths, heights, show, page=True) as figure:
        bars_ax, dots_ax = figure.axes
        _draw_parts(bars_ax, parts, colors, n_key_columns=4 if stacked else 1)
        name_rows(bars_ax, names)
        whole = "after covariates (%)" if len(model.covariate_coding) else "(%)"
        label(bars_ax, x=share_label(model, f"in the reference {whole}" if model.projected else whole))
        note = _draw_factors(dots_ax, data, key, order, rest, colors, numbered=n <= _MOST_NUMBERED)
        if stacked:
            name_rows(dots_ax, names)
        else:
            dots_ax.set_yticks([])
        explained = "explained in the reference (%)" if model.projected else "explained (%)"
        label(dots_ax, x=share_label(model, explained) + note)
        title = headline(data, key)
        title = f"The reference has {title}" if model.projected else title
        # A dollar sign in a user's name would start a formula.
        title = f"{title}\n{technical_note(data, key)}".strip().replace("$", r"\$")
        figure.suptitle(title, fontsize=NORMAL, wrap=True)
    return figure


def _draw_parts(ax: Axes, parts: pd.DataFrame, colors: Mapping[str, str], n_key_columns: int) -> None:
    from matplotlib.patches import Patch

    validated = "query_r2" in parts
    width, height = inches(ax)
    thickness = min(0.45 if validated else 0.76, 0.3 * len(parts) / height)
    rows = np.arange(len(parts)) - (0.45 * thickness if validated else 0)
    drawn = [part for part in _PARTS if parts[part].notna().any()]
    starts = np.zeros(len(parts))
    for part in drawn:
        lengths = 100 * parts[part].fillna(0).to_numpy()
        bars = ax.barh(rows, lengths, left=starts, height=thickness, label=part)
        for bar, name in zip(bars, parts.index, strict=True):
            bar.set(**_look(part, colors[name]))
        starts = starts + lengths
    keys = {_PARTS[part]: Patch(**_look(part, INK)) for part in drawn}
    if "predicted" in drawn:
        _draw_intervals(ax, rows, parts[["r2", "low", "high"]])
    if validated:
        rows, in_query = rows + thickness, parts[["query_r2", "query_low", "query_high"]]
        lengths = 100 * in_query["query_r2"].fillna(0).clip(lower=0)
        edges = [colors[name] for name in parts.index]
        ax.barh(rows, lengths, height=0.7 * thickness, color="white", edgecolor=edges, label="query")
        _draw_intervals(ax, rows, in_query)
        keys["in this cohort"] = Patch(facecolor="white", edgecolor=INK)
    ax.set_xlim(0, 100)
    legend_above(ax, keys, n_key_columns if width > 5 else min(n_key_columns, 2))


def _draw_intervals(ax: Axes, rows: np.ndarray, table: pd.DataFrame) -> None:
    """Draw what the others predict as an interval, and write its number beside the bar."""
    r2, low, high = 100 * table.to_numpy().T
    ax.hlines(rows, low.clip(min=0), high.clip(min=0), color=INK, linewidth=1.2)
    for row, value in zip(rows, r2, strict=True):
        text = "?" if np.isnan(value) else f"{max(round(value), 0)}%"
        ax.annotate(text, (100, row), (3, 0), textcoords="offset points", va="center", fontsize=SMALL)


def _look(part: str, color: str) -> dict[str, Any]:
    from matplotlib.colors import to_rgba

    if part == "undivided":
        return {"facecolor": "white", "edgecolor": color, "hatch": "/////", "linewidth": 0}
    fills = {"predicted": to_rgba(color), "own": to_rgba(color, 0.38), "noise": FAINT}
    return {"facecolor": fills[part], "linewidth": 0}


def _draw_factors(
    ax: Axes, data: Data, key: str, order: list[str], rest: str, colors: Mapping[str, str], *, numbered: bool
) -> str:
    """Draw these factors, and the sum of the others as ``rest``.

    Return a key to the dots if they need one.
    """
    from matplotlib.colors import to_rgb

    variance, labels = get.variance_explained(data, key=key), verdicts(data, key).T[order]
    members, shares = get.structure(data, key=key).T[order].copy(), variance.T[order].copy()
    kinds = list(get.factors(data, key=key)["kind"][order])
    if len(order) < len(variance):
        shares[rest] = variance.drop(index=order).sum()
        members[rest] = shares[rest] > 0
        kinds.append("sum")
    largest = shares.to_numpy().max() or 1.0
    # The smallest dot must still hold its number.
    narrowest, widest = (16.0, 72 * 0.96 * _CELL) if numbered else (2.0, 72 * _LINE)
    dots(ax, members, labels, colors, narrowest**2 + (widest**2 - narrowest**2) * shares.to_numpy() / largest)
    mark_kinds(ax, kinds)
    if not numbered:
        return f"\nThe largest dot is {percent(largest)}%"
    hollow = labels.reindex_like(members) == "unclear"
    for row, column in np.argwhere(members.to_numpy()):
        color = text_color(to_rgb("white" if hollow.iat[row, column] else colors[members.index[row]]))
        text = percent(shares.iat[row, column])
        ax.text(column, row, text, ha="center", va="center_baseline", fontsize=_NUMBER_SIZE, color=color)
    return ""
