"""Features that are exact copies of each other, as the genes of one segment are in copy number."""

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.arrays import Array, Index
from .._core.data.source import Chunk, PerSample
from .._storage import ChunkedSource, Stream
from .statistics import Statistics


def originals(stream: Stream, statistics: Statistics, order: Index) -> Index:
    """Return, for each feature in ``order``, the place there of the first that has the same values."""
    rough = pd.DataFrame({name: getattr(statistics, name)[order] for name in ("count", "lowest", "highest")})
    rough["squares"] = statistics.squares[order].astype(np.float32)
    alike, first = np.flatnonzero(rough.duplicated(keep=False)), np.arange(len(order))
    if len(alike):
        source = ChunkedSource([stream.select(columns=order[alike])])
        keys = np.random.default_rng(0).integers(2**63, size=source.n_samples, dtype=np.uint64) * 2 + 1
        _, where, groups = np.unique(
            source.sweep(_digests, {"keys": keys}, None)[1], return_index=True, return_inverse=True
        )
        first[alike] = alike[where][groups]
    return first


def _digests(chunk: Chunk, given: PerSample, shared: None) -> tuple[PerSample, Array]:
    """Hash each feature in whole numbers, whose sum does not depend on its order. Zeros add nothing."""
    (part,) = chunk
    entries = sparse.coo_array(part.values.astype(np.float64))
    bits = np.where(np.isnan(entries.data), np.inf, entries.data + 0.0).view(np.uint64)
    digests = np.zeros(entries.shape[1], np.uint64)
    np.add.at(digests, entries.col, (bits ^ (bits >> np.uint64(32))) * given["keys"][part.rows][entries.row])
    return {}, digests
