"""Running a function of tiles over data in memory or over a source."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from .arrays import Array
from .problem import Chunk, Source, Summary
from .refinement.passes import Task
from .refinement.posterior import Samples
from .tiles import Tile, Units, dense_tiles

Visitor: TypeAlias = Callable[[Iterable[Tile], Samples, Task], tuple[Samples, Summary]]


@dataclass(frozen=True)
class _Job:
    visitor: Visitor[Any]
    units: Sequence[Units]
    task: Task


def over_source(
    source: Source, units: Sequence[Units], visitor: Visitor[Summary], samples: Samples, task: Task
) -> tuple[Samples, Summary]:
    """Visit every chunk of a source, wherever it is."""
    joined, summary = source.sweep(_on_chunk, samples.joined(), _Job(visitor, units, task))
    return Samples.split(joined, task.posteriors), summary


def _on_chunk(chunk: Chunk, joined: Array, job: _Job) -> tuple[Array, Any]:
    tiles = dense_tiles(chunk, len(joined), job.units)
    samples, summary = job.visitor(tiles, Samples.split(joined, job.task.posteriors), job.task)
    return samples.joined(), summary
