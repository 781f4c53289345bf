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
    """Draw one of ``pl`` as a PNG, which needs none of the reader's fonts."""
    import matplotlib.pyplot as plt
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    # A missing glyph is no loss: the page has the same names as text, in the reader's own fonts.
    with plt.ioff(), warnings.catch_warnings(action="ignore", category=UserWarning):
        figure = plot(*args, **options, show=False).figure
        plt.close(figure)
        figure.set(dpi=_DPI, facecolor="white")
        # savefig would draw it twice.
        pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    # A palette makes the file much smaller.
    image = Image.frombytes("RGBA", size, pixels).convert("RGB").quantize(dither=Image.Dither.NONE)
    image.save(small := BytesIO(), "png")
    return Picture(
        base64.b64encode(small.getvalue()).decode(), round(figure.get_figwidth() * _CSS_PIXELS_PER_INCH)
    )
