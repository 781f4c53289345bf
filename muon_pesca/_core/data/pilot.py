"""The part of the data on which the default method chooses its groups: all of it, unless there is a lot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..arrays import TINY, Additive, Array, Index
from ..parts import ModelPart
from ..problem import Modality, Problem
from .blocks import Block, make_block
from .source import ModalityRows, PerSample, rows_of
from .sweep import Streamed, visit_chunk

_Part = TypeVar("_Part", bound=ModelPart)

# Wide data trade samples for features, within this range.
_SAMPLES = (2000, 4000)
# A modality that few samples have is still seen in this many of them.
_FEWEST_PER_MODALITY = 1000
# The pilot is held dense, in a few copies of four bytes an entry.
_MOST_ENTRIES = 16_000_000
# A feature with less of its variance in the pilot (a rare gene) would get a false noise level.
_LEAST_VARIANCE_SHARE = 0.25
_UNUSUAL_ONE_IN = 10


@dataclass(frozen=True)
class Pilot:
    samples: Index
    #: Per modality: the features taken, their description and their block.
    features: list[Index]
    modalities: list[Modality]
    blocks: list[Block]
    #: Per modality, for every feature: its offset without factors, and the share of rows that observe it.
    null_offsets: list[Array]
    coverage: list[Array]
    #: Nothing was left out.
    whole: bool

    def narrowed(self, parts: Sequence[_Part]) -> list[_Part]:
        """Cut each modality's part of the model down to the pilot's features."""
        return [part.take("feature", features) for part, features in zip(parts, self.features, strict=True)]


def draw_pilot(problem: Problem, rng: np.random.Generator) -> Pilot:
    """Read the pilot into memory."""
    return _read(problem, _draw_samples(problem, rng), rng)


def _read(problem: Problem, samples: Index, rng: np.random.Generator) -> Pilot:
    modalities, drawn = problem.modalities, len(samples) < len(problem.samples)
    widths = [len(modality.mean) for modality in modalities]
    units = [modality.units for modality in modalities]
    width = _greatest_width(widths, _MOST_ENTRIES // len(samples))
    sizes = {
        number: np.zeros(len(modality.coverage)) if modality.log_size is None else modality.log_size
        for number, modality in enumerate(modalities)
    }
    # Samples that lie scattered on disk are dear to read twice, and all of a wide study is too much to hold.
    chunk = None
    if drawn or width == max(widths):
        chunk = problem.source.take(samples)
        statistics = visit_chunk(chunk, rows_of(sizes, samples), (_statistics, units))[1].by_modality
    else:
        statistics = Streamed(problem.source, units)(_statistics, sizes)[1].by_modality
    features = []
    for modality, sums in zip(modalities, statistics, strict=True):
        count, unit = sums["count"], modality.units.unit
        varies = (sums["squares"] - sums["total"] ** 2 / np.maximum(count, 1)) / np.maximum(count - 1, 1)
        features.append(
            _choose_features(modality, varies * unit**2 if drawn else modality.variance, width, rng)
        )
    chunk = problem.source.take(samples, features) if chunk is None else list(map(_columns, chunk, features))
    narrowed, blocks, null_offsets, coverage = [], [], [], []
    for modality, part, chosen, sums in zip(modalities, chunk, features, statistics, strict=True):
        narrowed.append(narrow := modality.take("sample", samples).take("feature", chosen))
        blocks.append(make_block(part, narrow.units, log_size=narrow.log_size))
        null_offsets.append(modality.likelihood.offset(sums["total"], sums["exposure"]))
        coverage.append(sums["count"] / len(part.rows))
    whole = not drawn and sum(map(len, features)) == sum(map(len, coverage))
    return Pilot(samples, features, narrowed, blocks, null_offsets, coverage, whole)


def with_unusual(pilot: Pilot, problem: Problem, noise: Array, rng: np.random.Generator) -> Pilot:
    """Return a pilot in which the samples that fit worst take the place of others, and bring their features.

    ``noise`` is all samples x modalities.
    """
    misfit = np.zeros(len(noise))
    for modality, levels in zip(problem.modalities, np.log(noise.T), strict=True):
        measured = modality.coverage > 0
        deviations = levels[measured] - np.median(levels[measured])
        misfit[measured] += np.maximum(deviations, 0) ** 2 / (np.median(deviations**2) + TINY)
    by_misfit = problem.samples[np.argsort(-misfit[problem.samples], kind="stable")]
    worst = by_misfit[: len(pilot.samples) // _UNUSUAL_ONE_IN]
    kept = np.delete(pilot.samples, slice(None, None, _UNUSUAL_ONE_IN))
    samples = problem.samples[np.isin(problem.samples, np.concatenate([kept, worst]))]
    # The first pilot is the fair sample.
    return replace(_read(problem, samples, rng), null_offsets=pilot.null_offsets, coverage=pilot.coverage)


def _draw_samples(problem: Problem, rng: np.random.Generator) -> Index:
    order = rng.permutation(len(problem.samples))
    n_features = sum(len(modality.mean) for modality in problem.modalities)
    drawn = [order[: np.clip(_MOST_ENTRIES // n_features, *_SAMPLES)]]
    for modality in problem.modalities:
        drawn.append(order[modality.coverage[problem.samples[order]] > 0][:_FEWEST_PER_MODALITY])
    return problem.samples[np.unique(np.concatenate(drawn))]


@dataclass(frozen=True)
class _Statistics(Additive):
    by_modality: list[dict[str, Array]]


def _statistics(blocks: list[Block], log_sizes: PerSample) -> tuple[PerSample, _Statistics]:
    sums = []
    for number, block in enumerate(blocks):
        total, exposure = block.with_sizes(log_sizes[number]).totals()
        squares = np.einsum("ij,ij->j", block.values, block.values).astype(np.float64)
        sums.append({"total": total, "exposure": exposure, "count": block.counts(0), "squares": squares})
    return {}, _Statistics(sums)


def _greatest_width(widths: Sequence[int], budget: int) -> int:
    """Return the most features that any modality may keep, so that together they keep ``budget``."""
    for position, width in enumerate(sorted(widths)):
        share = budget // (len(widths) - position)
        if width > share:
            return max(share, 1)
        budget -= width
    return max(widths)


def _choose_features(
    modality: Modality, pilot_variance: Array, width: int, rng: np.random.Generator
) -> Index:
    """Take the features that vary most in the block's units, if they do so in the pilot as they do overall.

    Standardised features all tie, and ties are broken at random.
    """
    usable = np.flatnonzero(pilot_variance >= _LEAST_VARIANCE_SHARE * modality.variance)
    usable = rng.permutation(usable if len(usable) else len(pilot_variance))
    spreads = np.sqrt(modality.variance) / modality.units.unit
    return np.sort(usable[np.argsort(-spreads[usable], kind="stable")[:width]])


def _columns(part: ModalityRows, columns: Index) -> ModalityRows:
    if len(columns) == part.values.shape[1]:
        return part
    trials = part.trials if isinstance(part.trials, int | float) else part.trials[:, columns]
    return ModalityRows(part.rows, part.values[:, columns], trials)
