"""The data behind a factor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from .. import _model, _study
from .._core.arrays import Array, Index
from .._model import Model
from .._objects import Data
from ._lookup import nothing_to_rank, top_features, variable
from ._style.canvas import canvas, colorbar, message_plot
from ._style.docs import documented
from ._style.grid import MOST_COLUMNS, column_means
from ._style.palette import INK, MISSING
from ._style.placing import above
from ._style.points import Variable, paint
from ._style.text import label, name_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIMIT = 2.5  # standard deviations


@documented
def heatmap(
    data: Data,
    modality: str | Sequence[str],
    *,
    factor: str = "Factor1",
    n: int = 20,
    labels: str | None = None,
    color: str | None = None,
    rank_by: Literal["explained", "loading"] = "explained",
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the measured values of a factor's top features, with the samples in the order of their scores.

    Rows run from the feature that rises most clearly with the factor to the one that falls most clearly.
    Each shows the fitted layer as z-scores; counts are first divided by their size factors and logged, and
    successes divided by their trials. Missing values are grey, and samples without the modality are left
    out. With more than 1,000 samples, a column is the mean of neighbouring ones.

    Several modalities are stacked over the same samples, each with its own top features. One in which the
    factor is absent is left out.

    Parameters
    ----------
    {data}
    modality
        The modality's name, or a list of names.
    factor
        The factor's name.
    n
        How many features to draw of each modality.
    {labels}
    {color}
        It is drawn as a strip over the columns.
    rank_by
        How the features are chosen, as in ``get.top_features``.
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    from matplotlib import colormaps

    model = _model.read(data, key)
    names = _study.chosen_modalities(model, modality)
    if reason := nothing_to_rank(model, names, factor):
        return message_plot(ax, reason, show)
    columns = _study.label_columns(data, model, names, labels)
    active = [name for name in names if not nothing_to_rank(model, [name], factor)]
    tops = {name: top_features(data, name, factor, n, columns[name], rank_by, key) for name in active}
    has = {name: model[name].coverage > 0 for name in active}
    measured = np.flatnonzero(np.any(list(has.values()), axis=0))
    if not len(measured):
        return message_plot(ax, f"None of these samples has {' or '.join(active)}.", show)
    samples = measured[np.argsort(model.scores[measured, model.factor_position(factor)], kind="stable")]
    blocks, shown = [], []
    for name, (top, features) in tops.items():
        if has[name].any():
            rows = np.argsort(-np.copysign(top[rank_by], top["loading"]).to_numpy(), kind="stable")
            blocks.append(comparable_values(data, model, name, features[rows])[samples].T)
            shown += [f"{name}: {feature}" if len(names) > 1 else feature for feature in top.index[rows]]
    values = np.ma.masked_invalid(np.vstack(blocks))
    spreads = values.std(axis=1, keepdims=True).filled(0)
    z_scores = (values - values.mean(axis=1, keepdims=True)) / np.where(spreads > 0, spreads, 1)
    strip = None if color is None else variable(data, model, color, labels).of(samples)

    with canvas(ax, (4.2, max(0.15 * len(shown), 0.6)), show) as ax:
        image = ax.imshow(
            column_means(z_scores.filled(np.nan)),
            cmap=colormaps["RdBu_r"].with_extremes(bad=MISSING),
            vmin=-_LIMIT,
            vmax=_LIMIT,
            extent=(0, len(samples), len(shown) - 0.5, -0.5),
            aspect="auto",
            interpolation="nearest",
        )
        _only_name_rows(ax, shown)
        for edge in np.cumsum([len(block) for block in blocks[:-1]]):
            ax.axhline(edge - 0.5, color=INK, linewidth=1)
        label(ax, x=f"{len(samples):,} samples, from low to high {factor}")
        colorbar(ax, image, "z-score", ticks=[-2, 0, 2])
        label(ax if strip is None else _draw_strip(ax, strip), title=names[0] if len(names) == 1 else None)
    return ax


def comparable_values(data: Data, model: Model, modality: str, features: Index) -> Array:
    """Return all samples x these features of the model, free of depth and of the number of trials."""
    values = _study.fitted_scale_values(data, model, modality, features)
    trials: Array | float | str = model[modality].n_trials or 1.0
    if isinstance(trials, str):
        trials = _study.raw_values(data, model, modality, features, layer=trials)
        values[~(trials > 0)] = np.nan
    return model[modality].likelihood.comparable(values, trials, model[modality].log_size)


def _draw_strip(ax: Axes, strip: Variable) -> Axes:
    band = ax.inset_axes((0, 0.04, 1, 0.14), transform=above(ax))
    # The key goes to the right of the colour bar of the z-scores.
    colors = paint(ax, strip, gap=0.65)
    picks = np.linspace(0, len(colors) - 1, min(len(colors), MOST_COLUMNS)).round().astype(int)
    band.imshow(colors[None, picks], aspect="auto", interpolation="nearest")
    band.grid(False)
    _only_name_rows(band, [strip.name])
    return band


def _only_name_rows(ax: Axes, names: list[str]) -> None:
    ax.spines[:].set_visible(False)
    ax.set_xticks([])
    name_rows(ax, names)
