"""Which sample was measured in which modality (the paper's Figure S8)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import _model, _study
from .._objects import Data
from ._style.canvas import canvas
from ._style.docs import documented
from ._style.grid import column_means
from ._style.palette import FAINT, modality_colors
from ._style.text import SMALL, label, name_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def overview(data: Data, *, key: str = "pesca", ax: Axes | None = None, show: bool | None = None) -> Axes:
    """Draw the missing pattern: a row per modality, filled as high as the share of it that a sample has.

    Samples with the same modalities stand together, the most complete first.

    Parameters
    ----------
    data
        After a fit, the modalities, layers and features that were fitted are shown. Before one,
        all of each modality's ``X``.
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    names = list(_study.modalities_of(data))
    if key == "pesca" and not _model.is_fit(data.uns.get(key)):
        coverage = np.array([_study.observed_share(data, name) for name in names])
    else:
        model = _model.read(data, key)
        names, coverage = model.modalities, model.coverage.T
    present = coverage > 0
    order = np.lexsort([*-coverage, -coverage.sum(axis=0), *~present[::-1], -present.sum(axis=0)])
    shares = column_means(coverage[:, order])
    edges = np.linspace(0, data.n_obs, shares.shape[1] + 1)
    colors = modality_colors(data, names)

    with canvas(ax, (4.6, 0.42 * len(names)), show) as ax:
        for row, name in enumerate(names):
            base = row + 0.4
            ax.axhspan(base - 0.8, base, color=FAINT, linewidth=0, zorder=0)
            ax.stairs(base - 0.8 * shares[row], edges, baseline=base, fill=True, color=colors[name])
            ax.annotate(
                f"n = {present[row].sum():,}",
                (1, row),
                (5, 0),
                xycoords=ax.get_yaxis_transform(),
                textcoords="offset points",
                va="center",
                fontsize=SMALL,
            )
        ax.set_xlim(0, max(data.n_obs, 1))
        ax.spines["left"].set_visible(False)
        ax.locator_params(axis="x", nbins=5, integer=True, steps=[1, 2, 2.5, 5, 10])
        ax.xaxis.set_major_formatter("{x:,.0f}")
        name_rows(ax, names)
        label(ax, x="Samples", title="Share of features observed")
    return ax
