"""A factor along time, or on the samples' coordinates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import _model, _study, _text, get
from .._core.arrays import Array, Index
from .._objects import Data
from .._stats.curve import mean_curve
from ._lookup import variable
from ._style.canvas import NO_FACTOR, canvas, colorbar, message_plot
from ._style.docs import documented
from ._style.palette import INK, MISSING
from ._style.points import CROWD, Variable, paint
from ._style.text import SMALL, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 12


@documented
def trend(
    data: Data,
    factor: str = "Factor1",
    *,
    along: str | None = None,
    by: str | None = None,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw a factor along time, or on the samples' coordinates.

    Along time, a line follows the mean score: through each visit if there are at most 12, else as a spline.
    The band is a 95% interval of that mean, which counts the fit's ``subjects`` and not their samples as
    independent. It takes the scores as given, so it does not test whether a factor of ``smooth=`` is smooth.

    Parameters
    ----------
    {data}
    factor
        Its name.
    along
        A column of ``obs`` with numbers or dates, or a key of ``obsm``. Of three coordinates, the first
        two are drawn. By default, the ``smooth`` of the fit.
    by
        A column of ``obs`` with groups, each of which gets its own line. Not for coordinates.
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
    position, smooth = model.factor_position(factor), model.designs.smooth
    along = smooth if along is None else along
    if along is None:
        raise ValueError("The fit had no smooth=. Name a column of obs or a key of obsm in along=.")
    places, dated = _places(data, along)
    on_map = places.shape[1] > 1
    if on_map and by is not None:
        raise ValueError(
            f"by= has no meaning on the coordinates {along!r}. Leave it out, or draw each subset."
        )
    # Interpolated scores fill the gaps of a map, but along time they would count as evidence for the mean.
    table = get.scores(data, mask_unmeasured=not (on_map and along == smooth), key=key)
    scores = table.iloc[:, position].to_numpy(dtype=float)
    known = np.isfinite(places).all(axis=1) & ~np.isnan(scores)
    groups = None if by is None else _groups(variable(data, model, by, None)).of(known)
    if not known.any():
        return message_plot(ax, f"No sample has both {along} and evidence for {factor}.", show)

    title = factor
    if along == smooth and "smoothness" in (described := get.factors(data, key=key)):
        title += f" (smoothness {described['smoothness'].iloc[position]:.2f})"
    with canvas(ax, (3.0, 3.0) if on_map else (3.6, 2.4), show) as ax:
        if on_map:
            _draw_map(ax, places[known], scores[known], title)
            label(ax, x=f"{along} 1", y=f"{along} 2")
        else:
            subjects = _study.read_placed(data, model).shuffled_subjects
            _draw_course(ax, places[known, 0], scores[known], subjects[known], groups)
            label(ax, x=along, y=title)
            if dated:
                _write_dates(ax)
    return ax


def _places(data: Data, name: str) -> tuple[Array, bool]:
    """Return samples x dimensions, and whether they are dates, in matplotlib's days."""
    from matplotlib.dates import date2num

    try:
        places = _study.read_positions(data, name, np.zeros(data.n_obs, dtype=bool))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"along={name!r} holds no times or places. Name a column of obs with numbers or dates (see "
            "pandas.to_datetime), or a key of obsm with up to three coordinates."
        ) from error
    if places.shape[1] == 1 and _has_dates(data, name):
        return places + date2num(np.datetime64("1970-01-01")), True
    return places[:, :2], False


def _has_dates(data: Data, name: str) -> bool:
    try:
        return _text.dates(_study.obs_column(data, name)) is not None
    except KeyError:  # It is a key of obsm.
        return False


def _groups(groups: Variable) -> Variable:
    if not groups.grouped or groups.values.nunique() > _MOST_CURVES:
        raise ValueError(
            f"by={groups.name!r} must be a categorical column with at most {_MOST_CURVES} groups, but it has "
            f"{groups.values.nunique():,} different {'groups' if groups.grouped else 'numbers'}. Bin it with "
            "pandas.cut, or draw a subset."
        )
    return groups


def _draw_course(ax: Axes, times: Array, scores: Array, subjects: Index, groups: Variable | None) -> None:
    from matplotlib.colors import to_rgba_array

    n = len(times)
    colors = np.repeat(to_rgba_array(INK), n, axis=0) if groups is None else paint(ax, groups)
    codes = np.zeros(n, dtype=int) if groups is None else groups.values.cat.codes.to_numpy()
    drawn = np.random.default_rng(0).permutation(n)[: 4 * CROWD]
    size = float(np.clip(2500 / n, 0.5, 9))
    ax.scatter(
        times[drawn], scores[drawn], s=size, c=colors[drawn], linewidths=0, alpha=0.4, rasterized=n > CROWD
    )
    for code in np.unique(codes[codes >= 0]):
        members = np.flatnonzero(codes == code)
        x, mean, margin = mean_curve(times[members], scores[members], subjects[members])
        ax.fill_between(x, mean - margin, mean + margin, color=colors[members[0]], alpha=0.2, linewidth=0)
        ax.plot(x, mean, color=colors[members[0]], linewidth=1.6, marker="_" if len(x) == 1 else "")


def _write_dates(ax: Axes) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    ax.xaxis.get_offset_text().set_fontsize(SMALL)


def _draw_map(ax: Axes, places: Array, scores: Array, title: str) -> None:
    # One extreme spot would otherwise leave all the others white.
    limit = float(np.quantile(np.abs(scores), 0.99)) or 1.0
    crowded = len(scores) > CROWD
    spots = ax.scatter(
        places[:, 0],
        places[:, 1],
        c=scores,
        s=float(np.clip(18_000 / len(scores), 0.3, 60)),
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        edgecolors=MISSING,
        linewidths=0 if crowded else 0.3,
        rasterized=crowded,
    )
    ax.set_aspect("equal", adjustable="datalim")
    colorbar(ax, spots, "Score")
    label(ax, title=title)
