"""The fitted features of any samples, on a scale for linear models, and the linear predictor from them."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Index, Mask, single

#: No value counts for more than this many standard deviations.
REACH = 4.0
_CHUNK_ENTRIES = 4_000_000


class Scaling(NamedTuple):
    """A value x gives the term ``t = asinh(u / width)``, where u is ``(x - median) / distance``.

    That shortens long tails, and is all but linear for a feature that has none. The term becomes
    ``clip(gain * (t - center - covariates @ effects))``, or 0 if it is missing.
    """

    features: pd.Index
    #: What stands for a value that was too low to detect; NaN where a gap says nothing.
    floor: Array
    median: Array
    distance: Array
    width: Array
    #: Files of formats 3 and 4 have a second term per feature here and below: its bend, ``|u| / (1 + |u|)``.
    center: Array
    #: 0 for a term that is constant or must not be used.
    gain: Array
    effects: Array

    def __call__(self, values: Array, present: Array, covariates: Array) -> tuple[Array, Array]:
        """Return the scaled terms, and the share of each sample's that is missing."""
        values = np.where(np.isnan(values) & present[:, None], single(self.floor), values)
        unit = (values - single(self.median)) / single(self.distance)
        terms = np.arcsinh(unit / single(self.width))
        if len(self.center) > len(self.features):
            terms = np.hstack([terms, 1 - 1 / (1 + np.abs(unit))])
        terms -= single(self.center)
        if len(self.effects):
            terms -= single(covariates) @ single(self.effects)
        terms *= single(self.gain)
        missing = np.isnan(terms)
        terms[missing] = 0
        return terms.clip(-REACH, REACH, out=terms), missing.mean(axis=1)


class Features(NamedTuple):
    """One modality's."""

    names: pd.Index
    #: Per sample.
    measured: Mask
    #: Gives these rows x these features, free of depth and trials, with NaN for gaps.
    read: Callable[[Index, pd.Index], Array]
    #: A gap means a value below the limit of detection.
    informative_gaps: bool
    #: Marks the columns of the covariates that have an effect here.
    covariates: Mask | bool = True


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

    def _scaled(self, number: int, scaling: Scaling, rows: Index) -> tuple[Array, Array]:
        if (features := self.modalities.get(number)) is None:
            return np.zeros((len(rows), len(scaling.center)), np.float32), np.ones(len(rows))
        # A feature that a query does not list is unknown, and not below the detection limit.
        if not scaling.features.equals(features.names):
            scaling = scaling._replace(
                floor=np.where(scaling.features.isin(features.names), scaling.floor, np.nan)
            )
        return scaling(features.read(rows, scaling.features), features.measured[rows], self.covariates[rows])

    def columns(
        self, scalings: Mapping[int, Scaling], rows: Index
    ) -> Iterator[tuple[Index, dict[str, Array]]]:
        """Yield some of the rows at a time, with their :func:`blocks_of`."""
        for chunk in chunks(len(rows), sum(len(scaling.features) for scaling in scalings.values())):
            scaled = {
                number: self._scaled(number, scaling, rows[chunk]) for number, scaling in scalings.items()
            }
            yield rows[chunk], blocks_of(self.scores[rows[chunk]], scalings, scaled)


def blocks_of(
    scores: Array, scalings: Mapping[int, Scaling], scaled: Mapping[int, tuple[Array, Array]]
) -> dict[str, Array]:
    """Return the blocks of columns that a model has weights for, from what the ``scalings`` gave."""
    blocks = {"scores": scores}
    for number, (terms, lacking) in scaled.items():
        blocks[f"features_{number}"], blocks[f"bends_{number}"] = np.hsplit(
            terms, [len(scalings[number].features)]
        )
        blocks[f"lacking_{number}"] = lacking[:, None] * with_ones(scores)
    return blocks


def chunks(length: int, breadth: int) -> Iterator[slice]:
    """Cut one side of a matrix, whose other side has this breadth, into pieces of moderate size."""
    step = max(_CHUNK_ENTRIES // max(breadth, 1), 1)
    return (slice(start, start + step) for start in range(0, length, step))


def with_ones(scores: Array) -> Array:
    return np.column_stack([scores, np.ones(len(scores))])


def linear(weights: Mapping[str, Array], blocks: Mapping[str, Array]) -> Array:
    """Return the sum of each block of columns times its weights."""
    total = np.zeros((len(blocks["scores"]), len(weights["intercept"])))
    return sum((blocks[name] @ weights[name] for name in sorted(weights.keys() & blocks.keys())), total)
