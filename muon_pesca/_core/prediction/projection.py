"""Scores under a model whose features are fixed: the sample step, repeated until it settles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Additive, Array, Index, single
from ..batches import new_effects, with_offsets
from ..data.blocks import Block, make_block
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
from .across import ComponentCodec, CrossPredictor, completed_scores, cross, weighed_mismatches
from .variance import Deviances, deviances

_MOST_STEPS = 100
# In posterior standard deviations.
_SETTLED = 0.02
# A new batch's effect is estimated from this many of its samples at most, which are held dense.
_MOST_OF_A_BATCH = 2000
# In units of the noise's variance. So no feature or two can make a whole sample misfit.
_MOST_MISFIT, _FEWEST_FOR_MISFIT = 25, 20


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
    design: SampleDesign,
    *,
    log_sizes: Sequence[Array | None],
    free_sizes: Sequence[bool],
    score_model: ScoreModel,
    predictors: Mapping[str, CrossPredictor],
    codecs: Mapping[str, ComponentCodec | None],
    new_batches: Sequence[tuple[Index, Sequence[str]]] = (),
) -> tuple[Array, list[Array | None], SampleReport, list[float]]:
    """Return new samples' scores, log size factors and report, and each new batch's technical share.

    ``codecs`` are those of all the model's modalities. ``new_batches`` has each one's samples and modalities.
    """
    fitted, to_reported = score_model.fitted, score_model.to_reported
    prior = replace(score_model, mixing=None).take("factor", fitted)
    # In single precision, the step is surest with unknowns of like size.
    by = np.sqrt(np.diag(prior.precision))
    score_model = prior.rescaled("score", by)
    n_entries = len(design.coverage) * sum(len(stored.offsets) for stored in parameters.values())
    posteriors, units = {}, []
    for (name, stored), free_size in zip(parameters.items(), free_sizes, strict=True):
        converted, unit = stored.take("factor", fitted).rescaled("score", by).in_block_units()
        if n_entries >= MANY_ENTRIES:
            unit = replace(unit, likelihood=stored.likelihood.for_large_data())
        posteriors[name] = fixed_posterior(converted, free_size)
        units.append(unit)
    samples = SampleState.unscored(Design.of(design.coverage > 0), log_sizes, len(by))
    samples = replace(samples, numeric=single(np.hstack([samples.numeric, design.covariates])))
    members, shares = np.zeros((len(samples), len(new_batches)), np.float32), []
    for number, (rows, affected) in enumerate(new_batches):
        members[rows, number] = 1
        rows = rows[:: -(-len(rows) // _MOST_OF_A_BATCH)]
        blocks = list(map(make_block, source.take(rows), units))
        batch = samples.take("sample", rows)
        posteriors, predictors, share = _with_batch(
            posteriors, score_model, predictors, blocks, batch, affected
        )
        shares.append(share)
        samples = replace(samples, numeric=np.hstack([samples.numeric, members[:, [number]]]))
    design = design._replace(new_batches=members)
    samples, report, _ = place(Streamed(source, units), posteriors, score_model, predictors, samples, design)
    sizes = [
        estimated.astype(np.float64) if free else given
        for given, free, estimated in zip(log_sizes, free_sizes, samples.log_sizes.T, strict=True)
    ]
    codecs = {name: codec and codec.take("factor", fitted) for name, codec in codecs.items()}
    coverage = dict(zip(parameters, design.coverage.T, strict=True))
    scores = completed_scores(samples.scores / by, prior, codecs, coverage, report) @ to_reported
    return scores, sizes, report | weighed_mismatches(report, predictors), shares


def _with_batch(
    posteriors: Mapping[str, Posterior],
    score_model: ScoreModel,
    predictors: Mapping[str, CrossPredictor],
    blocks: Sequence[Block],
    samples: SampleState,
    affected: Sequence[str],
) -> tuple[dict[str, Posterior], dict[str, CrossPredictor], float]:
    """Add one more covariate, with the technical effect of the batch that these samples form."""
    precision = single(score_model.precision[None])
    marked = np.isin(list(posteriors), affected)
    effects, samples, share = new_effects(blocks, list(posteriors.values()), samples, precision, marked)
    extended, predictors = {}, dict(predictors)
    for number, (name, posterior) in enumerate(posteriors.items()):
        slopes = np.vstack([posterior.slopes.means, effects[number]])
        extended[name] = replace(posterior, slopes=Fixed.exactly(slopes))
        if posterior.codec:
            block = blocks[number].with_sizes(samples.log_sizes[:, number])
            after = _expected(with_offsets(posterior, effects[number]), block, samples, number)
            change = np.sum(after - _expected(posterior, block, samples, number), axis=0)
            change /= max(len(block.rows), 1)
            trend = np.vstack([predictors[name].trend, change @ posterior.codec.encoder])
            predictors[name] = replace(predictors[name], trend=trend)
    return extended, predictors, share


def _expected(posterior: Posterior, block: Block, samples: SampleState, number: int) -> Array:
    """Return the block's expected values, as an encoder reads them."""
    theta = posterior.theta(block, samples, number).means()
    means = block.likelihood.mean(theta, posterior.noise.shape(block.shape))
    return replace(block, values=means).comparable()


def place(
    sweep: Sweep,
    posteriors: Mapping[str, Posterior],
    score_model: ScoreModel,
    predictors: Mapping[str, CrossPredictor],
    samples: SampleState,
    design: SampleDesign,
    baselines: Sequence[Array] = (),
    *,
    large: bool = False,
) -> Placement:
    """Solve for the samples, from where they are. With null offsets as ``baselines``, measure the fit too.

    ``posteriors`` are those of the modalities at hand, and ``predictors`` those of all the fit's modalities.
    """
    imputes = len(predictors) > len(posteriors) or not design.coverage.all()
    columns = [block for block in (design.covariates, design.new_batches) if block is not None]
    given = vars(samples) | {
        "covariates": single(np.hstack(columns)),
        "coverage": single(design.coverage),
        "cohorts": design.cohorts,
        "prior_means": score_model.means(design.covariates, design.cohorts, design.positions),
    }
    solved, sums = sweep(_Solve(posteriors, score_model, predictors, baselines, imputes, large), given)
    report = {name: values for name, values in solved.items() if name not in given}
    return Placement(SampleState.among(solved), report, sums)


@dataclass(frozen=True)
class _Solve:
    posteriors: Mapping[str, Posterior]
    score_model: ScoreModel
    predictors: Mapping[str, CrossPredictor]
    baselines: Sequence[Array]
    imputes: bool
    #: The data are large, and the samples start near their optimum: one more step will do.
    large: bool

    def __call__(self, blocks: list[Block], given: PerSample) -> tuple[PerSample, Measures]:
        samples, means = SampleState.among(given), given["prior_means"]
        posteriors, precisions = list(self.posteriors.values()), self.score_model.precisions(given["cohorts"])
        for step in range(_MOST_STEPS):
            terms, before = expand(blocks, posteriors, samples), samples
            samples = sample_step(
                terms, samples, means, precisions, pace=1.0, exact=not self.large, many=self.large
            )
            samples = refit_noise(terms, samples)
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
        report |= self._described(terms, samples)
        report |= self._crossed(blocks, given["covariates"], given["coverage"])
        return {**vars(solved), **report}, sums

    def _measured(
        self, blocks: Sequence[Block], samples: SampleState
    ) -> tuple[Array, SampleReport, Measures]:
        """Return the log sizes at which predictions match the row totals, and the deviances."""
        log_sizes, report, sums = samples.log_sizes.copy(), {}, Measures([], [])
        for number, (name, posterior) in enumerate(self.posteriors.items()):
            block = blocks[number]
            theta, noise = posterior.theta(block, samples, number).means(), posterior.noise
            resized, totals = noise.calibration(block, theta, posterior.calibration, posterior.free_size)
            log_sizes[block.rows, number] += resized
            if not self.baselines:
                continue
            if noise.informative_gaps and block.observed is not None:
                filled = single(noise.filled(theta, samples.noise[block.rows, number]))
                block = replace(block, values=np.where(block.observed, block.values, filled), observed=None)
            by_feature, by_row = deviances(
                block, noise.shape(block.shape), theta, self.baselines[number], noise.importance()
            )
            report["deviance", name] = spread(by_row, block.rows, len(samples))
            sums.deviances.append(by_feature)
            sums.totals.append(totals)
        return log_sizes, report, sums

    def _crossed(self, blocks: Sequence[Block], covariates: Array, coverage: Array) -> SampleReport:
        """Return the mismatches and, if any sample needs them, the predicted components."""
        components = {}
        for (name, posterior), block, shares in zip(self.posteriors.items(), blocks, coverage.T, strict=True):
            if posterior.codec:
                encoded = posterior.codec.encode(*posterior.noise.plain(block, shares))
                trend = self.predictors[name].trend
                detrended = encoded - trend[0] - covariates[block.rows] @ trend[1:]
                components[name] = spread(detrended, block.rows, len(coverage))
        report = cross(self.predictors, components, dict(zip(self.posteriors, coverage.T > 0, strict=True)))
        return {key: values for key, values in report.items() if self.imputes or key[0] != "imputed"}

    def _described(self, terms: Sequence[Term], samples: SampleState) -> SampleReport:
        """Return each modality's noise, and its share in what is known of the scores."""
        report, contributions = {}, {}
        for name, term, levels in zip(self.posteriors, terms, samples.noise.T, strict=True):
            rows, posterior, expansion = term.block.rows, term.posterior, term.expansion
            report["noise", name] = spread(levels[rows], rows, len(samples), np.nan)
            if term.block.likelihood.identity_link and not self.baselines:
                # Unlike the noise, it is not shrunk to what the fit's samples had.
                squares = np.minimum(expansion.residuals**2 * expansion.feature_precisions, _MOST_MISFIT)
                misfit = squares.sum(axis=1) / np.maximum(term.block.counts(axis=1), _FEWEST_FOR_MISFIT)
                report["misfit", name] = spread(misfit, rows, len(samples), np.nan)
            precisions = expansion.over_features(posterior.loadings.means**2)
            precisions = precisions * expansion.row_precisions[:, None]
            contribution = np.vecdot(precisions, samples.variances[np.ix_(rows, posterior.active)])
            contributions[name] = spread(contribution, rows, len(samples))
            if self.predictors:
                information = _information(term, levels[rows])
                report["information", name] = spread(information, rows, len(samples), np.nan)
        whole = np.maximum(sum(contributions.values()), TINY)
        return report | {("contribution", name): part / whole for name, part in contributions.items()}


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
    """Return a stored modality, in the blocks' units, as the sample step takes it."""
    active = np.flatnonzero(parameters.loadings.any(axis=0))
    return Posterior(
        parameters.noise,
        active,
        Fixed.exactly((parameters.offsets - parameters.calibration)[None]),
        Fixed.exactly(parameters.effects.T),
        Fixed(single(parameters.loadings.T[active]), single(parameters.loading_variances.T[active])),
        [],
        np.ones(len(parameters.offsets), np.float32),
        parameters.calibration,
        free_size,
        codec=parameters.codec,
    )
