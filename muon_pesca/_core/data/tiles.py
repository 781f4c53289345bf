"""Cutting a chunk into dense tiles that stay in the processor's cache."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Index
from ..likelihoods import Units
from ..problem import Chunk, Part
from .blocks import Block, cut_rows, make_block

_ENTRIES = 2**19
# Each tile adds to sums that have a row per feature, which only pays with this many rows ...
_FEWEST_ROWS = 512
# ... unless so many rows of very wide data would take more than a few hundred megabytes.
_MOST_ENTRIES = 2**23

Tile = tuple[slice, list[Block]]


def dense_tiles(chunk: Chunk, n_samples: int, units: Sequence[Units]) -> Iterator[Tile]:
    """Yield the samples of each tile and its blocks, making only one tile dense at a time."""
    for samples in _slices(n_samples, sum(part.values.shape[1] for part in chunk)):
        blocks = []
        for part, own in zip(chunk, units, strict=True):
            rows, cut = _within(part.rows, samples)
            piece = Part(rows, part.values[cut], cut_rows(part.trials, cut))
            blocks.append(make_block(piece, own))
        yield samples, blocks


def block_tiles(blocks: Sequence[Block], n_samples: int) -> list[Tile]:
    """Return views of blocks that are dense already. Size factors are left to the caller."""
    tiles = []
    for samples in _slices(n_samples, sum(block.n_features for block in blocks)):
        pieces = []
        for block in blocks:
            rows, cut = _within(block.rows, samples)
            pieces.append(replace(block[cut], rows=rows, log_size=None))
        tiles.append((samples, pieces))
    return tiles


def _slices(n_samples: int, n_features: int) -> list[slice]:
    size = min(max(_ENTRIES // n_features, _FEWEST_ROWS), max(_MOST_ENTRIES // n_features, 1))
    return [slice(start, min(start + size, n_samples)) for start in range(0, n_samples, size)]


def _within(rows: Index, samples: slice) -> tuple[Index, slice]:
    first, last = np.searchsorted(rows, [samples.start, samples.stop])
    return rows[first:last] - samples.start, slice(first, last)
