"""Whether an outcome goes with the samples' batches or with their depth."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Index

#: A weaker association is too weak to lift an interval above chance.
LEVEL = 0.05
_MOST_CAPS = 200


def centred(values: Array, batches: Index) -> Array:
    """Give every batch the mean of all samples."""
    if not batches.any():
        return values
    frame = pd.DataFrame(values)
    return np.asarray(frame - frame.groupby(batches).transform("mean") + frame.mean())


def batch_pvalue(working: Array, batches: Index, within: Index) -> float:
    """Test whether ``batches``, which divide the levels of ``within``, tell more of the outcome."""
    from scipy.special import fdtrc

    before, after = (np.sum(centred(working, labels) ** 2) for labels in (within, batches))
    added, left = len(set(batches)) - len(set(within)), len(batches) - len(set(batches))
    if not added or not left or after >= before:
        return 1.0
    ratio = (before - after) / added / max(after / left, 1e-300)
    return float(fdtrc(added * _rank(working), left * _rank(working), ratio))


def goes_with_depth(working: Array, depths: Array) -> bool:
    from scipy.special import chdtri

    return bool(_statistics(working, depths, [np.max(depths)])[0] > chdtri(2 * _rank(working), LEVEL))


def common_depth(working: Array, depths: Array) -> float:
    """Return the highest cap under which the depths tell half as much of the outcome as chance does."""
    caps = np.unique(depths)
    caps = caps[:: -(-len(caps) // _MOST_CAPS)]
    return float(caps[_statistics(working, depths, caps) <= _rank(working)].max())


def _statistics(working: Array, depths: Array, caps: Iterable[float]) -> Array:
    """Sum the outcome's squared z scores along a line and a parabola in the ranks of the capped depths.

    Capped samples tie, and the scale stays that of no ties: what counts is how well depth could predict.
    """
    from scipy.stats import rankdata

    places = (rankdata(depths) - 0.5) / len(depths) - 0.5
    trends, sums = np.column_stack([np.sqrt(12) * places, np.sqrt(180) * (places**2 - 1 / 12)]), []
    for cap in caps:
        capped = np.where((depths >= cap)[:, None], trends[depths >= cap].mean(axis=0), trends)
        sums.append(np.sum((capped.T @ working) ** 2))
    return np.array(sums) / len(depths) * _rank(working) / working.shape[1]


def _rank(working: Array) -> int:
    """The columns of classes sum to a constant, so one of them is no news."""
    return max(working.shape[1] - 1, 1)
