"""The only reader of a user's data: it matches names, checks values, and gives a :class:`Study`."""

from .._objects import modalities_of
from .containers import Container, check_copyable, copy_of, natural_categories, obs_column
from .dense import fitted_scale_values, observed_share, observed_values, raw_values, trials_of
from .designs import read_labels, read_positions
from .for_fit import FitInput, choose_modalities, read_for_fit
from .for_model import check_current, read_placed, read_query
from .for_refit import refit_problem
from .options import Options, PerModality, as_names, check_number
from .scopes import read_columns
from .structure import read_structure
from .study import Measurements, Study
from .var import chosen_modalities, feature_annotations, feature_labels, label_columns

__all__ = [
    "Container",
    "FitInput",
    "Measurements",
    "Options",
    "PerModality",
    "Study",
    "as_names",
    "check_copyable",
    "check_current",
    "check_number",
    "choose_modalities",
    "chosen_modalities",
    "copy_of",
    "feature_annotations",
    "feature_labels",
    "fitted_scale_values",
    "label_columns",
    "modalities_of",
    "natural_categories",
    "obs_column",
    "observed_share",
    "observed_values",
    "raw_values",
    "read_columns",
    "read_for_fit",
    "read_labels",
    "read_placed",
    "read_positions",
    "read_query",
    "read_structure",
    "refit_problem",
    "trials_of",
]
