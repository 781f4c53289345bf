"""MuData out: the stored keys and their format version. The only writer; docs/format.md lists the slots."""

from .reading import Stored, read
from .slots import FORMAT_VERSION, Data, factor_names
from .writing import check_writable, write_fit, write_projection, write_table

__all__ = [
    "FORMAT_VERSION",
    "Data",
    "Stored",
    "check_writable",
    "factor_names",
    "read",
    "write_fit",
    "write_projection",
    "write_table",
]
