"""Each modality's own leading components, which owe nothing to the other modalities or to the search."""

from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, single
from ..data.blocks import Block
from ..data.design import Design
from ..prediction.across import centred_values
from ..spectrum import leading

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
    comparable = block.masked(block.comparable().copy())
    center = comparable.sum(axis=0, dtype=np.float64) / np.maximum(block.counts(axis=0), 1)
    reach = np.maximum(comparable.max(axis=0) - center, center - comparable.min(axis=0))
    centred = centred_values(block, center, reach, coverage[block.rows])
    regression = design.regression(coverage > 0)
    free = regression.residuals(centred)
    squares, vectors = leading(free, max(min(_MOST_COMPONENTS, _MOST_ENTRIES // n_features), 1), _DEPTH)
    kept = (squares > 1e-5 * squares[0]) | (np.arange(len(squares)) == 0)
    encoder = free.T @ single(vectors[:, kept] / np.sqrt(np.maximum(squares[kept], TINY)))
    encoded, values = (centred @ encoder).astype(np.float64), np.zeros((len(design), kept.sum()))
    values[block.rows] = regression.residuals(encoded)
    share = float(squares[kept].sum() / max(np.vecdot(free, free).sum(), TINY))
    return Components(center, reach, encoder, regression.coefficients(encoded), values, share)
