"""The passes in which a preparation learns from raw values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.data.source import Chunk, PerSample
from .._storage import ChunkedSource, Stream, Values


@dataclass(frozen=True)
class StreamSurvey:
    stream: Stream

    def by_feature(self, function: Callable[[Values], Array]) -> tuple[Array, Array]:
        counts, sums = self._sweep(_column_sums, function)[1]
        return counts, sums / np.maximum(counts, 1)

    def by_sample(self, function: Callable[[Values], Array]) -> Array:
        return self._sweep(_row_values, function)[0]["values"]

    def seen(self) -> Array:
        """Count each feature's values above 0."""
        return self._sweep(_count_seen, None)[1]

    def _sweep(self, work: Callable[..., Any], function: Any) -> tuple[PerSample, Any]:
        source = ChunkedSource([self.stream])
        return source.sweep(work, {"number": np.arange(source.n_samples)}, function)


def _column_sums(
    chunk: Chunk, given: PerSample, function: Callable[[Values], Array]
) -> tuple[PerSample, Array]:
    values = function(chunk[0].values)
    return {}, np.array([np.sum(~np.isnan(values), axis=0), np.nansum(values, axis=0)])


def _row_values(chunk: Chunk, given: PerSample, function: Callable[[Values], Array]) -> tuple[PerSample, int]:
    (part,), values = chunk, np.full(len(given["number"]), np.nan)
    if len(part.rows):
        values[part.rows] = function(part.values)
    return {"values": values}, 0


def _count_seen(chunk: Chunk, given: PerSample, shared: None) -> tuple[PerSample, Array]:
    return {}, (chunk[0].values > 0).sum(axis=0)
