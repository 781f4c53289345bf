"""Where the samples come from: a row-chunk interface, and the gathering of what a sweep returns."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from ..arrays import Array, Index, Values
from ..threads import MOST_THREADS, in_parallel

Summary = TypeVar("Summary")

#: Named arrays, each with a row per sample.
PerSample: TypeAlias = dict[Any, Array]


class ModalityRows(NamedTuple):
    """One modality's share of a chunk of samples."""

    #: Ascending positions, within the chunk, of the samples that have any observed value here.
    rows: Index
    #: Those rows x the fitted features, in the data's units and any real dtype. NaN is missing; a zero
    #: that a sparse matrix leaves out is observed. It may be the user's own memory: never write to it.
    values: Values
    #: For the binomial: one number, or a matrix like ``values``. 0 or NaN trials mean missing.
    trials: Values | float = 1.0

    def within(self, samples: slice) -> "ModalityRows":
        """Return the share of a range of the chunk's samples."""
        rows, cut = rows_within(self.rows, samples)
        return ModalityRows(rows, _view(self.values, cut), cut_rows(self.trials, cut))


def _view(values: Values, rows: slice) -> Values:
    """Return a range of rows. SciPy would copy them."""
    if isinstance(values, np.ndarray):
        return values[rows]
    view, starts = sparse.csr_array((rows.stop - rows.start, values.shape[1])), values.indptr
    entries = slice(starts[rows.start], starts[rows.stop])
    view.data, view.indices = values.data[entries], values.indices[entries]
    view.indptr = starts[rows.start : rows.stop + 1] - starts[rows.start]
    return view


Chunk: TypeAlias = Sequence[ModalityRows]
ChunkFunction: TypeAlias = Callable[[Chunk, PerSample, Any], tuple[PerSample, Summary]]


class Source(Protocol):
    """The samples of all modalities, aligned, wherever they are stored."""

    def take(self, samples: Index, features: Sequence[Index] | None = None) -> Chunk:
        """Read these samples, in this order, and each modality's ``features``. Sparse data stay sparse."""

    def sweep(
        self, function: ChunkFunction[Summary], given: PerSample, shared: Any
    ) -> tuple[PerSample, Summary]:
        """Call ``function(chunk, its rows of given, shared)`` on every chunk, in parallel where possible.

        The calls' first results are put together in sample order. Their second results are added up with
        ``+``, in an order that timing cannot change.
        """


class Gathering:
    """Puts together what the pieces of a sweep return."""

    def __init__(self, n_samples: int) -> None:
        self._n_samples = n_samples
        self.per_sample: PerSample = {}
        self.total: Any = None

    def collect(self, samples: Index | slice, outcome: tuple[PerSample, Any]) -> None:
        per_sample, summary = outcome
        for name, values in per_sample.items():
            if name not in self.per_sample:
                self.per_sample[name] = np.empty((self._n_samples, *values.shape[1:]), values.dtype)
            self.per_sample[name][samples] = values
        self.total = summary if self.total is None else self.total + summary


def gathered(
    work: Callable[[Any, PerSample], tuple[PerSample, Summary]],
    pieces: Sequence[Any],
    given: PerSample,
    most_at_once: int = 2 * MOST_THREADS,
) -> tuple[PerSample, Summary]:
    """Call ``work(piece, its rows of given)``. The pieces are slices or indices that cover the samples."""
    gathering = Gathering(count(given))
    outcomes = in_parallel(lambda piece: work(piece, rows_of(given, piece)), pieces, most_at_once)
    for piece in pieces:
        gathering.collect(piece, next(outcomes))
    return gathering.per_sample, gathering.total


def count(per_sample: PerSample) -> int:
    return len(next(iter(per_sample.values())))


def rows_of(per_sample: PerSample, samples: Index | slice) -> PerSample:
    return {name: values[samples] for name, values in per_sample.items()}


def rows_within(rows: Index, samples: slice) -> tuple[Index, slice]:
    """Return the ascending ``rows`` that lie in a range, counted from its start, and where they were."""
    first, last = np.searchsorted(rows, [samples.start, samples.stop])
    return rows[first:last] - samples.start, slice(first, last)


def cut_rows(matrix: Any, rows: slice) -> Any:
    """Return some rows of a matrix. Anything else holds for all rows, and stays."""
    return matrix[rows] if getattr(matrix, "ndim", 0) == 2 else matrix
