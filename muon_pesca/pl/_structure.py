"""Which factor lives in which modalities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .. import _model, get
from .._objects import Data
from ..get._evidence import verdicts
from ._lookup import chosen_factors
from ._patterns import by_pattern, mark_kinds
from ._style.canvas import NO_FACTOR, canvas, inches, message_plot
from ._style.docs import documented
from ._style.grid import dots, grid_size
from ._style.palette import modality_colors

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def structure(
    data: Data,
    *,
    factors: Sequence[str] | None = None,
    key: str = "pesca",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw a dot wherever a factor is present in a modality, and a line through the dots of a shared factor.

    Factors with the same modalities stand together: global ones first, then local, then distinct. Where the
    verdict of ``get.sharing`` is unclear, the dot is hollow or a question mark; a tilde means related.

    Parameters
    ----------
    {data}
    {factors}
    {key}
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    members = get.structure(data, key=key).loc[chosen_factors(_model.read(data, key), factors)]
    if members.empty:
        return message_plot(ax, NO_FACTOR, show)
    order = [factor for factors in by_pattern(members) for factor in factors]
    described = get.factors(data, key=key)
    colors = modality_colors(data, members.columns)

    with canvas(ax, grid_size(*members.T.shape), show) as ax:
        width, height = inches(ax)
        diameter = min(9.0, 0.7 * 72 * min(width / len(order), height / members.shape[1]))
        dots(ax, members.loc[order].T, verdicts(data, key).T, colors, diameter**2)
        mark_kinds(ax, described["kind"][order])
    return ax
