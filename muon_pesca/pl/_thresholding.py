"""What each penalty does to a group of loadings (the paper's Figure S2)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._core.paper.penalties import GDP, Lasso, Lq
from ._style.canvas import canvas
from ._style.docs import documented
from ._style.palette import MISSING, OKABE_ITO
from ._style.text import label, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def thresholding(
    *,
    strength: float = 2.0,
    gamma: float = 1.0,
    q: float = 0.5,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the norm of a group of loadings after each penalty has acted on it, against its norm before.

    All three penalties set weak groups to zero. The lasso also shrinks strong groups by a fixed amount,
    which the concave ones hardly do. The curves are the exact minimisers of
    ``(after - before)**2 / 2 + strength * penalty(after)``. No data are needed.

    Parameters
    ----------
    strength
        The weight of the penalty.
    gamma
        The shape of the GDP penalty.
    q
        The exponent of the Lq penalty.
    {ax}
    {show}

    Returns
    -------
    The axes.
    """
    if not 0 < strength < math.inf:
        raise ValueError(f"strength={strength!r} must be a finite number above 0.")
    penalties = {
        f"GDP (γ = {gamma:g})": (GDP(gamma), "-"),
        f"Lq (q = {q:g})": (Lq(q), "--"),
        "lasso": (Lasso(), "-."),
    }
    before = np.linspace(0, 4 * max(strength, math.sqrt(strength)), 801)

    with canvas(ax, (2.8, 2.8), show) as ax:
        lines = {"no penalty": ax.plot(before, before, color=MISSING, linewidth=1)[0]}
        for (name, (penalty, dashes)), color in zip(penalties.items(), OKABE_ITO, strict=False):
            after = penalty.threshold(before, strength)
            lines[name] = ax.plot(before, after, dashes, color=color, linewidth=1.5, label=name)[0]
        label(ax, x="Norm of the group before", y="Norm of the group after")
        legend(ax, lines, loc="upper left", handlelength=2.4)
    return ax
