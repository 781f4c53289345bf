"""Tables in, and reports and other tools' formats out."""

from ._mofa import write_mofa
from ._read_tables import read_tables

__all__ = ["read_tables", "write_mofa"]
