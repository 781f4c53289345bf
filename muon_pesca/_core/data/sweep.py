"""Running a function of tiles over all samples, whether they are in memory or behind a source."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..arrays import Array
from ..likelihoods import Units
from ..problem import Chunk, Source, Summary
from .blocks import Block
from .tiles import Tile, dense_tiles

#: Given a tile's blocks and its rows of some per-sample matrices, it returns new rows and a summary.
#: It must be picklable, since the tile may be on another machine.
Visitor: TypeAlias = Callable[[list[Block], list[Array]], tuple[list[Array], Summary]]


class Sweep(Protocol):
    def __call__(self, visitor: Visitor[Summary], matrices: list[Array]) -> tuple[Array, Summary]:
        """Return the visitor's new matrices side by side, and the sum of its summaries."""


@dataclass(frozen=True)
class InMemory:
    tiles: Sequence[Tile]

    def __call__(self, visitor: Visitor[Summary], matrices: list[Array]) -> tuple[Array, Summary]:
        return _visit(self.tiles, visitor, matrices)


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
    return _visit(dense_tiles(chunk, len(joined), units), visitor, split(joined, widths))


def _visit(tiles: Iterable[Tile], visitor: Visitor[Summary], matrices: list[Array]) -> tuple[Array, Summary]:
    pieces = []

    def summary(tile: Tile) -> Summary:
        rows, own = visitor(tile[1], [matrix[tile[0]] for matrix in matrices])
        pieces.append(np.hstack(rows))
        return own

    total = reduce(operator.add, map(summary, tiles))
    return np.concatenate(pieces), total
