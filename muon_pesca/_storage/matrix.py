"""A matrix of an AnnData, wherever it is stored, with a choice of its rows and columns."""

import sys
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np
from anndata import AnnData
from anndata.abc import CSCDataset, CSRDataset
from scipy import sparse

from .._assays import Preparation
from .._core.arrays import Index, Mask, Values, strips
from .lazy import LazyReader, is_lazy
from .readers import CscOnDisk, CsrOnDisk, DenseInMemory, DenseOnDisk, Reader, SparseInMemory


@dataclass(frozen=True)
class Matrix:
    """Rows and columns of stored data. Choosing them reads and copies nothing."""

    reader: Reader
    #: Where each row is stored, or -1 for a row that does not exist.
    rows: Index
    columns: Index
    #: Applied to whatever is read. Its samples and features are the rows and columns above.
    preparation: Preparation | None = None

    @classmethod
    def of(cls, stored: Any, rows: Index | None = None, columns: Index | None = None) -> "Matrix":
        """Wrap a matrix of numbers. Raise TypeError for a kind of storage that is not known."""
        reader = _reader(stored)
        n_rows, n_columns = stored.shape
        return cls(reader, np.arange(n_rows), np.arange(n_columns)).select(rows, columns)

    @property
    def present(self) -> Mask:
        return self.rows >= 0

    @property
    def row_bytes(self) -> float:
        """About what one row takes in memory while it is read."""
        if self.preparation is None or self.preparation.keeps_sparse:
            return self.reader.row_bytes
        return self.reader.row_bytes + 8 * len(self.columns)

    def select(self, rows: Index | None = None, columns: Index | None = None) -> "Matrix":
        """Choose rows and columns by position. A row of -1 does not exist."""
        return replace(
            self,
            rows=self.rows if rows is None else np.append(self.rows, -1)[rows],
            columns=self.columns if columns is None else self.columns[columns],
            preparation=self.preparation and self.preparation.of(rows, columns),
        )

    def read(self, rows: Index) -> Values:
        """Return these rows, which must exist."""
        if len(rows) == 0 or len(self.columns) == 0:
            return np.empty((len(rows), len(self.columns)), dtype=np.float32)
        values = self.reader.read(self.rows[rows], self.columns)
        if self.preparation is None:
            return values
        preparation = self.preparation.of(rows)
        if not isinstance(values, np.ndarray):
            return preparation(values)
        # Each of a preparation's steps makes a copy, in double precision.
        prepared = np.empty(values.shape, preparation.of(slice(1))(values[:1]).dtype)
        for strip in strips(values):
            prepared[strip] = preparation.of(strip)(values[strip])
        return prepared

    def loaded(self) -> "Matrix":
        """Return the same matrix, held in memory."""
        present = self.present
        return Matrix.of(self.read(np.flatnonzero(present)), np.where(present, np.cumsum(present) - 1, -1))


def stored_matrix(adata: AnnData, layer: str | None) -> tuple[Any, Index | None, Index | None]:
    """Return what holds ``X`` or a layer, and which of its rows and columns are meant (None for all).

    A view is traced to its parent. Its own ``X`` would be a copy that holds all of a backed matrix in
    memory, and that has lost the mask of a masked array.
    """
    owner: Any = adata._adata_ref if adata.is_view else adata
    try:
        stored = owner.X if layer is None else owner.layers[layer]
    except KeyError:  # A backed file without X.
        stored = None
    if not adata.is_view:
        return stored, None, None
    return stored, _positions(adata._oidx, owner.n_obs), _positions(adata._vidx, owner.n_vars)


def is_backed(adata: AnnData) -> bool:
    """Tell whether any matrix is an open file, which cannot be copied along with the object."""
    layers = (None, *adata.layers)
    return adata.isbacked or any(_is_on_disk(stored_matrix(adata, layer)[0]) for layer in layers)


def _positions(index: Any, length: int) -> Index:
    return np.arange(length)[index if isinstance(index, slice) else np.asarray(index).ravel()]


def _is_on_disk(stored: object) -> bool:
    zarr = sys.modules.get("zarr")
    return isinstance(stored, h5py.Dataset | CSRDataset | CSCDataset) or (
        zarr is not None and isinstance(stored, zarr.Array)
    )


def _reader(stored: Any) -> Reader:
    if isinstance(stored, np.ndarray):
        return DenseInMemory(stored)
    if sparse.issparse(stored):
        return SparseInMemory(stored)
    if is_lazy(stored):
        return LazyReader(stored)
    if isinstance(stored, CSRDataset):
        return CsrOnDisk(stored)
    if isinstance(stored, CSCDataset):
        return CscOnDisk(stored)
    if _is_on_disk(stored):
        return DenseOnDisk(stored)
    kind = type(stored)
    raise TypeError(
        f"it is a {kind.__module__}.{kind.__name__}. Convert it to a NumPy, SciPy sparse or Dask array"
    )
