"""The core's ``Source``: aligned modalities, read in chunks on threads or on a Dask cluster."""

import logging
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.arrays import Array, Index, Mask
from .._core.problem import Chunk, Collect, Part, Summary
from . import lazy, plan
from .matrix import Matrix
from .threads import for_each

logger = logging.getLogger("muon_pesca")

_Function: TypeAlias = Callable[[Chunk, Array, Any], tuple[Array, Summary]]

# Each thread holds a span and the core's work on one chunk, so their number bounds the memory of a pass.
_MOST_THREADS = 8
_PASS_BYTES = 2**29
# A matrix that is stored in another order than the largest one is held in memory up to this size.
_LOAD_BYTES = 2**30


class Stream(NamedTuple):
    """One modality. Its matrices have a row per sample."""

    name: str
    values: Matrix
    trials: Matrix | float = 1.0

    def map(self, function: Callable[[Matrix], Matrix]) -> "Stream":
        trials = function(self.trials) if isinstance(self.trials, Matrix) else self.trials
        return Stream(self.name, function(self.values), trials)

    def select(self, rows: Index | None = None, columns: Index | None = None) -> "Stream":
        return self.map(lambda matrix: matrix.select(rows, columns))

    def restrict(self, samples: Mask) -> "Stream":
        """Treat all other samples as absent."""
        return self.select(np.where(samples, np.arange(len(samples)), -1))

    @property
    def matrices(self) -> list[Matrix]:
        return [matrix for matrix in (self.values, self.trials) if isinstance(matrix, Matrix)]


class ChunkedSource:
    """Streams over the same samples, each with its own storage, row order and chunking."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._streams = list(streams)
        self._chunk_rows = plan.chunk_rows(sum(len(stream.values.columns) for stream in streams))

    @property
    def n_samples(self) -> int:
        return len(self._streams[0].values.rows)

    def take(self, samples: Index) -> Chunk:
        return self._parts(np.asarray(samples, dtype=np.intp), Matrix.read)

    def sweep(self, function: _Function[Summary], state: Array, shared: Any) -> tuple[Array, Summary]:
        client = self._client()
        if client is not None:
            return self._sweep_on_cluster(client, function, state, shared)
        spans = self._spans
        outcome = _Outcome(self.n_samples)
        span_bytes = max(map(len, spans)) * plan.row_bytes(self._matrices)
        for_each(
            lambda span: _run(function, self._chunk_rows, state[span], self.take(span), shared),
            spans,
            outcome.collect,
            max_threads=int(np.clip(_PASS_BYTES / span_bytes, 2, _MOST_THREADS)),
        )
        return outcome.rows, outcome.total

    def for_each(self, work: Callable[[Any], Any], items: Sequence[Any], collect: Collect) -> None:
        for_each(work, items, collect, max_threads=_MOST_THREADS)

    @property
    def _matrices(self) -> list[Matrix]:
        return [matrix for stream in self._streams for matrix in stream.matrices]

    @cached_property
    def _spans(self) -> list[Index]:
        """Plan the passes, once. Small matrices that the plan would read over and over are loaded."""
        spans = plan.plan_spans(self._matrices, self._chunk_rows)
        if self._client() is not None:
            return spans
        shortest = self._chunk_rows
        for position, stream in enumerate(self._streams):
            if not any(plan.is_out_of_step(matrix, spans) for matrix in stream.matrices):
                continue
            if plan.row_bytes(stream.matrices) * stream.values.present.sum() <= _LOAD_BYTES:
                self._streams[position] = stream.map(Matrix.loaded)
            else:
                shortest = max(shortest, plan.longest_span(self._matrices))
                logger.warning(
                    "Each pass reads modality %r many times. It is faster if every modality is stored "
                    "by rows (dense or CSR), with the samples in the same order.",
                    stream.name,
                )
        return plan.plan_spans(self._matrices, shortest)

    def _client(self) -> Any:
        """Return the Dask client if its workers can do the passes. An open file cannot be sent to them."""
        elsewhere = [matrix.reader for matrix in self._matrices if not matrix.reader.in_memory]
        if elsewhere and all(isinstance(reader, lazy.LazyReader) for reader in elsewhere):
            return lazy.active_client()
        return None

    def _parts(self, samples: Index, read: Callable[[Matrix, Index], Any]) -> list[Part]:
        parts = []
        for _, values, trials in self._streams:
            rows = np.flatnonzero(values.rows[samples] >= 0)
            wanted = samples[rows]
            parts.append(
                Part(
                    rows, read(values, wanted), read(trials, wanted) if isinstance(trials, Matrix) else trials
                )
            )
        return parts

    def _sweep_on_cluster(
        self, client: Any, function: _Function[Summary], state: Array, shared: Any
    ) -> tuple[Array, Summary]:
        shared = lazy.constant(shared)
        tasks = [
            lazy.later(_run, function, self._chunk_rows, state[span])(
                [list(part) for part in self._parts(span, _read_later)], shared
            )
            for span in self._spans
        ]
        pieces, total = lazy.gather(client, tasks)
        outcome = _Outcome(self.n_samples)
        for span, piece in zip(self._spans, pieces, strict=True):
            outcome.place(span, piece)
        return outcome.rows, total


class _Outcome:
    """The results of a pass so far."""

    rows: Array
    total: Any

    def __init__(self, n_samples: int) -> None:
        self._n_samples = n_samples

    def place(self, span: Index, rows: Array) -> None:
        if not hasattr(self, "rows"):
            self.rows = np.empty((self._n_samples, *rows.shape[1:]), dtype=rows.dtype)
        self.rows[span] = rows

    def collect(self, span: Index, result: tuple[Array, Any]) -> None:
        rows, summary = result
        self.place(span, rows)
        self.total = self.total + summary if hasattr(self, "total") else summary


def _read_later(matrix: Matrix, rows: Index) -> Any:
    if isinstance(matrix.reader, lazy.LazyReader) and len(rows) and len(matrix.columns):
        return matrix.reader.task(matrix.rows[rows], matrix.columns)
    return matrix.read(rows)


def _run(
    function: _Function[Summary], chunk_rows: int, state: Array, span: Sequence[Sequence[Any]], shared: Any
) -> tuple[Array, Summary]:
    """Apply the function to a span that has been read, one chunk after another."""
    parts = [Part(*fields) for fields in span]
    n_chunks = -(-len(state) // chunk_rows)
    if n_chunks == 1:
        return function(parts, state, shared)
    edges = np.linspace(0, len(state), n_chunks + 1).astype(int)
    pieces = []

    def summarise(start: int, stop: int) -> Any:
        rows, summary = function([_slice(part, start, stop) for part in parts], state[start:stop], shared)
        pieces.append(rows)
        return summary

    total = reduce(add, map(summarise, edges[:-1], edges[1:]))
    return np.concatenate(pieces), total


def _slice(part: Part, start: int, stop: int) -> Part:
    inside = slice(*np.searchsorted(part.rows, [start, stop]))
    trials = part.trials if isinstance(part.trials, int | float) else part.trials[inside]
    return Part(part.rows[inside] - start, part.values[inside], trials)
