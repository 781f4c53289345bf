"""MuData in: alignment by name, layers, masks and checks. The only reader of user data."""

from .assemble import choose_modalities, extract
from .containers import check_copyable, copy_of, modalities_of, obs_column
from .layout import Extracted, Layout
from .options import Options, PerModality, as_names, check_number
from .query import Fitted, extract_query
from .structure import read_structure
from .values import observed_values

__all__ = [
    "Extracted",
    "Fitted",
    "Layout",
    "Options",
    "PerModality",
    "as_names",
    "check_copyable",
    "check_number",
    "choose_modalities",
    "copy_of",
    "extract",
    "extract_query",
    "modalities_of",
    "obs_column",
    "observed_values",
    "read_structure",
]
