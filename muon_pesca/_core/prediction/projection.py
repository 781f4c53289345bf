"""Scores under a model whose features are fixed: the sample step, repeated until it settles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, single
from ..data.blocks import Block
from ..data.design import Design
from ..data.sweep import Streamed, Sweep, split
from ..likelihoods import Units
from ..priors.coefficients import Known
from ..problem import Source
from ..result import Parameters
from ..variational.sample_step import expand, refit_noise, sample_step
from ..variational.state import Posterior, Samples
from .variance import deviances

_MOST_STEPS = 100
# In posterior standard deviations.
_SETTLED = 0.02


class Placed(NamedTuple):
    #: With scores of 0 where a sample has none of a factor's modalities.
    samples: Samples
    #: The rows of ``Deviances``, for all modalities' features side by side, if they were asked for.
    deviances: Array


def project(
    source: Source,
    parameters: Sequence[Parameters],
    *,
    covariates: Array,
    log_sizes: Sequence[Array | None],
    free_sizes: Sequence[bool],
    score_precision: Array,
) -> tuple[Array, list[Array | None]]:
    """Return new samples' scores and log size factors."""
    units, posteriors = zip(*map(_restored, parameters, free_sizes), strict=True)
    design = Design.of(covariates, np.arange(covariates.shape[1]), np.zeros((len(covariates), 0), bool))
    # In single precision, the step is surest with unknowns of like size.
    by = np.sqrt(np.diag(score_precision))
    posteriors = tuple(_rescaled(posterior, by) for posterior in posteriors)
    samples = Samples.unscored(design, log_sizes, len(by))
    samples = place(Streamed(source, units), posteriors, samples, score_precision / np.outer(by, by)).samples
    sizes = [
        own.astype(np.float64) if free else given
        for given, free, own in zip(log_sizes, free_sizes, samples.log_sizes.T, strict=True)
    ]
    return samples.scores / by, sizes


def place(
    sweep: Sweep,
    posteriors: Sequence[Posterior],
    samples: Samples,
    score_precision: Array,
    null_offsets: Sequence[Array] = (),
) -> Placed:
    """Solve for the samples, from where they are. With ``null_offsets``, measure the deviances too."""
    arrays = samples.arrays
    joined, sums = sweep(_Solve(posteriors, single(score_precision), null_offsets), arrays)
    return Placed(Samples(*arrays[:2], *split(joined, [array.shape[1] for array in arrays[2:]])), sums)


@dataclass(frozen=True)
class _Solve:
    posteriors: Sequence[Posterior]
    score_precision: Array
    null_offsets: Sequence[Array]

    def __call__(self, blocks: list[Block], matrices: list[Array]) -> tuple[list[Array], Array]:
        samples = Samples(*matrices)
        prior = np.zeros_like(samples.scores), self.score_precision[None]
        for step in range(_MOST_STEPS):
            terms, before = expand(blocks, self.posteriors, samples), samples
            samples = sample_step(terms, samples, *prior, pace=1.0, exact=True)
            samples = refit_noise(terms, samples)
            changes = np.abs(samples.scores - before.scores) / np.sqrt(samples.variances)
            resized = np.abs(samples.log_sizes - before.log_sizes)
            if step and max(changes.max(initial=0), resized.max(initial=0)) < _SETTLED:
                break
        informed = np.zeros(samples.scores.shape, dtype=bool)
        for block, posterior in zip(blocks, self.posteriors, strict=True):
            informed[np.ix_(block.rows, posterior.active)] = True
        sums = [np.zeros((3, 0))]
        for number, offsets in enumerate(self.null_offsets):
            block, posterior = (
                blocks[number].with_sizes(samples.log_sizes[:, number]),
                self.posteriors[number],
            )
            theta = posterior.theta_means(block, samples, number)
            sums.append(deviances(block, posterior.noise.shape(block), theta, offsets))
        return replace(samples, scores=samples.scores * informed).arrays[2:], np.hstack(sums)


def _restored(parameters: Parameters, free_size: bool) -> tuple[Units, Posterior]:
    units, noise = parameters.likelihood.restored(parameters)
    by, active = parameters.scale / units.unit, np.flatnonzero(parameters.loadings.any(axis=0))
    return units, Posterior(
        noise,
        active,
        Known.exactly(((parameters.offsets - units.center) / units.unit)[None]),
        Known.exactly(parameters.effects.T * by),
        Known(parameters.loadings.T[active] * by, parameters.loading_variances.T[active] * by**2),
        [],
        np.ones(len(by), np.float32),
        free_size,
    )


def _rescaled(posterior: Posterior, by: Array) -> Posterior:
    by, loadings = by[posterior.active, None], posterior.loadings
    return replace(posterior, loadings=Known(single(loadings.means / by), single(loadings.variances / by**2)))
