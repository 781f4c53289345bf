"""Samples as they would look at a common depth, whether that is of reads, of trials or of material.

Dividing by depth leaves its mark in the noise, the zeros and the gaps. Dropping reads at random does not.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._assays import Composition, Intensity
from .._assays.base import detected_logs
from .._core.arrays import Array, Index, as_dense, single
from .._core.data.blocks import Block
from .._stats.outcomes.confounding import common_depth, goes_with_depth
from .._stats.outcomes.scaling import chunks
from .._storage import Matrix
from .study import Measurements

# Normalised counts were stored as log(1 + x) to one of these bases, or as they are.
_LOG_BASES = (0.0, np.e, 2.0, 10.0)
_PROBED_SAMPLES = 20
# A larger multiple of a sample's smallest value is blurred by rounding.
_MOST_MULTIPLE = 20
# Levels and limits depend on each other, and settle in this many turns.
_ROUNDS = 3


class Thinning(NamedTuple):
    #: What depth is made of: "reads", "trials", "normalised reads" or "material".
    kind: str
    #: The log of the depth that deeper samples are brought to.
    cap: float
    #: Of normalised reads; 0 if they are not logged.
    log_base: float = 0.0
    #: Of material, per feature: the instrument's ``lower`` and ``upper`` limits; on the levelled scale, the
    #: ``floor``, ``ceiling`` and ``mean``; and the share of values ``inside`` those.
    limits: pd.DataFrame | None = None


def thinning_for(modality: Measurements, rows: Index, working: Array) -> Thinning | None:
    """Return the least thinning after which depth tells nothing of these measured samples' outcome."""
    if isinstance(modality.stream.values.preparation, Intensity):
        return _common_limits(modality, rows, working)
    base = 0.0
    if modality.log_size is not None:
        kind, depths = "reads", modality.log_size[rows]
    elif isinstance(modality.stream.trials, Matrix):
        kind, depths = "trials", _by_chunk(modality, rows, lambda some: _mean_trials(modality.block(some)))
    elif (probed := _log_base(modality, rows[:_PROBED_SAMPLES])) is not None:
        kind, base = "normalised reads", probed
        depths = _by_chunk(modality, rows, lambda some: _reads(modality, some, base).depths)
    else:
        return None
    return Thinning(kind, common_depth(working, depths), base) if goes_with_depth(working, depths) else None


def thinned(modality: Measurements, thinning: Thinning, names: pd.Index) -> Measurements:
    """Return the modality as it reads after thinning. A sample's draws follow from its name."""
    seeds = pd.util.hash_array(np.asarray(modality.name + ":" + names.astype(str), dtype=object))
    return _Thinned(**vars(modality), thinning=thinning, seeds=seeds)


@dataclass(frozen=True, kw_only=True)
class _Thinned(Measurements):
    thinning: Thinning
    seeds: Array

    def block(self, rows: Index) -> Block:
        block, (kind, cap, _, limits) = super().block(rows), self.thinning
        rows = rows[block.rows]
        if kind == "reads":
            if block.log_size is None:
                return block
            values = self._kept(block.values, block.log_size, rows)
            return replace(block, values=values, log_size=np.minimum(block.log_size, cap))
        if kind == "trials":
            outcomes = np.hstack([block.values, block.masked(block.shape - block.values)])
            successes, failures = np.hsplit(self._kept(outcomes, _mean_trials(block), rows), 2)
            trials = successes + failures
            return replace(block, values=successes, shape=trials, observed=single(trials > 0))
        assert self.parameters is not None
        prepared = self._normalised(rows) if limits is None else self._within(limits, rows)
        values = self.parameters.in_block_units()[1].convert(prepared)
        return replace(block, values=np.nan_to_num(values), observed=single(~np.isnan(values)))

    def _kept(self, counts: Array, depths: Array, rows: Index) -> Array:
        kept, shares = counts.copy(), np.exp(np.minimum(self.thinning.cap - depths, 0))
        for place in np.flatnonzero(shares < 1):
            rng, seen = np.random.default_rng(self.seeds[rows[place]]), counts[place] > 0
            kept[place, seen] = rng.binomial(counts[place, seen].astype(np.int64), shares[place])
        return kept

    def _normalised(self, rows: Index) -> Array:
        (counts, units, depths), base = _reads(self, rows, self.thinning.log_base), self.thinning.log_base
        scales = units * np.exp(np.maximum(depths - self.thinning.cap, 0))
        values = self._kept(counts, depths, rows) * scales[:, None]
        if base:
            values = np.log1p(values) / np.log(base)
        if (preparation := self.stream.values.preparation) is None:
            return values
        preparation = preparation.of(rows)
        if preparation.levels is not None:
            preparation = replace(preparation, levels=np.nan_to_num(preparation.levels_in(values)))
        return as_dense(preparation(values))

    def _within(self, limits: pd.DataFrame, rows: Index) -> Array:
        assert self.levels is not None
        if not limits.index.equals(self.features):
            limits = limits.loc[self.features]
        logs = _logs(self, rows)
        return _clipped(logs, _levels_within(logs, np.nan_to_num(self.levels[rows]), limits), limits)


def _common_limits(modality: Measurements, rows: Index, working: Array) -> Thinning | None:
    """An instrument's limits are fixed, so on the levelled scale they move with the amount of material."""
    if modality.levels is None or not goes_with_depth(
        working, levels := np.nan_to_num(modality.levels[rows])
    ):
        return None
    logs = _by_chunk(modality, rows, lambda some: _logs(modality, some))
    lower, upper = _lower_limits(logs), -_lower_limits(-logs)
    if np.isinf([lower, upper]).all():
        return None
    for _ in range(_ROUNDS):
        least, most = common_depth(working, levels), common_depth(working, -levels)
        limits = pd.DataFrame({"lower": lower, "upper": upper}, modality.features)
        limits["floor"], limits["ceiling"] = lower - least, upper + most
        values = pd.DataFrame(_clipped(logs, levels, limits), columns=modality.features)
        limits["mean"] = values.mean().fillna(0)
        limits["inside"] = ((values > single(limits["floor"])) & (values < single(limits["ceiling"]))).mean()
        levels = _levels_within(logs, levels, limits)
    return Thinning("material", least, limits=limits)


def _clipped(logs: Array, levels: Array, limits: pd.DataFrame) -> Array:
    # A value at a limit of the instrument is only a bound, whatever the sample's level.
    logs = np.where(logs <= single(limits["lower"]), -np.inf, logs)
    logs = np.where(logs >= single(limits["upper"]), np.inf, logs)
    values = (logs - single(levels)[:, None]).clip(single(limits["floor"]), single(limits["ceiling"]))
    return np.where(np.isinf(values), np.nan, values)


def _levels_within(logs: Array, levels: Array, limits: pd.DataFrame) -> Array:
    """Gaps and floors bias a sample's level too, so it is taken again from the values within the limits."""
    for _ in range(_ROUNDS):
        excess = _clipped(logs, levels, limits) - single(limits["mean"])
        levels = levels + np.nansum(excess, axis=1) / np.maximum(
            ~np.isnan(excess) @ single(limits["inside"]), 1
        )
    return levels


def _lower_limits(logs: Array) -> Array:
    """Return the value above which each feature is surely seen; -inf for one without gaps or a floor.

    Detection fades out, so as many values as there are gaps count as unsure, up to a quarter of those seen.
    """
    ordered, counts = np.sort(logs, axis=0), np.sum(~np.isnan(logs), axis=0)
    gaps, lowest = np.sum(logs == -np.inf, axis=0), np.sum(logs == ordered[0], axis=0)
    places = np.minimum(gaps + np.minimum(gaps, (counts - gaps) // 4), len(logs) - 1)
    limits = ordered[places, np.arange(len(places))]
    return np.where(((gaps > 0) | (lowest > 1)) & np.isfinite(limits), limits, -np.inf)


def _logs(modality: Measurements, rows: Index) -> Array:
    """Return the log2 of raw intensities, with -inf for what was too low to detect."""
    assert modality.parameters is not None
    logs = single(detected_logs(_raw(modality, rows)))
    return np.where(np.isnan(logs), -np.inf, logs) if modality.parameters.noise.informative_gaps else logs


class _Reads(NamedTuple):
    counts: Array
    #: Per sample: the value of one read, and the log of the depth.
    units: Array
    depths: Array


def _reads(modality: Measurements, rows: Index, base: float) -> _Reads:
    """Recover counts from normalised values, whose smallest stands for one read."""
    values, units = _multiples(modality, rows, base)
    counts = np.rint(values)
    if isinstance(modality.stream.values.preparation, Composition):
        return _Reads(counts, units, np.log(np.maximum(np.nansum(counts, axis=1), 1)))
    return _Reads(counts, units, -np.log(units))


def _multiples(modality: Measurements, rows: Index, base: float) -> tuple[Array, Array]:
    values = _raw(modality, rows)
    if base:
        values = np.expm1(np.minimum(values * np.log(base), 100))
    units = np.min(values, axis=1, where=values > 0, initial=np.inf)
    units[~np.any(values % 1 > 0, axis=1) | np.isinf(units)] = 1
    return values / units[:, None], units


def _log_base(modality: Measurements, rows: Index) -> float | None:
    """Tell how the values came from counts; None unless they are whole multiples of each sample's unit."""
    assert modality.parameters is not None
    raw = _raw(modality, rows)
    if isinstance(modality.stream.values.preparation, Composition) and not np.any(raw % 1 > 0):
        return 0.0
    if not modality.parameters.likelihood.identity_link or np.nanmin(raw) != 0:
        return None
    for base in _LOG_BASES:
        multiples, units = _multiples(modality, rows, base)
        multiples = multiples[(multiples > 1.01) & (multiples < _MOST_MULTIPLE)]
        whole = np.abs(multiples - np.maximum(np.rint(multiples), 2)) < 0.1
        # The steps of a rating scale are multiples too, but of the same few units.
        if len(whole) >= len(rows) and whole.mean() > 0.8 and 2 * len(set(units)) > len(rows):
            return base
    return None


def _mean_trials(block: Block) -> Array:
    return np.log(np.maximum(np.mean(np.broadcast_to(block.shape, block.values.shape), 1, float), 1e-6))


def _raw(modality: Measurements, rows: Index) -> Array:
    return as_dense(replace(modality.stream.values, preparation=None).read(rows)).astype(float)


def _by_chunk(modality: Measurements, rows: Index, function: Callable[[Index], Array]) -> Array:
    return np.concatenate([function(rows[chunk]) for chunk in chunks(len(rows), len(modality.features))])
