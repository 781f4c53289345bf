"""The features that weigh most on a factor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from .. import _model, _study, get
from .._objects import Data
from ..get._labels import feature_labels, labels_of
from ._lookup import nothing_to_rank, shown_names, top_features
from ._style.canvas import canvas, message_plot
from ._style.docs import documented
from ._style.grid import signed_cells
from ._style.palette import INK, modality_colors
from ._style.text import SMALL, label, name_rows, name_ticks, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def loadings(
    data: Data,
    modality: str | Sequence[str],
    *,
    factor: str = "Factor1",
    n: int = 10,
    labels: str | None = None,
    rank_by: Literal["explained", "loading"] = "explained",
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the loadings of a factor's top features in one modality as bars, the best on top.

    Beside each bar stands the share of that feature's variance that the factor explains.

    Several modalities give a grid, with a row for each feature that is among the best in any of them. A cell
    has the colour of the loading, and gives its direction and that share. It is empty where the modality
    did not fit a feature of that name.

    Parameters
    ----------
    {data}
    modality
        The modality's name, or a list of names.
    factor
        The factor's name.
    n
        How many features to choose in each modality.
    {labels}
    rank_by
        How the features are chosen, as in ``get.top_features``.
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    model = _model.read(data, key)
    names = _study.chosen_modalities(model, modality)
    if reason := nothing_to_rank(model, names, factor):
        return message_plot(ax, reason, show)
    if len(names) > 1:
        table = get.top_features(data, names, factor=factor, n=n, labels=labels, rank_by=rank_by, key=key)
        if labels is None:
            features = table.rename_axis("feature").reset_index()
            table["label"] = labels_of(features, feature_labels(data, model, None)).to_numpy()
        values, texts = _side_by_side(table, names, rank_by)
        with canvas(ax, (0.5 * len(names), max(0.18 * len(values), 0.8)), show) as ax:
            signed_cells(ax, values, texts, "loading")
            label(ax, title=f"{factor}: % explained")
        return ax
    (modality,) = names
    top, _ = top_features(data, modality, factor, n, labels, rank_by, key)
    color = modality_colors(data, model.modalities)[modality]

    with canvas(ax, (2.4, 0.18 * len(top) + 0.1), show) as ax:
        ax.barh(range(len(top)), top["loading"].to_numpy(), height=0.7, color=color)
        ax.axvline(0, color=INK, linewidth=0.8)
        ax.spines["left"].set_visible(False)
        ax.locator_params(axis="x", nbins=5)
        name_rows(ax, top.index, margin=0.6)
        label(ax, x=f"Loading on {factor}", title=modality)
        _write_shares(ax, top)
    return ax


def _side_by_side(
    table: pd.DataFrame, modalities: list[str], rank_by: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return features x modalities of loadings and of texts, with the best feature of all on top."""
    # Names need not be unique within a modality.
    repeat = table.groupby([table["modality"].to_numpy(), table.index]).cumcount().to_numpy()
    table = table.assign(feature=table.index, repeat=repeat, text=_signed_shares(table))
    row = ["feature", "repeat"]
    best = table.iloc[np.argsort(-table[rank_by].abs().to_numpy(), kind="stable")].drop_duplicates(row)
    values, texts = (
        table.pivot(index=row, columns="modality", values=name)
        .reindex(index=pd.MultiIndex.from_frame(best[row]), columns=modalities)
        .set_axis(shown_names(best))
        for name in ("loading", "text")
    )
    return values, texts.astype(object).where(texts.notna(), "")


def _signed_shares(top: pd.DataFrame) -> list[str]:
    # The sign is repeated here, because in mixed units a bar or a colour may be too slight to show it.
    pairs = zip(top["loading"], top["explained"], strict=True)
    return [f"{'↑' if loading > 0 else '↓'} {percent(share)}" if loading else "0" for loading, share in pairs]


def _write_shares(ax: Axes, top: pd.DataFrame) -> None:
    side = ax.secondary_yaxis("right")
    name_ticks(side.yaxis, [f"{text}%" for text in _signed_shares(top)])
    side.set_ylabel("explained", fontsize=SMALL)
    side.tick_params(length=0)
    side.spines[:].set_visible(False)
