"""The variance heatmap (the paper's Figures 2 and 3)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _model, get
from .._model import Model
from .._objects import Data
from ._lookup import chosen_factors
from ._shares import share_label
from ._style.canvas import NO_FACTOR, canvas, colorbar, message_plot
from ._style.docs import documented
from ._style.grid import cells, grid_size, mark_rows
from ._style.palette import INK, modality_colors
from ._style.text import label, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def variance_explained(
    data: Data,
    *,
    factors: Sequence[str] | None = None,
    cohort: str | Sequence[str] | bool | None = None,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the percentage of each modality's variance that each factor explains.

    A cell is empty where the factor is absent from the modality. The column at the right gives what
    all factors explain together. Colour follows the square root, so that small factors stay visible.
    For counts and binary data the shares are of the deviance, and the title says so.

    Parameters
    ----------
    {data}
    {factors}
    cohort
        After a fit with ``cohorts=``: draw the variance within this cohort or these, or within each if True.
        Every modality then has a row per cohort.
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    from matplotlib.colors import PowerNorm
    from matplotlib.ticker import MaxNLocator

    model = _model.read(data, key)
    chosen, cohorts = chosen_factors(model, factors), _chosen_cohorts(model, cohort)
    table = pd.concat([_table(data, name, key) for name in cohorts]).loc[model.modalities]
    if chosen.empty:
        return message_plot(ax, NO_FACTOR, show)
    shares, texts = table[chosen], table[[*chosen, "Total"]].map(percent)
    if cohorts != [None]:
        texts.index = pd.Index([f"{modality}, {name}" for modality in model.modalities for name in cohorts])
    colors = modality_colors(data, model.modalities)

    with canvas(ax, grid_size(*texts.shape), show) as ax:
        norm = PowerNorm(0.5, vmin=0, vmax=max(0.1, 100 * shares.max(axis=None)))
        image = cells(ax, 100 * shares, norm, texts)
        mark_rows(ax, [colors[name] for name in shares.index])
        if len(cohorts) > 1:
            for row in range(len(cohorts), len(shares), len(cohorts)):
                ax.axhline(row - 0.5, color=INK, linewidth=1)
        colorbar(ax, image, "%", ticks=MaxNLocator(3))
        label(ax, title=share_label(model, "explained (%)"))
    return ax


def _chosen_cohorts(model: Model, cohort: Any) -> list[Any]:
    """Return the cohorts to draw. None stands for all samples together."""
    if cohort is None or cohort is False:
        return [None]
    if not model.cohorts:
        raise ValueError(
            f"The fit {model.key!r} has no cohorts. Call tl.fit with cohorts=, or leave cohort out."
        )
    chosen = model.cohorts if cohort is True else list(cohort) if np.ndim(cohort) else [cohort]
    if not chosen:
        raise ValueError("cohort is empty. Name at least one, or pass True to draw them all.")
    return chosen


def _table(data: Data, cohort: Any, key: str) -> pd.DataFrame:
    """Return modalities x factors, with NaN for absent groups, and a last column of totals."""
    shares = get.variance_explained(data, cohort=cohort, key=key).where(get.structure(data, key=key))
    return shares.T.assign(Total=get.variance_explained(data, cohort=cohort, total=True, key=key))
