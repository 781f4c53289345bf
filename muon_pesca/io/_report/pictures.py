"""Plots as text that goes into the page."""

import base64
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from io import BytesIO
from typing import Any

_DPI, _CSS_PIXELS_PER_INCH = 160, 110


@dataclass(frozen=True)
class Picture:
    png: str
    width: int


def draw(plot: Callable[..., Any], *args: Any, **options: Any) -> Picture:
    """Draw one of ``pl`` as a PNG, whose size does not grow with the number of points."""
    import matplotlib.pyplot as plt

    with plt.ioff(), warnings.catch_warnings():
        # The page has the same names as text, in the reader's own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = plot(*args, **options, show=False).figure
        try:
            figure.savefig(
                buffer := BytesIO(), format="png", dpi=_DPI, facecolor="white", metadata={"Software": None}
            )
        finally:
            plt.close(figure)
    return Picture(
        base64.b64encode(buffer.getvalue()).decode(), round(figure.get_figwidth() * _CSS_PIXELS_PER_INCH)
    )
