"""The core's ``Source``: aligned modalities, read in chunks on threads or on a Dask cluster."""

import logging
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Index, Mask
from .._core.data.source import (
    Chunk,
    ChunkFunction,
    Gathering,
    ModalityRows,
    PerSample,
    Summary,
    count,
    gathered,
    rows_of,
)
from .._core.threads import threads
from . import lazy, plan
from .matrix import Matrix

logger = logging.getLogger("muon_pesca")

# Of the spans that are under way at once.
_PASS_BYTES = 2**29
# Chunks of fewer rows are so wide that their sums are as large as their data. The threads then share one
# span.
_FEW_ROWS = 64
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

    def take(self, samples: Index, features: Sequence[Index] | None = None) -> Chunk:
        if features is not None:
            narrow = [
                stream.select(columns=kept) for stream, kept in zip(self._streams, features, strict=True)
            ]
            return ChunkedSource(narrow).take(samples)
        return self._parts(np.asarray(samples, dtype=np.intp), Matrix.read)

    def sweep(
        self, function: ChunkFunction[Summary], given: PerSample, shared: Any
    ) -> tuple[PerSample, Summary]:
        if (client := self._client()) is not None:
            return self._sweep_on_cluster(client, function, given, shared)
        span_bytes = max(map(len, self._spans)) * plan.row_bytes(self._matrices)
        with threads(len(self._spans) > 1):
            return gathered(
                lambda span, rows: _run(function, self._chunk_rows, rows, self.take(span), shared),
                self._spans,
                given,
                1 if self._chunk_rows < _FEW_ROWS else max(int(_PASS_BYTES / span_bytes), 2),
            )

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

    def _parts(self, samples: Index, read: Callable[[Matrix, Index], Any]) -> list[ModalityRows]:
        parts = []
        for _, values, trials in self._streams:
            rows = np.flatnonzero(values.rows[samples] >= 0)
            wanted = samples[rows]
            n_trials = read(trials, wanted) if isinstance(trials, Matrix) else trials
            parts.append(ModalityRows(rows, read(values, wanted), n_trials))
        return parts

    def _sweep_on_cluster(
        self, client: Any, function: ChunkFunction[Summary], given: PerSample, shared: Any
    ) -> tuple[PerSample, Summary]:
        shared = lazy.constant(shared)
        tasks = [
            lazy.later(_run, function, self._chunk_rows, rows_of(given, span))(
                [list(part) for part in self._parts(span, _read_later)], shared
            )
            for span in self._spans
        ]
        (pieces, total), gathering = lazy.gather(client, tasks), Gathering(self.n_samples)
        for span, piece in zip(self._spans, pieces, strict=True):
            gathering.collect(span, (piece, None))
        return gathering.per_sample, total


def _read_later(matrix: Matrix, rows: Index) -> Any:
    if isinstance(matrix.reader, lazy.LazyReader) and len(rows) and len(matrix.columns):
        task = matrix.reader.task(matrix.rows[rows], matrix.columns)
        return task if matrix.preparation is None else lazy.later(matrix.preparation.of(rows))(task)
    return matrix.read(rows)


def _run(
    function: ChunkFunction[Summary],
    chunk_rows: int,
    given: PerSample,
    span: Sequence[Sequence[Any]],
    shared: Any,
) -> tuple[PerSample, Summary]:
    """Apply the function to a span that has been read, one chunk after another."""
    parts, n_chunks = [ModalityRows(*fields) for fields in span], -(-count(given) // chunk_rows)
    if n_chunks == 1:
        return function(parts, given, shared)
    chunks = list(starmap(slice, pairwise(np.linspace(0, count(given), n_chunks + 1).astype(int))))
    return gathered(
        lambda chunk, rows: function([part.within(chunk) for part in parts], rows, shared), chunks, given
    )
