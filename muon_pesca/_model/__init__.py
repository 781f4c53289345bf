"""MuData out: the stored keys and their format version. The only writer; docs/format.md lists the slots."""

from .encoding import numbered, predictability
from .reading import Stored, is_fit, read
from .slots import FORMAT_VERSION, Data, factor_names
from .writing import check_writable, warn_of_foreign_slots, write_fit, write_projection, write_table

__all__ = [
    "FORMAT_VERSION",
    "Data",
    "Stored",
    "check_writable",
    "factor_names",
    "is_fit",
    "numbered",
    "predictability",
    "read",
    "warn_of_foreign_slots",
    "write_fit",
    "write_projection",
    "write_table",
]
