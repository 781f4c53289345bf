"""One pass over a modality, for its features' statistics and for the values that cannot be fitted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Index, Mask, as_dense
from .._core.data.source import Chunk, ModalityRows, PerSample
from .._core.likelihoods import LIKELIHOODS, Likelihood
from .._storage import ChunkedSource, Stream
from .statistics import Depths, Offence, Statistics

# Dense rows are worked on in tiles that stay in the cache.
_TILE_ENTRIES = 2**18
_FEWEST_TILE_ROWS = 16
_INTEGER_NA = (-(2.0**31), -(2.0**63))


@dataclass(frozen=True)
class Scan:
    features: Statistics
    #: Per sample, the number and the sum of its observed values.
    n_observed: Array
    totals: Array


def scan(stream: Stream, likelihood: Likelihood) -> Scan:
    """Read a modality once. ``likelihood`` says which values are invalid."""
    source = ChunkedSource([stream])
    per_sample, statistics = source.sweep(_scan_chunk, {"number": np.arange(source.n_samples)}, likelihood)
    return Scan(statistics, **per_sample)


def observed_weight(stream: Stream, weights: Array) -> Array:
    """Return, per sample, the sum of the weights of the features that it was observed in."""
    source = ChunkedSource([stream])
    return source.sweep(_weigh_chunk, {"number": np.arange(source.n_samples)}, weights)[0]["sums"]


def _scan_chunk(chunk: Chunk, given: PerSample, likelihood: Likelihood) -> tuple[PerSample, Statistics]:
    (part,), samples = chunk, given["number"]
    n_observed, totals = np.zeros((2, len(samples)))
    summaries = []
    # Values near the largest double overflow here, and are refused afterwards.
    with np.errstate(over="ignore", invalid="ignore"):
        for tile in _tiles(part):
            summarise = _scan_dense if isinstance(tile.values, np.ndarray) else _scan_sparse
            n_observed[tile.rows], totals[tile.rows], statistics = summarise(
                tile, samples[tile.rows], likelihood
            )
            summaries.append(statistics)
    return {"n_observed": n_observed, "totals": totals}, reduce(add, summaries)


def _weigh_chunk(chunk: Chunk, given: PerSample, weights: Array) -> tuple[PerSample, int]:
    sums = np.zeros(len(given["number"]))
    for tile in _tiles(chunk[0]):
        values = tile.values
        if isinstance(values, np.ndarray):
            sums[tile.rows] = ~_missing(values, tile.trials) @ weights
            continue
        missing = sparse.csr_array((np.isnan(values.data), values.indices, values.indptr), values.shape)
        any_observed = missing @ np.ones(len(weights)) < len(weights)
        sums[tile.rows] = np.where(any_observed, np.maximum(weights.sum() - missing @ weights, 0), 0)
    return {"sums": sums}, 0


def _tiles(part: ModalityRows) -> Iterator[ModalityRows]:
    """Leave sparse values whole, unless trials decide which of their zeros were observed."""
    if isinstance(part.trials, int | float) and not isinstance(part.values, np.ndarray):
        yield part
        return
    height = max(_TILE_ENTRIES // max(part.values.shape[1], 1), _FEWEST_TILE_ROWS)
    for start in range(0, max(len(part.rows), 1), height):
        rows = slice(start, start + height)
        trials = part.trials if isinstance(part.trials, int | float) else as_dense(part.trials[rows])
        yield ModalityRows(part.rows[rows], as_dense(part.values[rows]), trials)


def _missing(values: Array, trials: Array | float) -> Mask:
    missing = np.isnan(values)
    return missing | ~(trials > 0) if isinstance(trials, np.ndarray) else missing


def _scan_dense(
    tile: ModalityRows, samples: Index, likelihood: Likelihood
) -> tuple[Array, Array, Statistics]:
    raw, trials = tile.values, tile.trials
    offence = partial(_dense_offence, samples)
    infinite = np.isinf(raw)
    observed = ~(_missing(raw, trials) | infinite)
    count = observed.sum(axis=0)
    values = np.where(observed, raw, 0).astype(np.float64, copy=False)
    totals = values.sum(axis=1)
    mean = values.sum(axis=0) / np.maximum(count, 1)
    values -= mean
    values *= observed

    invalid_trials = Offence()
    if isinstance(trials, np.ndarray):
        invalid_trials = offence(LIKELIHOODS["poisson"].invalid(trials) | np.isinf(trials), trials)
        total_trials = np.where(observed, trials, 0).sum(axis=0, dtype=np.float64)
        compared = raw / np.where(observed, trials, np.nan).astype(np.float64)
    else:
        total_trials = count * trials
        compared = np.where(observed, raw, np.nan)
    lowest = np.fmin.reduce(compared, axis=0, initial=np.inf).astype(np.float64)
    n_observed = observed.sum(axis=1)
    statistics = Statistics(
        count,
        mean,
        np.einsum("ij,ij->j", values, values),
        lowest,
        np.fmax.reduce(compared, axis=0, initial=-np.inf).astype(np.float64),
        total_trials,
        _levels(compared.ravel()),
        offence(infinite, raw),
        offence(likelihood.invalid(raw, trials), raw),
        invalid_trials,
        _integer_na(offence, raw, lowest),
        Depths.of(n_observed, totals),
    )
    return n_observed, totals, statistics


def _integer_na(offence: Callable[[Mask, Array], Offence], values: Array, lowest: Array) -> Offence:
    """The features' lowest values spare nearly all data a second look."""
    if not np.isin(lowest, _INTEGER_NA).any():
        return Offence()
    return offence(np.isin(values, _INTEGER_NA), values)


def _dense_offence(samples: Index, marked: Mask, values: Array) -> Offence:
    if not marked.any():
        return Offence()
    row = min(np.flatnonzero(marked.any(axis=1)), key=samples.__getitem__)
    column = int(marked[row].argmax())
    return Offence(int(np.count_nonzero(marked)), int(samples[row]), column, values[row, column])


def _scan_sparse(
    tile: ModalityRows, samples: Index, likelihood: Likelihood
) -> tuple[Array, Array, Statistics]:
    matrix: sparse.csr_array = tile.values
    n_rows, n_features = matrix.shape
    data, columns = matrix.data, matrix.indices.astype(np.intp)
    offence = partial(_sparse_offence, samples, matrix)
    invalid, infinite = offence(likelihood.invalid(data, tile.trials)), Offence()
    n_stored = np.bincount(columns, minlength=n_features)
    n_zeros, n_observed = n_rows - n_stored, np.full(n_rows, n_features)
    finite = np.isfinite(data)
    if not finite.all():
        infinite = offence(np.isinf(data))
        n_observed -= _row_sums(~finite, matrix.indptr).astype(int)
        totals = _row_sums(np.where(finite, data, 0), matrix.indptr)
        data, columns = data[finite], columns[finite]
        n_stored = np.bincount(columns, minlength=n_features)
    else:
        totals = _row_sums(data, matrix.indptr)

    count = n_stored + n_zeros
    values = data.astype(np.float64, copy=False)
    mean = np.bincount(columns, values, n_features) / np.maximum(count, 1)
    squares = np.bincount(columns, (values - mean[columns]) ** 2, n_features) + n_zeros * mean * mean
    lowest, highest = np.where(n_zeros > 0, 0.0, np.inf), np.where(n_zeros > 0, 0.0, -np.inf)
    np.minimum.at(lowest, columns, values)
    np.maximum.at(highest, columns, values)
    levels = _levels(data) | ({0.0} if n_zeros.any() else set())
    statistics = Statistics(
        count,
        mean,
        squares,
        lowest,
        highest,
        count * tile.trials,
        levels,
        infinite,
        invalid,
        integer_na=_integer_na(lambda marked, _: offence(marked), matrix.data, lowest),
        depths=Depths.of(n_observed, totals),
    )
    return n_observed, totals, statistics


def _sparse_offence(samples: Index, matrix: sparse.csr_array, marked: Mask) -> Offence:
    if not marked.any():
        return Offence()
    rows = np.flatnonzero(_row_sums(marked, matrix.indptr))
    row = rows[samples[rows].argmin()]
    entries = matrix.indptr[row] + np.flatnonzero(marked[matrix.indptr[row] : matrix.indptr[row + 1]])
    entry = entries[matrix.indices[entries].argmin()]
    count = int(np.count_nonzero(marked))
    return Offence(count, int(samples[row]), int(matrix.indices[entry]), matrix.data[entry])


def _row_sums(data: Array, indptr: Array) -> Array:
    sums = np.zeros(len(indptr) - 1)
    filled = np.flatnonzero(np.diff(indptr))
    sums[filled] = np.add.reduceat(data, indptr[filled], dtype=np.float64)
    return sums


def _levels(values: Array) -> frozenset[float]:
    """Return up to three distinct values. The first few entries nearly always settle it."""
    head = np.unique(values[:256])
    levels = head[~np.isnan(head)][:3].tolist()
    if len(levels) < 3:
        values = values[~np.isnan(values)]
        levels = []
        while len(values) and len(levels) < 3:
            levels.append(float(values[0]))
            values = values[values != values[0]]
    return frozenset(levels)
