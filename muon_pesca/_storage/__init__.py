"""Dense, sparse, backed or Dask data as row chunks. The only place that tells them apart."""

from .._core.arrays import Values
from .files import open_backed
from .matrix import Matrix, is_backed, stored_matrix
from .source import ChunkedSource, Stream

__all__ = ["ChunkedSource", "Matrix", "Stream", "Values", "is_backed", "open_backed", "stored_matrix"]
