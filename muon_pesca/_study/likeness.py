"""How alike the samples of a level are, in a bounded piece of the data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.arrays import Array, Index, Mask, as_dense
from .._storage import ChunkedSource
from .study import Measurements

MOST_SAMPLES = 400
_MOST_FEATURES = 500
# Rows come whole, so this bounds the entries that are held at once.
_ENTRIES_HELD = 2**22
# In five stool studies with repeats, a subject's samples had a correlation of 0.13 to 0.63. In three
# without, no column passed 0.06, which was the families'.
_LEAST_CORRELATION = 0.1
# Many columns are tried in several modalities.
_LEAST_Z = 4.5
_FEWEST_PAIRS = 3


class Likeness:
    """The correlations between some samples, in each modality, once ``covariates`` are taken out."""

    def __init__(self, modalities: Sequence[Measurements], rows: Index, covariates: Array) -> None:
        self._first, self._second = (rows[side] for side in np.triu_indices(len(rows), 1))
        self._correlations = [_correlations(modality, rows, covariates) for modality in modalities]

    def pairs(self, codes: Index, apart: int = 0) -> Mask:
        """Mark the pairs of samples whose levels' numbers are this far apart. -1 is no level."""
        first, second = codes[self._first], codes[self._second]
        return np.asarray((np.abs(first - second) == apart) & (first >= 0) & (second >= 0))

    def excess(self, pairs: Mask, neighbours: Mask) -> float:
        """Return by how much the pairs are more alike than any two samples, in the modality where most.

        It is 0 if that is little, or chance, or if the pairs of ``neighbours`` have half of it too.
        """
        excesses = [0.0]
        for correlations in self._correlations:
            known = ~np.isnan(correlations)
            inside, beside, outside = (correlations[mask & known] for mask in (pairs, neighbours, ~pairs))
            if min(len(inside), len(beside)) >= _FEWEST_PAIRS:
                excess, error = inside.mean() - outside.mean(), outside.std() / np.sqrt(len(inside))
                if excess > max(_LEAST_CORRELATION, _LEAST_Z * error, 2 * (beside.mean() - outside.mean())):
                    excesses.append(float(excess))
        return max(excesses)


def _correlations(modality: Measurements, rows: Index, covariates: Array) -> Array:
    """Return one for each pair of rows, of the features' ranks; NaN if either lacks the modality."""
    width = len(modality.features)
    columns = np.linspace(0, width - 1, min(width, _MOST_FEATURES)).astype(np.intp)
    values, source = np.full((len(rows), len(columns)), np.nan), ChunkedSource([modality.stream])
    for batch in np.array_split(np.arange(len(rows)), min(len(rows) * width // _ENTRIES_HELD + 1, len(rows))):
        (part,) = source.take(rows[batch])
        values[batch[part.rows]] = as_dense(part.values[:, columns])
    if modality.log_size is not None:
        values /= np.exp(modality.log_size[rows, None])
    ranks = pd.DataFrame(values).rank()
    scores = ((ranks - ranks.mean()) / ranks.std()).fillna(0).to_numpy(copy=True)
    measured = scores.any(axis=1)
    design = np.column_stack([np.ones(len(rows)), covariates[rows]])[measured]
    scores[measured] -= design @ np.linalg.lstsq(design, scores[measured], rcond=None)[0]
    lengths = np.linalg.norm(scores, axis=1, keepdims=True)
    scores /= np.where(lengths > 1e-6, lengths, np.nan)
    return np.asarray((scores @ scores.T)[np.triu_indices(len(rows), 1)])
