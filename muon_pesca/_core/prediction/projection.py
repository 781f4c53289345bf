"""Scores under a model whose features are fixed: the sample step, repeated until it settles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, single
from ..data.blocks import Block
from ..data.design import Design
from ..data.sweep import Streamed, Sweep, split
from ..likelihoods import Units
from ..priors.coefficients import Known
from ..problem import Source
from ..result import Parameters, Passage, SampleReport
from ..variational.sample_step import Term, expand, refit_noise, sample_step
from ..variational.state import Posterior, Samples
from .across import Bridge, centred_values, cross
from .variance import deviances

_MOST_STEPS = 100
# In posterior standard deviations.
_SETTLED = 0.02


@dataclass(frozen=True)
class Model:
    """A fitted model in the blocks' units, as far as the samples at hand have its modalities."""

    names: Sequence[str]
    posteriors: Sequence[Posterior]
    score_precision: Array
    #: These follow ``names``, and may be empty.
    passages: Sequence[Passage] = ()
    #: Of all the fit's modalities.
    bridges: Mapping[str, Bridge] = field(default_factory=dict)


class Placed(NamedTuple):
    #: With scores of 0 where a sample has none of a factor's modalities.
    samples: Samples
    #: Its ``mismatch`` and ``imputed`` follow the model's bridges.
    report: SampleReport
    #: The rows of ``Deviances``, for all modalities' features side by side, if they were asked for.
    deviances: Array


def project(
    source: Source,
    parameters: Mapping[str, Parameters],
    *,
    covariates: Array,
    coverage: Array,
    log_sizes: Sequence[Array | None],
    free_sizes: Sequence[bool],
    score_precision: Array,
    bridges: Mapping[str, Bridge],
) -> tuple[Array, list[Array | None], SampleReport]:
    """Return new samples' scores, log size factors and report. ``coverage`` is samples x modalities."""
    units, posteriors = zip(*map(_restored, parameters.values(), free_sizes), strict=True)
    passages = [
        p.passage.in_block_units(u) for p, u in zip(parameters.values(), units, strict=True) if p.passage
    ]
    design = Design.of(covariates, np.arange(covariates.shape[1]), coverage > 0)
    # In single precision, the step is surest with unknowns of like size.
    by = np.sqrt(np.diag(score_precision))
    rescaled = [_rescaled(posterior, by) for posterior in posteriors]
    model = Model(list(parameters), rescaled, score_precision / np.outer(by, by), passages, bridges)
    samples = Samples.unscored(design, log_sizes, len(by))
    samples, report, _ = place(Streamed(source, units), model, samples, covariates, coverage)
    sizes = [
        own.astype(np.float64) if free else given
        for given, free, own in zip(log_sizes, free_sizes, samples.log_sizes.T, strict=True)
    ]
    return samples.scores / by, sizes, report


def place(
    sweep: Sweep,
    model: Model,
    samples: Samples,
    covariates: Array,
    coverage: Array,
    null_offsets: Sequence[Array] = (),
) -> Placed:
    """Solve for the samples, from where they are. With ``null_offsets``, measure the deviances too."""
    arrays, n_modalities = samples.arrays, len(model.names)
    imputes = len(model.bridges) > n_modalities or not coverage.all()
    joined, sums = sweep(
        _Solve(model, null_offsets, imputes), [single(covariates), single(coverage), *arrays]
    )
    widths = [array.shape[1] for array in arrays[2:]] + [n_modalities, n_modalities, len(model.bridges)]
    widths += [bridge.width for bridge in model.bridges.values() if imputes]
    parts, n_solved = split(joined, widths), len(arrays) - 2
    noise, contribution, mismatch, *imputed = parts[n_solved:]
    report = SampleReport(list(noise.T), list(contribution.T), list(mismatch.T), imputed)
    return Placed(Samples(*arrays[:2], *parts[:n_solved]), report, sums)


@dataclass(frozen=True)
class _Solve:
    model: Model
    null_offsets: Sequence[Array]
    imputes: bool

    def __call__(self, blocks: list[Block], matrices: list[Array]) -> tuple[list[Array], Array]:
        samples, posteriors = Samples(*matrices[2:]), self.model.posteriors
        prior = np.zeros_like(samples.scores), single(self.model.score_precision[None])
        for step in range(_MOST_STEPS):
            terms, before = expand(blocks, posteriors, samples), samples
            samples = refit_noise(terms, sample_step(terms, samples, *prior, pace=1.0, exact=True))
            changes = np.abs(samples.scores - before.scores) / np.sqrt(samples.variances)
            resized = np.abs(samples.log_sizes - before.log_sizes)
            if step and max(changes.max(initial=0), resized.max(initial=0)) < _SETTLED:
                break
        informed = np.zeros(samples.scores.shape, dtype=bool)
        for block, posterior in zip(blocks, posteriors, strict=True):
            informed[np.ix_(block.rows, posterior.active)] = True
        blocks = [block.with_sizes(sizes) for block, sizes in zip(blocks, samples.log_sizes.T, strict=True)]
        sums = [np.zeros((3, 0))]
        for number, offsets in enumerate(self.null_offsets):
            block, posterior = blocks[number], posteriors[number]
            theta = posterior.theta_means(block, samples, number)
            sums.append(deviances(block, posterior.noise.shape(block), theta, offsets))
        solved = replace(samples, scores=samples.scores * informed).arrays[2:]
        return [*solved, *_described(terms, samples), *self._crossed(blocks, *matrices[:2])], np.hstack(sums)

    def _crossed(self, blocks: Sequence[Block], covariates: Array, coverage: Array) -> list[Array]:
        """Return the mismatches and, if any sample needs them, the predicted components."""
        if not self.model.bridges:
            return []
        components, measured = {}, dict(zip(self.model.names, coverage.T > 0, strict=True))
        for name, block, passage, shares in zip(
            self.model.names, blocks, self.model.passages, coverage.T, strict=True
        ):
            trend, rows = passage.bridge.trend, block.rows
            encoded = centred_values(block, passage.center, shares[rows]) @ single(passage.encoder)
            components[name] = np.zeros((len(coverage), trend.shape[1]))
            components[name][rows] = encoded - trend[0] - covariates[rows] @ trend[1:]
        imputed, mismatches = cross(self.model.bridges, components, measured)
        return [np.column_stack(mismatches), *imputed * self.imputes]


def _described(terms: Sequence[Term], samples: Samples) -> tuple[Array, Array]:
    """Return samples x modalities: the noise, and the share in what is known of the scores."""
    noise, known = np.full_like(samples.noise, np.nan), np.zeros_like(samples.noise)
    for number, term in enumerate(terms):
        rows, posterior, expansion = term.block.rows, term.posterior, term.expansion
        noise[rows, number] = posterior.noise.sample_noise(expansion, samples.noise[rows, number])
        information = expansion.over_features(posterior.loadings.means**2) * expansion.row_precisions[:, None]
        known[rows, number] = np.vecdot(information, samples.variances[np.ix_(rows, posterior.active)])
    return noise, known / np.maximum(known.sum(axis=1, keepdims=True), TINY)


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
