"""The parts of the docstrings that all plots share."""

from collections.abc import Callable
from inspect import cleandoc
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])

_PARAMETERS = {
    "data": "data\n    A fitted object.",
    "factors": "factors\n    The names of the factors to draw. By default, all.",
    "key": "key\n    The ``key_added`` of the fit.",
    "ax": "ax\n    Draw here, in place of a new figure sized for the content.",
    "show": "show\n    Show the figure. By default a new one is shown, given a screen or a notebook.",
    "color": (
        "color\n    A column of ``obs`` or of a modality's ``obs``, or a feature.\n"
        '    ``"modality:name"`` says where to look. Categories follow ``uns["<column>_colors"]``.'
    ),
    "labels": (
        "labels\n    A ``var`` column that names the features, such as gene symbols. Features that are "
        "listed\n    take by default one called ``symbol``, ``gene_symbol``, ``gene_name`` or ``name``."
    ),
}


def documented(function: Function) -> Function:
    """Fill ``{data}``, ``{ax}`` and the like in a docstring."""
    if function.__doc__:
        function.__doc__ = cleandoc(function.__doc__).format(**_PARAMETERS)
    return function
