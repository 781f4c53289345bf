"""Common, local and distinct variation in multi-omics data."""

from importlib.metadata import version

from . import datasets, get, io, pl, tl

__version__ = version("muon-pesca")
__all__ = ["__version__", "datasets", "get", "io", "pl", "tl"]
