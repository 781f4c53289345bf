"""Tables in, and reports and other tools' formats out."""

from .._outputs.mofa import write_mofa
from ._read_tables import read_tables
from ._write_report import write_report
from ._write_results import write_results

__all__ = ["read_tables", "write_mofa", "write_report", "write_results"]
