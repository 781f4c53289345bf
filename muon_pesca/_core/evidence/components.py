"""Each modality's own leading components, which owe nothing to the other modalities or to the search."""

from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array
from ..data.blocks import Block
from ..data.design import Design
from ..prediction.across import centred_values
from ..spectrum import leading
from ..tiles import by_tile, over_columns, over_rows

_MOST_COMPONENTS = 64
# Of the encoder, which has a row for every feature of a very wide modality too.
_MOST_ENTRIES = 8_000_000
# Only the span matters here, not where the noise begins.
_DEPTH = 3


class Components(NamedTuple):
    #: Per feature of the block, and features x components.
    center: Array
    reach: Array
    encoder: Array
    #: The design's columns x components.
    trend: Array
    #: All samples x components, with zeros for those that lack the modality.
    values: Array
    #: Their share of the modality's variance.
    share: float


def components(block: Block, coverage: Array, design: Design, n_features: int) -> Components:
    """``coverage`` has a value per sample, and ``n_features`` counts those that the block leaves out too."""
    free, regression = np.empty_like(block.values, np.float32), design.regression(coverage > 0)

    def extremes(rows: slice) -> Array:
        comparable = block[rows].comparable()
        comparable = comparable if block.observed is None else comparable * block.observed[rows]
        return np.array(
            [comparable.sum(axis=0, dtype=np.float64), comparable.max(axis=0), comparable.min(axis=0)]
        )

    def fill(rows: slice) -> None:
        free[rows] = centred_values(block[rows], center, reach, coverage[block.rows[rows]])

    sums, highest, lowest = np.stack(by_tile(extremes, free), axis=1)
    center = sums.sum(axis=0) / np.maximum(block.counts(axis=0), 1)
    reach = np.maximum(highest.max(axis=0) - center, center - lowest.min(axis=0))
    by_tile(fill, free)
    effects = regression.remove_from(free)
    squares, vectors = leading(free, max(min(_MOST_COMPONENTS, _MOST_ENTRIES // n_features), 1), _DEPTH)
    kept = (squares > 1e-5 * squares[0]) | (np.arange(len(squares)) == 0)
    encoder = over_rows(vectors[:, kept] / np.sqrt(np.maximum(squares[kept], TINY)), free).T
    values = np.zeros((len(design), kept.sum()))
    values[block.rows] = regression.residuals(over_columns(free, encoder.T).astype(np.float64))
    share = float(squares[kept].sum() / max(np.vecdot(free, free).sum(), TINY))
    return Components(center, reach, encoder, effects.astype(np.float64) @ encoder, values, share)
