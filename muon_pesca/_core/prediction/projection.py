"""Scores under a model whose features are fixed: the sample step, repeated until it settles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Additive, Array, Index, single
from ..batches import new_effects, with_offsets
from ..data.blocks import Block, Units, make_block
from ..data.design import Design
from ..data.source import PerSample, Source
from ..data.sweep import Streamed, Sweep
from ..parts import spread
from ..priors.coefficients import Fixed
from ..priors.score_model import ScoreModel
from ..problem import MANY_ENTRIES
from ..result import Parameters, SampleReport
from ..variational.sample_step import Term, expand, refit_noise, sample_step
from ..variational.state import Posterior, SampleState
from .across import ComponentCodec, CrossPredictor, centred_values, cross, weighed_mismatches
from .variance import Deviances, deviances

_MOST_STEPS = 100
# In posterior standard deviations.
_SETTLED = 0.02
# A new batch's effect is estimated from this many of its samples at most, which are held dense.
_MOST_OF_A_BATCH = 2000


@dataclass(frozen=True)
class FixedModel:
    """A fitted model in the blocks' units, as far as the samples at hand have its modalities."""

    names: Sequence[str]
    posteriors: Sequence[Posterior]
    score_model: ScoreModel
    #: These follow ``names``, and may be empty.
    calibrations: Sequence[Array] = ()
    codecs: Mapping[str, ComponentCodec] = field(default_factory=dict)
    #: Of all the fit's modalities.
    predictors: Mapping[str, CrossPredictor] = field(default_factory=dict)


class SampleDesign(NamedTuple):
    """What is known of each sample beside its values."""

    covariates: Array
    #: Samples x modalities: the share of the fitted features that was observed.
    coverage: Array
    #: -1 for a cohort that the fit did not have.
    cohorts: Index
    positions: Array | None
    #: Samples x the batches that the fit did not have, 1 or 0. The model's last slopes are theirs.
    new_batches: Array | None = None


@dataclass(frozen=True)
class Measures(Additive):
    """Per modality, if the fit was measured."""

    deviances: list[Deviances]
    #: Each feature's observed and predicted total.
    totals: list[Array]


class Placement(NamedTuple):
    #: Where a sample has none of a factor's modalities, its score is the prior's mean.
    samples: SampleState
    #: If the fit was measured, this has each sample's half "deviance" too.
    report: SampleReport
    measures: Measures


def project(
    source: Source,
    parameters: Mapping[str, Parameters],
    known: SampleDesign,
    *,
    log_sizes: Sequence[Array | None],
    free_sizes: Sequence[bool],
    score_model: ScoreModel,
    predictors: Mapping[str, CrossPredictor],
    new_batches: Sequence[Index] = (),
) -> tuple[Array, list[Array | None], SampleReport]:
    """Return new samples' scores, log size factors and report. ``new_batches`` has the samples of each."""
    # In single precision, the step is surest with unknowns of like size.
    by = np.sqrt(np.diag(score_model.precision))
    converted, units = zip(
        *(own.rescaled("score", by).in_block_units() for own in parameters.values()), strict=True
    )
    if len(known.coverage) * sum(len(own.offsets) for own in converted) >= MANY_ENTRIES:
        pairs = zip(units, converted, strict=True)
        units = tuple(replace(unit, likelihood=own.likelihood.for_large_data()) for unit, own in pairs)
    model = FixedModel(
        list(parameters),
        list(map(fixed_posterior, converted, free_sizes)),
        score_model.rescaled("score", by),
        [own.calibration for own in converted],
        {name: own.codec for name, own in zip(parameters, converted, strict=True) if own.codec},
        predictors,
    )
    samples = SampleState.unscored(Design.of(known.coverage > 0), log_sizes, len(by))
    samples = replace(samples, numeric=single(np.hstack([samples.numeric, known.covariates])))
    members = np.zeros((len(samples), len(new_batches)), np.float32)
    for number, rows in enumerate(new_batches):
        members[rows, number] = 1
        model = _with_batch(model, source, units, samples, rows[:: -(-len(rows) // _MOST_OF_A_BATCH)])
        samples = replace(samples, numeric=np.hstack([samples.numeric, members[:, [number]]]))
    known = known._replace(new_batches=members)
    placed = place(Streamed(source, units), model, samples, known)
    sizes = [
        own.astype(np.float64) if free else given
        for given, free, own in zip(log_sizes, free_sizes, placed.samples.log_sizes.T, strict=True)
    ]
    return placed.samples.scores / by, sizes, placed.report | weighed_mismatches(placed.report, predictors)


def _with_batch(
    model: FixedModel, source: Source, units: Sequence[Units], samples: SampleState, rows: Index
) -> FixedModel:
    """Give the model one more covariate, with the technical effect of the batch of these rows."""
    blocks = [make_block(part, own) for part, own in zip(source.take(rows), units, strict=True)]
    precision = single(model.score_model.precision[None])
    effects, samples = new_effects(blocks, model.posteriors, samples.take("sample", rows), precision)
    posteriors, predictors = [], dict(model.predictors)
    for number, (name, block, own) in enumerate(zip(model.names, blocks, model.posteriors, strict=True)):
        posteriors.append(replace(own, slopes=Fixed.exactly(np.vstack([own.slopes.means, effects[number]]))))
        if name in model.codecs:
            sized, shape = block.with_sizes(samples.log_sizes[:, number]), own.noise.shape(block.shape)
            after, before = (
                replace(
                    sized, values=block.likelihood.mean(each.theta(block, samples, number).means(), shape)
                )
                for each in (with_offsets(own, effects[number]), own)
            )
            change = np.sum(after.comparable() - before.comparable(), axis=0) / max(len(block.rows), 1)
            trend = np.vstack([predictors[name].trend, change @ model.codecs[name].encoder])
            predictors[name] = replace(predictors[name], trend=trend)
    return replace(model, posteriors=posteriors, predictors=predictors)


def place(
    sweep: Sweep,
    model: FixedModel,
    samples: SampleState,
    known: SampleDesign,
    baselines: Sequence[Array] = (),
    *,
    large: bool = False,
) -> Placement:
    """Solve for the samples, from where they are. With null offsets as ``baselines``, measure the fit too."""
    imputes = len(model.predictors) > len(model.names) or not known.coverage.all()
    columns = [own for own in (known.covariates, known.new_batches) if own is not None]
    given = vars(samples) | {
        "covariates": single(np.hstack(columns)),
        "coverage": single(known.coverage),
        "cohorts": known.cohorts,
        "prior_means": model.score_model.means(known.covariates, known.cohorts, known.positions),
    }
    solved, sums = sweep(_Solve(model, baselines, imputes, large), given)
    report = {name: values for name, values in solved.items() if name not in given}
    return Placement(SampleState.among(solved), report, sums)


@dataclass(frozen=True)
class _Solve:
    model: FixedModel
    baselines: Sequence[Array]
    imputes: bool
    #: The data are large, and the samples start near their optimum: one more step will do.
    large: bool

    def __call__(self, blocks: list[Block], given: PerSample) -> tuple[PerSample, Measures]:
        samples, means, posteriors = SampleState.among(given), given["prior_means"], self.model.posteriors
        precisions = self.model.score_model.precisions(given["cohorts"])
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
        log_sizes, report, sums = self._measured(blocks, samples)
        solved = replace(samples, scores=np.where(informed, samples.scores, means), log_sizes=log_sizes)
        report |= self._described(terms, samples) | self._crossed(
            blocks, given["covariates"], given["coverage"]
        )
        return {**vars(solved), **report}, sums

    def _measured(
        self, blocks: Sequence[Block], samples: SampleState
    ) -> tuple[Array, SampleReport, Measures]:
        """Return the log sizes at which predictions match the row totals, and the deviances."""
        log_sizes, report, sums = samples.log_sizes.copy(), {}, Measures([], [])
        for number, shifts in enumerate(self.model.calibrations):
            block, posterior = blocks[number], self.model.posteriors[number]
            theta, noise = posterior.theta(block, samples, number).means(), posterior.noise
            resized, totals = noise.calibration(block, theta, shifts, posterior.free_size)
            log_sizes[block.rows, number] += resized
            if not self.baselines:
                continue
            if noise.informative_gaps and block.observed is not None:
                filled = single(noise.filled(theta, samples.noise[block.rows, number]))
                block = replace(block, values=np.where(block.observed, block.values, filled), observed=None)
            own, by_row = deviances(
                block, noise.shape(block.shape), theta, self.baselines[number], noise.importance()
            )
            report["deviance", self.model.names[number]] = spread(by_row, block.rows, len(samples))
            sums.deviances.append(own)
            sums.totals.append(totals)
        return log_sizes, report, sums

    def _crossed(self, blocks: Sequence[Block], covariates: Array, coverage: Array) -> SampleReport:
        """Return the mismatches and, if any sample needs them, the predicted components."""
        model, components = self.model, {}
        for number, (name, codec) in enumerate(model.codecs.items()):
            block, shares = model.posteriors[number].noise.plain(blocks[number], coverage[:, number])
            trend, rows = model.predictors[name].trend, block.rows
            encoded = centred_values(block, codec.center, codec.reach, shares[rows]) @ single(codec.encoder)
            components[name] = spread(encoded - trend[0] - covariates[rows] @ trend[1:], rows, len(coverage))
        report = cross(model.predictors, components, dict(zip(model.names, coverage.T > 0, strict=True)))
        return {key: values for key, values in report.items() if self.imputes or key[0] != "imputed"}

    def _described(self, terms: Sequence[Term], samples: SampleState) -> SampleReport:
        """Return each modality's noise, and its share in what is known of the scores."""
        report, known = {}, {}
        for name, term, levels in zip(self.model.names, terms, samples.noise.T, strict=True):
            rows, posterior, expansion = term.block.rows, term.posterior, term.expansion
            report["noise", name] = spread(levels[rows], rows, len(samples), np.nan)
            information = (
                expansion.over_features(posterior.loadings.means**2) * expansion.row_precisions[:, None]
            )
            own = np.vecdot(information, samples.variances[np.ix_(rows, posterior.active)])
            known[name] = spread(own, rows, len(samples))
            if self.model.predictors:
                report["information", name] = spread(
                    _information(term, levels[rows]), rows, len(samples), np.nan
                )
        whole = np.maximum(sum(known.values()), TINY)
        return report | {("contribution", name): own / whole for name, own in known.items()}


def _information(term: Term, levels: Array) -> Array:
    """Return each row's summed weights, over the noise left if this modality alone chooses the scores.

    So a measurement that only contradicts the sample's other ones does not count as noisy.
    """
    posterior, expansion = term.posterior, term.expansion
    precisions, correlation = expansion.feature_precisions, posterior.correlation
    pulls = expansion.residuals @ (posterior.directions * precisions).T
    pulls /= np.sqrt(expansion.by_row(term.theta)[:, len(posterior.means) :] + 1)
    gains = np.vecdot(pulls @ np.linalg.pinv(correlation, 1e-4, hermitian=True), pulls)
    alone = np.maximum(levels - gains / np.maximum(term.block.counts(axis=1), 1), 1)
    return expansion.over_features(1 / precisions[None])[:, 0] / alone


def fixed_posterior(parameters: Parameters, free_size: bool) -> Posterior:
    active = np.flatnonzero(parameters.loadings.any(axis=0))
    return Posterior(
        parameters.noise,
        active,
        Fixed.exactly((parameters.offsets - parameters.calibration)[None]),
        Fixed.exactly(parameters.effects.T),
        Fixed(single(parameters.loadings.T[active]), single(parameters.loading_variances.T[active])),
        [],
        np.ones(len(parameters.offsets), np.float32),
        free_size,
    )
