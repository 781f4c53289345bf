"""Plots of a fit. Each returns its axes or figure.

The palette is Okabe and Ito's, which is safe for colour-blind readers. Set your own in
``uns["modality_colors"] = {"mRNA": "#aa3377"}``, or in ``uns["<column>_colors"]`` as scanpy does. Past 64
categories there is no legend, and above 5,000 samples the points of a PDF or SVG become one image. A new
figure is shown unless ``scanpy.settings.autoshow`` is off.

Characters that the font lacks come from the usual fonts of Linux, macOS and Windows. List any other in
matplotlib's ``rcParams["font.family"]``.
"""

from ._associations import associations
from ._convergence import convergence
from ._enrichment import enrichment
from ._factor import factor
from ._heatmap import heatmap
from ._loadings import loadings
from ._markers import markers
from ._outcome import outcome
from ._overview import overview
from ._samples import samples
from ._scores import scores
from ._selection import selection
from ._sharing import sharing
from ._stability import stability
from ._structure import structure
from ._subtypes import subtypes
from ._summary import summary
from ._thresholding import thresholding
from ._trend import trend
from ._validation import validation
from ._variance_explained import variance_explained

__all__ = [
    "associations",
    "convergence",
    "enrichment",
    "factor",
    "heatmap",
    "loadings",
    "markers",
    "outcome",
    "overview",
    "samples",
    "scores",
    "selection",
    "sharing",
    "stability",
    "structure",
    "subtypes",
    "summary",
    "thresholding",
    "trend",
    "validation",
    "variance_explained",
]
