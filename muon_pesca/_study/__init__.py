"""MuData in: alignment by name, layers, masks and checks. The only reader of user data."""

from .assemble import choose_modalities, extract
from .containers import Container, check_copyable, copy_of, modalities_of, natural_categories, obs_column
from .covariates import decode_covariates
from .designs import FEWEST_FOR_OFFSETS, Designs, read_labels, read_positions
from .layout import Extracted, Layout
from .observed import observed_share, observed_values, stored_rows
from .options import Options, PerModality, as_names, check_number
from .query import Fitted, Matched, Query, extract_query
from .structure import read_structure
from .units import warn_of_other_units

__all__ = [
    "FEWEST_FOR_OFFSETS",
    "Container",
    "Designs",
    "Extracted",
    "Fitted",
    "Layout",
    "Matched",
    "Options",
    "PerModality",
    "Query",
    "as_names",
    "check_copyable",
    "check_number",
    "choose_modalities",
    "copy_of",
    "decode_covariates",
    "extract",
    "extract_query",
    "modalities_of",
    "natural_categories",
    "obs_column",
    "observed_share",
    "observed_values",
    "read_labels",
    "read_positions",
    "read_structure",
    "stored_rows",
    "warn_of_other_units",
]
