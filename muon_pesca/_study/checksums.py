"""A checksum of each sample's values, which tells when they have changed and who is in two cohorts."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.arrays import Array, Index, strips
from .._core.data.source import Chunk, PerSample
from .._messages import either, quote
from .._objects import hashed, shuffled
from .._storage import ChunkedSource, Stream
from .opened import Opened

PUT_BACK = "Put the fitted values back, or keep them in a layer and fit that."
# Of larger data, as many rows are checked as hold so many entries.
_MOST_ENTRIES = 20_000_000


def checksums(stream: Stream, features: pd.Index) -> Array:
    """Return a whole number per sample, or 0 if it is absent, from its raw values in single precision.

    The order of the features and the kind of storage do not matter.
    """
    source = ChunkedSource([Stream(stream.name, replace(stream.values, preparation=None))])
    keys = hashed(features) | np.uint64(1)
    return source.sweep(_of_chunk, {"number": np.arange(source.n_samples)}, keys)[0]["checksums"]


def check_unchanged(stored: Array, opened: Opened) -> None:
    """Refuse values that are not those which the model placed. ``stored`` has their checksums."""
    present = opened.stream.values.present & (stored > 0)
    rows: Index = np.flatnonzero(present)
    if len(rows) > (most := max(_MOST_ENTRIES // len(opened.var_names), 1)):
        # Neighbours are read together, and any change to a whole matrix shows in them.
        start = min(shuffled(opened.obs_names[rows[:most]])[0], len(rows) - most)
        rows = rows[start : start + most]
    if len(rows) and len(
        changed := rows[checksums(opened.stream.select(rows), opened.var_names) != stored[rows]]
    ):
        raise ValueError(
            f"Modality {opened.name!r} has changed since the fit, as in sample "
            f"{quote(opened.obs_names[changed[0]])}, so the results are not those of these values. "
            + either(PUT_BACK, "Run pesca fit again.")
        )


def _of_chunk(chunk: Chunk, given: PerSample, keys: Array) -> tuple[PerSample, int]:
    (part,), sums = chunk, np.zeros(len(given["number"]))
    if isinstance(values := part.values, np.ndarray):
        totals = np.zeros(len(values), np.uint64)
        for rows in strips(values):
            totals[rows] = _mixed(values[rows]) @ keys
    else:
        totals = sparse.csr_array((_mixed(values.data), values.indices, values.indptr), values.shape) @ keys
    sums[part.rows] = (totals >> np.uint64(12)) + np.uint64(1)
    return {"checksums": sums}, 0


def _mixed(values: Array) -> Array:
    """Zeros give 0, and all NaN are alike."""
    with np.errstate(over="ignore"):
        single = np.where(np.isnan(values), np.float32(np.inf), values.astype(np.float32) + np.float32(0))
    bits = single.view(np.uint32)
    return (bits ^ (bits >> np.uint32(16))).astype(np.uint64)
