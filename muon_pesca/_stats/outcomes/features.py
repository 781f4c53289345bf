"""The fitted features of any samples, on a scale for linear models, and the linear predictor from them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ... import _study
from ..._core.arrays import Array, Index, single
from ..._core.data.blocks import make_block
from ..._core.data.source import ModalityRows
from ..._messages import quote
from ..._model import Stored
from ..._study import Matched
from ..._study.opened import Opened
from ..._study.samples import rows_of

# No value counts for more than this many standard deviations.
_REACH = 4.0
_CHUNK_ENTRIES = 4_000_000


def terms(values: Array, median: Array, distance: Array, width: Array) -> Array:
    """Return two terms per feature, side by side: ``asinh(u / width)``, and ``|u| / (1 + |u|)``.

    u is ``(x - median) / distance``. The first term draws in long tails, and is all but linear for a feature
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


class Samples(NamedTuple):
    """What is known of all of an object's samples."""

    #: By the modality's number in the fit. A query may lack some.
    modalities: Mapping[int, Matched]
    scores: Array
    covariates: Array

    def values(self, number: int, rows: Index, features: pd.Index | None = None) -> tuple[Array, Array]:
        """Return rows x features free of depth and trials, with NaN for gaps, and which rows have any."""
        own = self.modalities.get(number)
        if own is None:
            assert features is not None
            return np.full((len(rows), len(features)), np.nan, np.float32), np.zeros(len(rows), dtype=bool)
        _, matrix, trials = own.stream
        has = np.flatnonzero(matrix.present[rows])
        part = ModalityRows(
            has, matrix.read(rows[has]), trials if isinstance(trials, int | float) else trials.read(rows[has])
        )
        values = np.full((len(rows), len(own.features)), np.nan, np.float32)
        if len(part.rows):
            sizes = None if own.log_size is None else own.log_size[rows]
            block = make_block(part, own.parameters.in_block_units()[1], log_size=sizes)
            wrong = own.parameters.likelihood.invalid(block.values, block.shape) | np.isinf(block.values)
            if wrong.any():
                raise ValueError(
                    f"Modality {own.name!r} has changed since the fit: it holds "
                    f"{quote(block.values[wrong][0])}. Put the fitted values back, or keep them in a layer "
                    "and fit that."
                )
            seen = block.comparable()
            values[part.rows] = seen if block.observed is None else np.where(block.observed > 0, seen, np.nan)
        if features is not None and not features.equals(own.features):
            found = own.features.get_indexer(features)
            values = np.where(found < 0, np.float32(np.nan), values[:, found])
        return values, own.coverage[rows] > 0

    def columns(
        self, scalings: Mapping[int, Scaling], rows: Index
    ) -> Iterator[tuple[Index, dict[str, Array]]]:
        """Yield some of the rows at a time, with the blocks of columns that a model has weights for."""
        step = max(_CHUNK_ENTRIES // max(sum(len(own.features) for own in scalings.values()), 1), 1)
        for start in range(0, len(rows), step):
            chunk = rows[start : start + step]
            blocks = {"scores": self.scores[chunk]}
            for number, scaling in scalings.items():
                if (own := self.modalities.get(number)) is not None:
                    # A feature that a query does not list is unknown, and not below the detection limit.
                    listed = scaling.features.isin(own.features)
                    scaling = scaling._replace(floor=np.where(listed, scaling.floor, np.nan))
                values, bends, lacking = scaling(
                    *self.values(number, chunk, scaling.features), self.covariates[chunk]
                )
                blocks[f"features_{number}"], blocks[f"bends_{number}"] = values, bends
                blocks[f"lacking_{number}"] = lacking[:, None] * with_ones(blocks["scores"])
            yield chunk, blocks


def with_ones(scores: Array) -> Array:
    return np.column_stack([scores, np.ones(len(scores))])


def linear(
    weights: Mapping[str, Array], blocks: Mapping[str, Array], rows: Array | slice = slice(None)
) -> Array:
    """Return the sum of each block of columns times its weights."""
    total = np.zeros((len(blocks["scores"][rows]), len(weights["intercept"])))
    return sum((blocks[name][rows] @ weights[name] for name in sorted(weights.keys() & blocks.keys())), total)


def samples_of(stored: Stored) -> Samples:
    """Open the matrices of a fit or a projection, with the features in the order of their names."""
    modalities, data = {}, stored.data
    for number, name in enumerate(stored.modalities):
        coverage = stored.coverage[:, number]
        if (source := stored.source(name)) is None or not coverage.any():
            continue
        parameters, names, places = stored.parameters(name), stored.feature_names(name), stored.features(name)
        adata, columns = _study.modalities_of(data)[source], places
        if stored.projected:
            unique = np.flatnonzero(~adata.var_names.duplicated(keep=False))
            columns = np.append(unique, -1)[adata.var_names[unique].get_indexer(names)]
        kept = np.flatnonzero(
            np.isfinite(parameters.noise.dispersions) & ~stored.copies(name) & (columns >= 0)
        )
        kept = kept[np.argsort(names[kept].to_numpy(dtype=str), kind="stable")]
        if not len(kept):
            continue
        rows, layer, trials = rows_of(data.obs_names, name, adata), stored.layer(name), stored.n_trials(name)
        opened = Opened.of(name, adata, data.obs_names, rows, layer=layer, n_trials=trials).features(
            columns[kept]
        )
        if (preparation := stored.preparation(name, places[kept])) is not None:
            opened = opened.prepared(preparation)
        stream, model = opened.stream.restrict(coverage > 0), parameters.take("feature", kept)
        modalities[number] = Matched(
            name, names[kept], model, stream, coverage, stored.log_size(name), False, None
        )
    return Samples(modalities, stored.scores, stored.covariates)


def query_samples(
    stored: Stored, read: _study.Query, scores: Array, log_sizes: Sequence[Array | None]
) -> Samples:
    """Return a query's samples while they are being projected."""
    modalities = {
        stored.position(own.name): own._replace(log_size=sizes)
        for own, sizes in zip(read.modalities, log_sizes, strict=True)
    }
    return Samples(modalities, scores, read.covariates)
