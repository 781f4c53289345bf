"""The fitted features of any samples, on a scale for linear models, and the linear predictor from them."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Index, Mask, single

# No value counts for more than this many standard deviations.
_REACH = 4.0
_CHUNK_ENTRIES = 4_000_000


def terms(values: Array, median: Array, distance: Array, width: Array) -> Array:
    """Return two terms per feature, side by side: ``asinh(u / width)``, and ``|u| / (1 + |u|)``.

    u is ``(x - median) / distance``. The first term shortens long tails, and is all but linear for a feature
    that has none. The second, its *bend*, says whether a taxon is there at all, or a value unusual.
    """
    unit = (values - single(median)) / single(distance)
    return np.hstack([np.arcsinh(unit / single(width)), 1 - 1 / (1 + np.abs(unit))])


class Scaling(NamedTuple):
    """Each of the :func:`terms` t becomes ``clip(gain * (t - center - covariates @ effects))``, or 0."""

    features: pd.Index
    #: What stands for a value that was too low to detect; NaN where a gap says nothing.
    floor: Array
    median: Array
    distance: Array
    width: Array
    center: Array
    #: 0 for a term that is constant or must not be used.
    gain: Array
    effects: Array

    def __call__(self, values: Array, present: Array, covariates: Array) -> tuple[Array, Array, Array]:
        """Return the scaled features, their bends, and the share of each sample's that is missing."""
        values = np.where(np.isnan(values) & present[:, None], single(self.floor), values)
        values = terms(values, self.median, self.distance, self.width) - single(self.center)
        if len(self.effects):
            values -= single(covariates) @ single(self.effects)
        values *= single(self.gain)
        missing = np.isnan(values)
        values[missing] = 0
        features, bends = np.hsplit(values.clip(-_REACH, _REACH, out=values), 2)
        return features, bends, missing.mean(axis=1)


class Features(NamedTuple):
    """One modality's."""

    names: pd.Index
    #: Per sample.
    measured: Mask
    #: Gives these rows x these features, free of depth and trials, with NaN for gaps.
    read: Callable[[Index, pd.Index], Array]
    #: A gap means a value below the limit of detection.
    informative_gaps: bool


class Samples(NamedTuple):
    #: By the modality's number in the fit. A query may lack some.
    modalities: Mapping[int, Features]
    scores: Array
    covariates: Array

    @property
    def measured(self) -> Index:
        return np.flatnonzero(np.any([features.measured for features in self.modalities.values()], axis=0))

    def without_scores(self) -> Self:
        return self._replace(scores=self.scores[:, :0])

    def _scaled(self, number: int, scaling: Scaling, rows: Index) -> tuple[Array, Array, Array]:
        if (features := self.modalities.get(number)) is None:
            gaps = np.full((len(rows), len(scaling.features)), np.nan, np.float32)
            return scaling(gaps, np.zeros(len(rows), dtype=bool), self.covariates[rows])
        # A feature that a query does not list is unknown, and not below the detection limit.
        scaling = scaling._replace(
            floor=np.where(scaling.features.isin(features.names), scaling.floor, np.nan)
        )
        return scaling(features.read(rows, scaling.features), features.measured[rows], self.covariates[rows])

    def columns(
        self, scalings: Mapping[int, Scaling], rows: Index
    ) -> Iterator[tuple[Index, dict[str, Array]]]:
        """Yield some of the rows at a time, with the blocks of columns that a model has weights for."""
        step = max(_CHUNK_ENTRIES // max(sum(len(scaling.features) for scaling in scalings.values()), 1), 1)
        for start in range(0, len(rows), step):
            chunk = rows[start : start + step]
            blocks = {"scores": self.scores[chunk]}
            for number, scaling in scalings.items():
                values, bends, lacking = self._scaled(number, scaling, chunk)
                blocks[f"features_{number}"], blocks[f"bends_{number}"] = values, bends
                blocks[f"lacking_{number}"] = lacking[:, None] * with_ones(blocks["scores"])
            yield chunk, blocks


def with_ones(scores: Array) -> Array:
    return np.column_stack([scores, np.ones(len(scores))])


def linear(weights: Mapping[str, Array], blocks: Mapping[str, Array]) -> Array:
    """Return the sum of each block of columns times its weights."""
    total = np.zeros((len(blocks["scores"]), len(weights["intercept"])))
    return sum((blocks[name] @ weights[name] for name in sorted(weights.keys() & blocks.keys())), total)
