"""A bounded piece of each modality, beside what the fit made of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._core.arrays import Array, Index, Mask, as_dense
from .._core.data.source import ModalityRows
from .._core.likelihoods import Likelihood
from .._core.problem import Problem
from .._core.result import Result
from .._messages import some
from .._study import FitInput

_FEWEST_SAMPLES, _MOST_SAMPLES = 60, 400
_MOST_FEATURES = 400
# Rows come whole, so these bound the entries that are read in all, and that are held at once.
_ENTRIES_READ, _ENTRIES_HELD = 2**24, 2**22
_RUNS = 4


@dataclass(frozen=True)
class Excerpt:
    """Some measured samples and some features of one modality."""

    name: str
    likelihood: Likelihood
    samples: pd.Index
    rows: Index
    #: Samples x features in the data's units, with NaN for what is missing. Proportions, where trials vary.
    values: Array
    #: These four have a row per sample. The first two are over all the modality's features.
    n_nonzero: Array
    mean_trials: Array
    scores: Array
    covariates: Array
    #: Features x factors, in the data's units.
    loadings: Array

    @cached_property
    def observed(self) -> Mask:
        return ~np.isnan(self.values)

    @cached_property
    def at_floor(self) -> Mask:
        return self.values == np.fmin.reduce(self.values, axis=0)

    @cached_property
    def at_ceiling(self) -> Mask:
        return self.values == np.fmax.reduce(self.values, axis=0)

    @cached_property
    def deviations(self) -> Array:
        """The values less their features' means, and 0 where missing."""
        return centred(self.values, self.observed)


def means(values: Array, where: Mask, axis: int = 0) -> Array:
    """Average the marked entries. The mean of none is 0."""
    return np.where(where, values, 0).sum(axis=axis) / np.maximum(where.sum(axis=axis), 1)


def centred(values: Array, where: Mask) -> Array:
    """Centre each column's marked entries, and set the others to 0."""
    return np.where(where, values - means(values, where), 0)


def named(excerpts: Sequence[Excerpt]) -> str:
    """Name modalities in the middle of a sentence."""
    return (
        f"{'modality' if len(excerpts) == 1 else 'modalities'} {some(excerpt.name for excerpt in excerpts)}"
    )


def read_excerpts(read: FitInput, result: Result) -> list[Excerpt]:
    """Return an excerpt of each modality."""
    problem = read.problem
    widths = [len(modality.mean) for modality in problem.modalities]
    columns = [np.linspace(0, width - 1, min(width, _MOST_FEATURES)).astype(np.intp) for width in widths]
    samples = _choose_samples(
        problem, int(np.clip(_ENTRIES_READ // sum(widths), _FEWEST_SAMPLES, _MOST_SAMPLES))
    )
    pieces: list[list[tuple[Index, Array, Array, Array]]] = [[] for _ in widths]
    step = max(_ENTRIES_HELD // sum(widths), 1)
    for batch in np.split(samples, range(step, len(samples), step)):
        for batches, part, kept in zip(pieces, problem.source.take(batch), columns, strict=True):
            batches.append((batch[part.rows], _values(part, kept), *_by_row(part)))

    excerpts = []
    for modality, fitted, batches, kept in zip(
        problem.modalities, result.modalities, pieces, columns, strict=True
    ):
        rows, values, n_nonzero, mean_trials = map(np.concatenate, zip(*batches, strict=True))
        measured = np.flatnonzero(~np.isnan(values).all(axis=1))
        measured = measured[np.linspace(0, len(measured) - 1, min(len(measured), _MOST_SAMPLES)).astype(int)]
        if len(measured):
            rows = rows[measured]
            excerpts.append(
                Excerpt(
                    modality.name,
                    modality.likelihood,
                    read.study.data.obs_names[rows],
                    rows,
                    values[measured],
                    n_nonzero[measured],
                    mean_trials[measured],
                    result.scores[rows],
                    problem.design.coded[rows],
                    fitted.parameters.loadings[kept] * fitted.parameters.scale[kept, None],
                )
            )
    return sorted(excerpts, key=lambda excerpt: list(read.layouts).index(excerpt.name))


def _choose_samples(problem: Problem, most: int) -> Index:
    """Take runs of neighbouring names, which keeps replicates together and reads few chunks of a file."""
    chosen = np.zeros(len(problem.samples), dtype=bool)
    for modality in problem.modalities:
        measured = np.flatnonzero(modality.coverage[problem.samples] > 0)
        if len(measured) <= most:
            chosen[measured] = True
        elif chosen[measured].sum() < most / 2:
            for part in np.array_split(measured, _RUNS):
                chosen[part[: most // _RUNS]] = True
    return problem.samples[chosen]


def _by_row(part: ModalityRows) -> tuple[Array, Array]:
    n_nonzero = np.asarray((abs(part.values) > 0).sum(axis=1), dtype=np.float64)
    if isinstance(part.trials, int | float):
        return n_nonzero, np.ones(len(n_nonzero))
    return n_nonzero, np.nan_to_num(as_dense(part.trials)).mean(axis=1, dtype=np.float64)


def _values(part: ModalityRows, columns: Index) -> Array:
    values = as_dense(part.values[:, columns]).astype(np.float64)
    if isinstance(part.trials, int | float):
        return values
    trials = as_dense(part.trials[:, columns])
    return values / np.where(trials > 0, trials, np.nan)
