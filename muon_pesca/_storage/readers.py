"""Reading rows from matrices in memory, in HDF5 files and in zarr stores."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Index, Values

#: The most that one read brings into memory.
READ_BYTES = 2**28
# In a file without chunks, reading this much takes about as long as starting another read.
_SEEK_BYTES = 2**16


class Reader(ABC):
    """One way of storing a matrix."""

    in_memory = False
    #: Reading one row costs about as much as reading this many neighbours.
    block_rows = 1
    #: About what one row takes in memory.
    row_bytes: float

    @abstractmethod
    def read(self, rows: Index, columns: Index) -> Values:
        """Return these rows and columns, both in any order. There is at least one row.

        They are in single or double precision, with NaN for what is missing and no repeated entry.
        """

    def block_of(self, rows: Index) -> Index:
        """Number the blocks in which these rows are stored."""
        return rows // self.block_rows


class DenseInMemory(Reader):
    in_memory = True

    def __init__(self, array: Array) -> None:
        self.array = array if np.ma.isMaskedArray(array) else np.asarray(array)
        self.row_bytes = array.shape[1] * array.dtype.itemsize

    def read(self, rows: Index, columns: Index) -> Values:
        return cut(self.array, rows, columns)


class SparseInMemory(Reader):
    in_memory = True

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocsr()
        self.row_bytes = _sparse_row_bytes(matrix.nnz, matrix.shape[0], matrix.dtype)
        if self.matrix.format == "csc":
            # Any read looks through every entry. A few long reads keep that cheap without a second copy.
            self.block_rows = -(-matrix.shape[0] // 8)

    def read(self, rows: Index, columns: Index) -> Values:
        return cut(self.matrix, rows, columns)


class _RowsOnDisk(Reader):
    """Storage that is quick for a range of rows, and slow for a list of them."""

    @abstractmethod
    def _read_range(self, start: int, stop: int) -> Any: ...

    def read(self, rows: Index, columns: Index) -> Values:
        ascending, order = np.unique(rows, return_inverse=True)
        pieces = [
            cut(self._read_range(int(run[0]), int(run[-1]) + 1), run - run[0], columns, copy=False)
            for run in self._runs(ascending)
        ]
        return stack(pieces, order)

    def _runs(self, rows: Index) -> Iterator[Index]:
        """Group ascending rows that are cheaper to read together, along with the rows between them."""
        longest = max(int(READ_BYTES / self.row_bytes), 1)
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > self.block_rows) + 1):
            yield from np.split(run, np.flatnonzero(np.diff((run - run[0]) // longest)) + 1)


class DenseOnDisk(_RowsOnDisk):
    def __init__(self, dataset: Any) -> None:
        self.dataset = dataset
        self.row_bytes = dataset.shape[1] * dataset.dtype.itemsize
        self.block_rows = _chunk_length(dataset)

    def _read_range(self, start: int, stop: int) -> Array:
        return self.dataset[start:stop]


class _CompressedGroup:
    """The three arrays of a CSR or CSC matrix on disk, read without anndata's cost per call."""

    def __init__(self, dataset: Any) -> None:
        group = dataset.group
        self.data, self.indices = group["data"], group["indices"]
        self.indptr = np.asarray(group["indptr"][:], dtype=np.int64)
        self.row_bytes = _sparse_row_bytes(self.indptr[-1], dataset.shape[0], dataset.dtype)

    def arrays(self, start: int, stop: int) -> tuple[Array, Array, Array]:
        first, last = int(self.indptr[start]), int(self.indptr[stop])
        indices = self.indices[first:last]
        # A wider type here would make SciPy widen all the indices too.
        indptr = (self.indptr[start : stop + 1] - first).astype(np.result_type(indices.dtype, np.int32))
        return as_float(self.data[first:last]), indices, indptr


class CsrOnDisk(_RowsOnDisk):
    def __init__(self, dataset: Any) -> None:
        self.group = _CompressedGroup(dataset)
        n_rows, self.n_columns = dataset.shape
        self.row_bytes = self.group.row_bytes
        per_row = max(self.group.indptr[-1] / max(n_rows, 1), 1)
        # The file's chunks end in mid-row, so a read wastes one of them: take several at a time.
        self.block_rows = max(int(4 * _chunk_length(self.group.data) / per_row), 1)

    def _read_range(self, start: int, stop: int) -> sparse.csr_array:
        return sparse.csr_array(self.group.arrays(start, stop), shape=(stop - start, self.n_columns))


class CscOnDisk(Reader):
    """Every read goes through the whole matrix, a strip of columns at a time."""

    def __init__(self, dataset: Any) -> None:
        self.group = _CompressedGroup(dataset)
        self.n_rows, self.n_columns = dataset.shape
        self.block_rows = max(self.n_rows, 1)
        self.row_bytes = self.group.row_bytes

    def read(self, rows: Index, columns: Index) -> Values:
        n_strips = int(4 * self.row_bytes * self.n_rows / READ_BYTES) + 1
        edges = np.unique(np.linspace(0, self.n_columns, n_strips + 1).astype(int))
        strips = [
            cut(sparse.csc_array(self.group.arrays(start, stop), shape=(self.n_rows, stop - start)), rows)
            for start, stop in pairwise(edges)
        ]
        return join(strips, columns)


def cut(matrix: Any, rows: Index | None = None, columns: Index | None = None, *, copy: bool = True) -> Values:
    """Return part of any matrix in memory as :meth:`Reader.read` does. With ``copy``, it stays as it is."""
    row_key = slice(None) if rows is None else _as_slice(rows)
    column_key = slice(None) if columns is None else _as_slice(columns)
    if not sparse.issparse(matrix):
        if isinstance(column_key, slice):
            return as_float(matrix[row_key, column_key])
        if isinstance(row_key, slice):
            return as_float(matrix[row_key].take(column_key, axis=1))
        return as_float(matrix[np.ix_(row_key, column_key)])
    if matrix.format not in ("csr", "csc"):
        matrix = matrix.tocsr()
    # Indexing copies, so what follows cannot reach the user's arrays.
    whole = not copy and isinstance(row_key, slice) and row_key == slice(0, matrix.shape[0])
    part = sparse.csr_array(matrix if whole else matrix[row_key, :])
    part.sum_duplicates()
    if not (isinstance(column_key, slice) and column_key.indices(part.shape[1])[:2] == (0, part.shape[1])):
        part = part[:, column_key]
    part.data = as_float(part.data)
    return part


def stack(pieces: Sequence[Values], order: Index) -> Values:
    """Put pieces one under the other, and return the rows in this order."""
    whole = _concatenated(pieces, axis=0)
    return whole if np.array_equal(order, np.arange(whole.shape[0])) else whole[order]


def join(pieces: Sequence[Values], columns: Index) -> Values:
    """Put pieces side by side, and return these columns."""
    return cut(_concatenated(pieces, axis=1), None, columns)


def _concatenated(pieces: Sequence[Values], axis: int) -> Values:
    if len(pieces) == 1:
        return pieces[0]
    if not any(map(sparse.issparse, pieces)):
        return np.concatenate(pieces, axis=axis)
    return (sparse.hstack if axis else sparse.vstack)(list(map(sparse.csr_array, pieces)), format="csr")


def as_float(values: Array) -> Array:
    """Return a plain array in the narrower of the two precisions that holds the values."""
    dtype = np.float32 if np.can_cast(values.dtype, np.float32) else np.float64
    if np.ma.isMaskedArray(values):
        return np.asarray(np.ma.filled(values.astype(dtype), np.nan))
    return np.asarray(values, dtype=dtype)


def _as_slice(index: Index) -> Index | slice:
    if len(index) and index[-1] - index[0] == len(index) - 1 and (np.diff(index) == 1).all():
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def _chunk_length(dataset: Any) -> int:
    if dataset.chunks:
        return int(dataset.chunks[0])
    return max(_SEEK_BYTES // max(math.prod(dataset.shape[1:]) * dataset.dtype.itemsize, 1), 1)


def _sparse_row_bytes(n_entries: int, n_rows: int, dtype: np.dtype[Any]) -> float:
    return float(n_entries) / max(n_rows, 1) * (max(dtype.itemsize, 4) + 4) + 8
