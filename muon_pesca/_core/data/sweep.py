"""Running a function of tiles over all samples, whether they are in memory or behind a source."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..arrays import Array
from ..likelihoods import Units
from ..problem import Chunk, Collect, ForEach, Source, Summary
from .blocks import Block
from .tiles import Tile, dense_tiles

#: Given a tile's blocks and its rows of some per-sample matrices, it returns new rows and a summary.
#: It must be picklable, since the tile may be on another machine.
Visitor: TypeAlias = Callable[[list[Block], list[Array]], tuple[list[Array], Summary]]


class Sweep(Protocol):
    def __call__(self, visitor: Visitor[Summary], matrices: list[Array]) -> tuple[Array, Summary]:
        """Return the visitor's new matrices side by side, and the sum of its summaries."""


def in_turn(work: Callable[[Any], Any], items: Iterable[Any], collect: Collect) -> None:
    for item in items:
        collect(item, work(item))


@dataclass(frozen=True)
class InMemory:
    tiles: Sequence[Tile]
    for_each: ForEach = in_turn

    def __call__(self, visitor: Visitor[Summary], matrices: list[Array]) -> tuple[Array, Summary]:
        return _visit(self.for_each, self.tiles, visitor, matrices)


@dataclass(frozen=True)
class Streamed:
    source: Source
    units: Sequence[Units]

    def __call__(self, visitor: Visitor[Summary], matrices: list[Array]) -> tuple[Array, Summary]:
        widths = [matrix.shape[1] for matrix in matrices]
        return self.source.sweep(_on_chunk, np.hstack(matrices), (visitor, self.units, widths))


def split(joined: Array, widths: Sequence[int]) -> list[Array]:
    return np.hsplit(joined, list(accumulate(widths))[:-1])


def _on_chunk(chunk: Chunk, joined: Array, job: tuple[Visitor[Any], Sequence[Units], list[int]]) -> Any:
    visitor, units, widths = job
    return _visit(in_turn, dense_tiles(chunk, len(joined), units), visitor, split(joined, widths))


def _visit(
    for_each: ForEach, tiles: Any, visitor: Visitor[Summary], matrices: list[Array]
) -> tuple[Array, Summary]:
    pieces, total = [], list[Any]()

    def collect(_: Tile, outcome: tuple[list[Array], Any]) -> None:
        pieces.append(np.hstack(outcome[0]))
        total[:] = [total[0] + outcome[1] if total else outcome[1]]

    for_each(lambda tile: visitor(tile[1], [matrix[tile[0]] for matrix in matrices]), tiles, collect)
    return np.concatenate(pieces), total[0]
