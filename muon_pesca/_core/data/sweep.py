"""Running a function over all samples, in dense tiles that stay in the processor's cache."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

from ..tiles import tiles
from .blocks import Block, Units, make_block
from .source import Chunk, PerSample, Source, Summary, count, gathered, rows_within

#: Given a tile's blocks and its rows of some arrays, it returns new rows and a summary.
#: It must be picklable, since the tile may be on another machine.
Visitor: TypeAlias = Callable[[list[Block], PerSample], tuple[PerSample, Summary]]


class Sweep(Protocol):
    def __call__(self, visitor: Visitor[Summary], given: PerSample) -> tuple[PerSample, Summary]:
        """Return the visitor's new rows for all samples, and the sum of its summaries."""


class InMemory:
    """Sweeps over blocks that are dense already. Size factors are left to the visitor."""

    def __init__(self, blocks: Sequence[Block], n_samples: int) -> None:
        self._tiles = tiles(n_samples, sum(block.n_features for block in blocks))
        self._blocks = {tile.start: [_view(block, tile) for block in blocks] for tile in self._tiles}

    def __call__(self, visitor: Visitor[Summary], given: PerSample) -> tuple[PerSample, Summary]:
        return gathered(lambda tile, rows: visitor(self._blocks[tile.start], rows), self._tiles, given)


@dataclass(frozen=True)
class Streamed:
    source: Source
    units: Sequence[Units]

    def __call__(self, visitor: Visitor[Summary], given: PerSample) -> tuple[PerSample, Summary]:
        return self.source.sweep(visit_chunk, given, (visitor, self.units))


def visit_chunk(chunk: Chunk, given: PerSample, job: tuple[Visitor[Any], Sequence[Units]]) -> Any:
    """Visit a chunk in some units, making only one tile dense at a time."""
    visitor, units = job

    def visit(tile: slice, rows: PerSample) -> Any:
        return visitor(list(map(make_block, [part.within(tile) for part in chunk], units)), rows)

    return gathered(visit, tiles(count(given), sum(part.values.shape[1] for part in chunk)), given)


def _view(block: Block, tile: slice) -> Block:
    rows, cut = rows_within(block.rows, tile)
    return replace(block[cut], rows=rows, log_size=None)
