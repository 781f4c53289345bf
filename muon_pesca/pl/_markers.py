"""The panel's values by outcome, and how its markers correlate."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _model
from .._model import Model, Outcome
from .._objects import Data
from .._stats.performance import bins
from .._text import label as as_text
from ..get._labels import feature_labels, short_labels
from ._heatmap import comparable_values
from ._predictions import THIRDS, observed_outcome
from ._style.canvas import NO_FACTOR, message_plot, panels
from ._style.docs import documented
from ._style.grid import mark_rows, signed_cells
from ._style.palette import FAINT, distinct_colors, modality_colors
from ._style.text import SMALL, label, legend_above, legend_point, name_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
_LONGEST_NAME = 44


@documented
def markers(
    data: Data,
    name: str | None = None,
    *,
    labels: str | None = None,
    key: str = "pesca",
    show: bool | None = None,
) -> Figure:
    """Draw each marker of ``get.markers`` by outcome, and the markers' rank correlations.

    A dot is a median, its bar the middle half, and its line the middle 90% of the fitted values, in standard
    deviations. A number is cut into thirds. Survival is cut at the median time of the events, without the
    samples that were censored earlier. The markers were chosen for differing, so only a query shows their
    differences without bias.

    Parameters
    ----------
    {data}
    name
        The outcome's name in ``tl.outcome``. By default, the latest.
    {labels}
    {key}
    {show}

    Returns
    -------
    The figure.
    """
    model = _model.read(data, key)
    if model.factors.empty and not model.outcomes:
        text = f"{NO_FACTOR}\nCall tl.outcome to predict from the features."
        return message_plot(None, text, show).figure  # type: ignore[return-value]
    outcome = model.outcome(name)
    values = marker_values(data, model, outcome)
    if values.empty:
        return message_plot(None, f"These samples have no marker of {outcome.name}.", show).figure  # type: ignore[return-value]
    panel = values.columns.to_frame(index=False)
    names = [
        f"{text if len(text) <= _LONGEST_NAME else '…' + text[-_LONGEST_NAME:]} ({number})"
        for number, text in enumerate(short_labels(panel, feature_labels(data, model, labels)), 1)
    ]
    table = by_outcome(data, outcome, (values - values.mean()) / values.std().replace(0, 1))
    correlations = values.corr(method="spearman").to_numpy()
    numbers, colors = [str(n + 1) for n in range(len(panel))], modality_colors(data, model.modalities)
    texts = pd.DataFrame(correlations, numbers, numbers).map(_brief)
    row = max(0.28, 0.09 * table["group"].nunique())

    with panels([2.2, max(0.28 * len(panel), 1.4)], [max(row * len(panel), 0.8)], show) as figure:
        left, right = figure.axes
        _draw_groups(left, table, outcome.name)
        name_rows(left, names)
        signed_cells(right, pd.DataFrame(correlations), texts, "rank correlation")
        mark_rows(right, [colors[modality] for modality in panel["modality"]])
        for edge in np.flatnonzero(panel["modality"].ne(panel["modality"].shift()))[1:] - 0.5:
            right.axhline(edge, color="white", linewidth=3)
            right.axvline(edge, color="white", linewidth=3)
        _key(right, {modality: colors[modality] for modality in panel["modality"]}, "modality", "s")
    return figure


def marker_values(data: Data, model: Model, outcome: Outcome) -> pd.DataFrame:
    """Return samples x (modality, feature), for the markers that these samples have."""
    columns: dict[tuple[str, str], np.ndarray] = {}
    for modality, rows in outcome.markers.groupby("modality", sort=False, observed=True):
        part = model[modality]
        if (part.coverage > 0).any():
            positions = [part.features[np.argmax(part.feature_names == name)] for name in rows["feature"]]
            values = comparable_values(data, model, modality, np.array(positions))
            columns |= {
                (modality, name): column for name, column in zip(rows["feature"], values.T, strict=True)
            }
    table = pd.DataFrame(columns).dropna(axis=1, how="all")
    return table if table.empty else table.rename_axis(columns=["modality", "feature"])


def by_outcome(data: Data, outcome: Outcome, values: pd.DataFrame) -> pd.DataFrame:
    """Return a row per group of samples and marker, with its quantiles."""
    tables = [
        pd.DataFrame({"group": group, "n": values[members].count()}).assign(
            **{name: values[members].quantile(share) for name, share in _QUANTILES.items()}
        )
        for group, members in _groups(data, outcome).items()
        if members.any()
    ]
    return pd.concat(tables).reset_index()


def _groups(data: Data, outcome: Outcome) -> dict[str, np.ndarray]:
    try:
        target = observed_outcome(data, outcome)
    except KeyError:
        target = None
    if target is None or not target.labelled.any():
        return {"unknown": np.ones(data.n_obs, dtype=bool)}
    if outcome.kind == "classes":
        return {as_text(name): target.values[:, n] == 1 for n, name in enumerate(outcome.classes.tolist())}
    values = target.values[:, 0]
    if outcome.kind == "number":
        thirds = np.full(len(values), -1)
        thirds[target.labelled] = bins(values[target.labelled], len(THIRDS))
        return {f"{name} third": thirds == number for number, name in enumerate(THIRDS)}
    events = target.values[:, 1] == 1
    cut = np.median(values[events]) if events.any() else 0
    return {f"no event by {cut:.3g}": values > cut, f"event by {cut:.3g}": events & (values <= cut)}


def _draw_groups(ax: Axes, table: pd.DataFrame, title: str) -> None:
    groups = table["group"].unique()
    colors = dict(zip(groups, distinct_colors(len(groups)), strict=True))
    for number, (group, rows) in enumerate(table.groupby("group", sort=False)):
        y = np.arange(len(rows)) + 0.8 * ((number + 0.5) / len(groups) - 0.5)
        ax.hlines(y, rows["q05"], rows["q95"], color=colors[group], linewidth=0.7)
        ax.hlines(y, rows["q25"], rows["q75"], color=colors[group], linewidth=3)
        ax.plot(rows["median"], y, "o", ms=4, color=colors[group], mfc="white")
    for row in range(0, len(table) // len(groups), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=FAINT, linewidth=0, zorder=0)
    label(ax, x="Standard deviations from the mean")
    _key(ax, colors, title, "o")


def _key(ax: Axes, colors: dict[str, str], title: str, marker: str) -> None:
    keys = {name: legend_point(color, marker) for name, color in colors.items()}
    n_columns = max(int(2.2 / (0.4 + 0.6 * SMALL / 72 * max(map(len, keys)))), 1)
    legend_above(ax, keys, n_columns, title)


def _brief(correlation: float) -> str:
    return (
        ""
        if np.isnan(correlation)
        else f"{round(correlation, 1) + 0.0:.1f}".replace("0.", ".").replace("-", "−")
    )
