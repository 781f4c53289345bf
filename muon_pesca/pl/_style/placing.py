"""Coordinates beside the axes that stay true when the axes are resized."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.transforms import Transform


def right_of(ax: Axes) -> Transform:
    """Count x in inches from the right edge, and y as a share of the height."""
    from matplotlib.transforms import blended_transform_factory

    return blended_transform_factory(_from_corner(ax), ax.transAxes)


def above(ax: Axes) -> Transform:
    """Count x as a share of the width, and y in inches from the top edge."""
    from matplotlib.transforms import blended_transform_factory

    return blended_transform_factory(ax.transAxes, _from_corner(ax))


def _from_corner(ax: Axes) -> Transform:
    from matplotlib.transforms import ScaledTranslation

    return ax.figure.dpi_scale_trans + ScaledTranslation(1, 1, ax.transAxes)  # type: ignore[arg-type]
