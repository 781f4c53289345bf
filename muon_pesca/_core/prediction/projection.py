"""Scores under a model whose features are fixed: the sample step, repeated until it settles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, Index, single
from ..data.blocks import Block
from ..data.design import Design
from ..data.sweep import Streamed, Sweep, split
from ..likelihoods import Units
from ..priors.coefficients import Fixed
from ..problem import Source
from ..result import Parameters, Passage, SampleReport, ScoreModel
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
    score_model: ScoreModel
    #: These follow ``names``, and may be empty.
    calibrations: Sequence[Array] = ()
    passages: Sequence[Passage] = ()
    #: Of all the fit's modalities.
    bridges: Mapping[str, Bridge] = field(default_factory=dict)


class Known(NamedTuple):
    """What is known of each sample beside its values."""

    covariates: Array
    #: Samples x modalities: the share of the fitted features that was observed.
    coverage: Array
    #: -1 for a cohort that the fit did not have.
    cohorts: Index
    positions: Array | None


class Placed(NamedTuple):
    #: Where a sample has none of a factor's modalities, its score is the prior's mean.
    samples: Samples
    #: Its ``mismatch`` and ``imputed`` follow the model's bridges.
    report: SampleReport
    #: If they were asked for. Samples x modalities: half the deviance. For all modalities' features side by
    #: side: the rows of ``Deviances``, and below them the observed and predicted totals.
    deviances: Array
    sums: Array


def project(
    source: Source,
    parameters: Mapping[str, Parameters],
    known: Known,
    *,
    log_sizes: Sequence[Array | None],
    free_sizes: Sequence[bool],
    score_model: ScoreModel,
    bridges: Mapping[str, Bridge],
) -> tuple[Array, list[Array | None], SampleReport]:
    """Return new samples' scores, log size factors and report."""
    units, posteriors = zip(*map(_restored, parameters.values(), free_sizes), strict=True)
    passages = [
        p.passage.in_block_units(u) for p, u in zip(parameters.values(), units, strict=True) if p.passage
    ]
    calibrations = [p.calibration for p in parameters.values() if p.calibration is not None]
    design = Design.of(known.covariates, np.arange(known.covariates.shape[1]), known.coverage > 0)
    # In single precision, the step is surest with unknowns of like size.
    by = np.sqrt(np.diag(score_model.precision))
    rescaled = [_rescaled(posterior, by) for posterior in posteriors]
    prior = score_model.transformed(by, np.arange(len(by)))
    model = Model(list(parameters), rescaled, prior, calibrations, passages, bridges)
    placed = place(Streamed(source, units), model, Samples.unscored(design, log_sizes, len(by)), known)
    sizes = [
        own.astype(np.float64) if free else given
        for given, free, own in zip(log_sizes, free_sizes, placed.samples.log_sizes.T, strict=True)
    ]
    return placed.samples.scores / by, sizes, placed.report


def place(
    sweep: Sweep,
    model: Model,
    samples: Samples,
    known: Known,
    baselines: Sequence[Array] = (),
    *,
    large: bool = False,
) -> Placed:
    """Solve for the samples, from where they are. With null offsets as ``baselines``, measure the fit too."""
    arrays, n_modalities = samples.arrays, len(model.names)
    imputes = len(model.bridges) > n_modalities or not known.coverage.all()
    means = model.score_model.means(known.covariates, known.cohorts, known.positions)
    given = [single(each) for each in (known.covariates, known.coverage, known.cohorts[:, None], means)]
    joined, sums = sweep(_Solve(model, baselines, imputes, large), [*given, *arrays])
    widths = [array.shape[1] for array in arrays[2:]] + 3 * [n_modalities] + [len(model.bridges)]
    widths += [bridge.width for bridge in model.bridges.values() if imputes]
    parts, n_solved = split(joined, widths), len(arrays) - 2
    deviances, noise, contribution, mismatch, *imputed = parts[n_solved:]
    report = SampleReport(list(noise.T), list(contribution.T), list(mismatch.T), imputed)
    return Placed(Samples(*arrays[:2], *parts[:n_solved]), report, deviances, sums)


@dataclass(frozen=True)
class _Solve:
    model: Model
    baselines: Sequence[Array]
    imputes: bool
    #: The data are large, and the samples start near their optimum: one more step will do.
    large: bool

    def __call__(self, blocks: list[Block], matrices: list[Array]) -> tuple[list[Array], Array]:
        (covariates, coverage, cohorts, means), samples = matrices[:4], Samples(*matrices[4:])
        posteriors, precisions = (
            self.model.posteriors,
            self.model.score_model.precisions(cohorts[:, 0].astype(np.intp)),
        )
        for step in range(_MOST_STEPS):
            terms, before = expand(blocks, posteriors, samples), samples
            samples = refit_noise(
                terms,
                sample_step(
                    terms, samples, means, precisions, pace=1.0, exact=not self.large, many=self.large
                ),
            )
            changes = np.abs(samples.scores - before.scores) / np.sqrt(samples.variances)
            resized = np.abs(samples.log_sizes - before.log_sizes)
            if self.large or (step and max(changes.max(initial=0), resized.max(initial=0)) < _SETTLED):
                break
        informed = np.zeros(samples.scores.shape, dtype=bool)
        for block, posterior in zip(blocks, posteriors, strict=True):
            informed[np.ix_(block.rows, posterior.active)] = True
        blocks = [block.with_sizes(sizes) for block, sizes in zip(blocks, samples.log_sizes.T, strict=True)]
        log_sizes, by_row, sums = self._measured(blocks, samples)
        solved = replace(samples, scores=np.where(informed, samples.scores, means), log_sizes=log_sizes)
        return [
            *solved.arrays[2:],
            by_row,
            *_described(terms, samples),
            *self._crossed(blocks, covariates, coverage),
        ], sums

    def _measured(self, blocks: Sequence[Block], samples: Samples) -> tuple[Array, Array, Array]:
        """Return the log sizes at which predictions match the row totals, and ``Placed``'s last fields."""
        log_sizes, by_row, sums = samples.log_sizes.copy(), np.zeros_like(samples.noise), [np.zeros((5, 0))]
        for number, shifts in enumerate(self.model.calibrations):
            block, posterior = blocks[number], self.model.posteriors[number]
            theta, noise = posterior.theta_means(block, samples, number), posterior.noise
            resized, totals = block.likelihood.calibration(block, theta, shifts, posterior.free_size)
            log_sizes[block.rows, number] += resized
            if self.baselines:
                block = noise.completed(block, theta, samples.noise[block.rows, number])
                own, by_row[block.rows, number] = deviances(
                    block, noise.shape(block), theta, self.baselines[number], noise.importance()
                )
                sums.append(np.vstack([own, totals]))
        return log_sizes, by_row, np.hstack(sums)

    def _crossed(self, blocks: Sequence[Block], covariates: Array, coverage: Array) -> list[Array]:
        """Return the mismatches and, if any sample needs them, the predicted components."""
        if not self.model.bridges:
            return []
        components, measured = {}, dict(zip(self.model.names, coverage.T > 0, strict=True))
        for number, (name, passage) in enumerate(zip(self.model.names, self.model.passages, strict=True)):
            block, shares = self.model.posteriors[number].noise.plain(blocks[number], coverage[:, number])
            trend, rows = passage.bridge.trend, block.rows
            encoded = centred_values(block, passage.center, passage.reach, shares[rows]) @ single(
                passage.encoder
            )
            components[name] = np.zeros((len(coverage), trend.shape[1]))
            components[name][rows] = encoded - trend[0] - covariates[rows] @ trend[1:]
        imputed, mismatches = cross(self.model.bridges, components, measured)
        return [np.column_stack(mismatches), *imputed * self.imputes]


def _described(terms: Sequence[Term], samples: Samples) -> tuple[Array, Array]:
    """Return samples x modalities: the noise, and the share in what is known of the scores."""
    noise, known = np.full_like(samples.noise, np.nan), np.zeros_like(samples.noise)
    for number, term in enumerate(terms):
        rows, posterior, expansion = term.block.rows, term.posterior, term.expansion
        noise[rows, number] = samples.noise[rows, number]
        information = expansion.over_features(posterior.loadings.means**2) * expansion.row_precisions[:, None]
        known[rows, number] = np.vecdot(information, samples.variances[np.ix_(rows, posterior.active)])
    return noise, known / np.maximum(known.sum(axis=1, keepdims=True), TINY)


def _restored(parameters: Parameters, free_size: bool) -> tuple[Units, Posterior]:
    units, noise = parameters.likelihood.restored(parameters)
    by, active = parameters.scale / units.unit, np.flatnonzero(parameters.loadings.any(axis=0))
    offsets = parameters.offsets - (0 if parameters.calibration is None else parameters.calibration)
    return units, Posterior(
        noise,
        active,
        Fixed.exactly(((offsets - units.center) / units.unit)[None]),
        Fixed.exactly(parameters.effects.T * by),
        Fixed(parameters.loadings.T[active] * by, parameters.loading_variances.T[active] * by**2),
        [],
        np.ones(len(by), np.float32),
        free_size,
    )


def _rescaled(posterior: Posterior, by: Array) -> Posterior:
    by, loadings = by[posterior.active, None], posterior.loadings
    return replace(posterior, loadings=Fixed(single(loadings.means / by), single(loadings.variances / by**2)))
