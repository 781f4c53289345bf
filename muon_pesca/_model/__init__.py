"""The fitted model, and the only code that knows its stored slots, which docs/format.md lists."""

from .analyses import PREDICTORS, AssociationArguments, Outcome, StoredSubtypes
from .encoding import model_of_fit, model_of_projection, with_findings, with_validation
from .layout import Designs, Layout, columns_of
from .modality import ModalityModel
from .model import Model, read
from .slots import FORMAT_VERSION, factor_names, is_fit, numbered, subtype_columns
from .writing import (
    check_writable,
    has_another_fit,
    store,
    store_associations,
    store_outcome,
    store_subtypes,
    store_table,
    warn_of_foreign_slots,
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
    "has_another_fit",
    "is_fit",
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
    "warn_of_foreign_slots",
    "with_findings",
    "with_validation",
]
