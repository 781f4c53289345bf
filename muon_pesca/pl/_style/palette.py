"""Colours that readers with any common colour blindness can tell apart."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from ..._objects import Data, modalities_of

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

# Okabe and Ito's eight, with the yellow and the black last because they are the hardest to read.
OKABE_ITO = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#333333", "#f0e442")
INK, MISSING, FAINT = "#333333", "#c8c8c8", "#f0f0f0"


def distinct_colors(n: int) -> list[str]:
    """Return ``n`` different colours. Past eight, hues come back lighter and darker."""
    from matplotlib.colors import to_hex, to_rgb

    rounds = -(-n // len(OKABE_ITO))
    colors = []
    for position, base in zip(range(n), cycle(OKABE_ITO)):
        turn = position // len(OKABE_ITO)
        blend = 0.55 * ((turn + 1) // 2) / max(rounds // 2, 1)
        red, green, blue = (1 - blend) * np.array(to_rgb(base)) + blend * (turn % 2)
        colors.append(to_hex((red, green, blue)))
    return colors


def modality_colors(data: Data, fitted: Iterable[str] = ()) -> dict[str, str]:
    """Colour the modalities by their sorted names, so that neither their order nor the fit matters."""
    names = sorted({*modalities_of(data), *fitted})
    colors = dict(zip(names, distinct_colors(len(names)), strict=True))
    chosen = data.uns.get("modality_colors")
    # scanpy keeps a list under this key if obs has a column called "modality".
    return colors | dict(chosen) if isinstance(chosen, Mapping) else colors


def sequential() -> Colormap:
    """Return a map whose lowest colour still stands out from an empty, white cell."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    return ListedColormap(colormaps["Purples"](np.linspace(0.17, 1, 256)))


def text_color(background: tuple[float, ...]) -> str:
    """Return black or white, whichever reads better on this colour."""
    return "white" if np.dot(background[:3], (0.299, 0.587, 0.114)) < 0.5 else "black"
