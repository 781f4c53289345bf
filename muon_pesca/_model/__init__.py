"""The fitted model, and the only code that knows its stored slots, which docs/format.md lists."""

from .analyses import PREDICTORS, AssociationArguments, Outcome, StoredSubtypes
from .encoding import model_of_fit, model_of_projection, with_checksums, with_findings, with_validation
from .layout import Designs, Layout, columns_of
from .modality import ModalityModel
from .model import Model, read
from .slots import FORMAT_VERSION, factor_names, is_fit, numbered, subtype_columns
from .writing import (
    check_writable,
    keep_own_fit,
    store,
    store_associations,
    store_outcome,
    store_subtypes,
    store_table,
)

__all__ = [
    "FORMAT_VERSION",
    "PREDICTORS",
    "AssociationArguments",
    "Designs",
    "Layout",
    "ModalityModel",
    "Model",
    "Outcome",
    "StoredSubtypes",
    "check_writable",
    "columns_of",
    "factor_names",
    "is_fit",
    "keep_own_fit",
    "model_of_fit",
    "model_of_projection",
    "numbered",
    "read",
    "store",
    "store_associations",
    "store_outcome",
    "store_subtypes",
    "store_table",
    "subtype_columns",
    "with_checksums",
    "with_findings",
    "with_validation",
]
