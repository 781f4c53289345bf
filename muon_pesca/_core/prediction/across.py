"""Predicting a modality from the others, through a stored map between their leading components."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Array, Mask, patterns, single
from ..data.blocks import Block
from ..parts import ModelPart, part_field
from ..priors.score_model import ScoreModel

# A sample with fewer of a modality's features than this is drawn towards the mean, not scaled up.
_LEAST_COVERAGE = 0.5
# The weaker components of a modality say little about whose it is.
_TELLING_COMPONENTS = 15
# Errors follow a t distribution, so that one odd component does not look like a swapped sample.
_FREEDOM = 6
# A measurement with under this share of the usual information is poor.
_POOR = 0.5
# A predicted modality tells of a score at most this many times what its prior does, so measured ones prevail.
_MOST_PREDICTED = 10
#: The odds against a mix-up, before the data are seen.
MIX_UP_ODDS = 100


@dataclass(frozen=True)
class ComponentCodec(ModelPart):
    """How a modality's values become its components, and predicted components become its ``theta``.

    The components are ``(comparable values - center) @ encoder``, less the predictor's trend. For a sample
    that lacks the modality, ``predicted components @ decoder.T`` replaces the factors' term in ``theta``.
    """

    center: Array = part_field("feature", saved="center", unit=1, located=True)
    #: Centred values are cut to the largest that the fit saw, or a rare feature could swamp a new sample.
    reach: Array = part_field("feature", saved="reach", unit=1)
    encoder: Array = part_field("feature", None, saved="encoder", unit=-1)
    decoder: Array = part_field("feature", None, saved="decoder", unit=1)
    #: The part of every row of the decoder that predicts the log size, if it has one.
    size_decoder: Array | None = part_field(None, saved="size_decoder", default=None)
    #: Components x factors: the scores that they stand for. And the precision that a usual sample's values
    #: give them.
    to_scores: Array | None = part_field(None, "factor", saved="component_scores", score=1, default=None)
    score_precisions: Array | None = part_field(
        "factor", "factor", saved="score_precisions", score=-1, default=None
    )

    def encode(self, block: Block, coverage: Array) -> Array:
        """Return the block's components with their trend. ``coverage`` has a value per sample."""
        return centred_values(block, self.center, self.reach, coverage[block.rows]) @ single(self.encoder)


@dataclass(frozen=True)
class SourceRegression:
    """The prediction of a modality's components from those of some other modalities."""

    #: By the name of the source: its leading components x the target's.
    weights: Mapping[str, Array]
    #: Per component of the target, the variance of the prediction's error.
    errors: Array


@dataclass(frozen=True)
class CrossPredictor:
    """Predicts a modality's components from the others', by one regression for each choice of sources."""

    #: Ones and the covariates x components: what is subtracted from the encoded values.
    trend: Array
    variances: Array
    #: From each other modality alone and, if there are several, from all of them.
    regressions: Sequence[SourceRegression]
    #: What a usual sample's data say of ``theta``. At 0, no measurement counts as poor.
    information: float = 0.0

    @property
    def width(self) -> int:
        """The decoder's number of columns."""
        return len(self.variances) + 2

    def choose(self, measured: Mapping[str, Mask]) -> list[Mask]:
        """Return each regression's samples: it is the narrowest that uses all that they have."""
        sources = {name for regression in self.regressions for name in regression.weights}
        counts = np.array([mask & (name in sources) for name, mask in measured.items()]).sum(axis=0)
        return [
            counts > 1
            if len(regression.weights) > 1
            else (counts == 1) & measured.get(next(iter(regression.weights)), False)
            for regression in self.regressions
        ]

    def with_doubt(self, predicted: Array, regression: SourceRegression) -> Array:
        """Append what the decoder's last columns take: 1, and the share of the variance left unknown."""
        unknown = min(regression.errors.sum() / max(self.variances.sum(), TINY), 1)
        return np.column_stack([predicted, np.tile([1, unknown], (len(predicted), 1))])

    def mismatch(self, observed: Array, predicted: Array, regression: SourceRegression) -> Array:
        """Return the log likelihood ratio that the ``observed`` components are those of a swapped sample."""

        def surprise(errors: Array, variances: Array) -> Array:
            errors, variances = errors[:, :_TELLING_COMPONENTS], variances[:_TELLING_COMPONENTS] + TINY
            tails = (_FREEDOM + 1) * np.log1p(errors**2 / ((_FREEDOM - 2) * variances))
            return 0.5 * np.sum(tails + np.log(variances), axis=1)

        if_matched = surprise(observed - predicted, np.minimum(regression.errors, self.variances))
        return if_matched - surprise(observed, self.variances)


def centred_values(block: Block, center: Array, reach: Array, coverage: Array) -> Array:
    """Return what an encoder multiplies. ``coverage`` is each row's share of the fitted features."""
    values = block.masked(block.comparable() - center.astype(np.float32))
    np.clip(values, -reach.astype(np.float32), reach.astype(np.float32), out=values)
    if coverage.min(initial=1) < 1:
        values /= np.maximum(coverage, _LEAST_COVERAGE).astype(np.float32)[:, None]
    return values


def cross(
    predictors: Mapping[str, CrossPredictor], components: Mapping[str, Array], measured: Mapping[str, Mask]
) -> dict[tuple[str, str], Array]:
    """Return each modality's "imputed" components in the samples that lack it, and the others' "mismatch".

    ``components`` are zero where a modality was not ``measured``. Both may leave out modalities.
    """
    report, n_samples = dict[tuple[str, str], Array](), len(next(iter(measured.values())))
    for name, predictor in predictors.items():
        imputed = report["imputed", name] = np.zeros((n_samples, predictor.width), np.float32)
        mismatch = report["mismatch", name] = np.full(n_samples, np.nan, np.float32)
        for regression, rows in zip(predictor.regressions, predictor.choose(measured), strict=True):
            if rows.any():
                terms = [
                    components[source][rows, : len(weights)] @ weights
                    for source, weights in regression.weights.items()
                    if source in components
                ]
                predicted = np.sum(terms, axis=0)
                imputed[rows] = predictor.with_doubt(predicted, regression)
                if name in components:
                    mismatch[rows] = predictor.mismatch(components[name][rows], predicted, regression)
        if name in measured:
            imputed[measured[name]], mismatch[~measured[name]] = 0, np.nan
    return report


def completed_scores(
    scores: Array,
    prior: ScoreModel,
    codecs: Mapping[str, ComponentCodec | None],
    coverage: Mapping[str, Array],
    report: Mapping[tuple[str, str], Array],
) -> Array:
    """Return the scores to expect, had the samples been measured in the modalities that they lack.

    A score is a mean of what the prior and each modality make of it, weighted by their precisions. A missing
    modality joins that mean with the score of its predicted components. A smooth trend keeps its share.
    """
    maps = {name: codec for name, codec in codecs.items() if codec and codec.to_scores is not None}
    if not maps or any(("imputed", name) not in report for name in maps):
        return scores
    measured = np.column_stack([coverage.get(name, np.zeros(len(scores))) > 0 for name in maps])
    moves = np.zeros(scores.shape)
    for pattern, rows in patterns(measured):
        precision = prior.precision.copy()
        for (name, codec), has in zip(maps.items(), pattern, strict=True):
            told = np.asarray(codec.score_precisions)
            if not has and pattern.any():
                damping = (1 + np.diag(told) / np.diag(prior.precision) / _MOST_PREDICTED) ** -0.5
                told = told * np.outer(damping, damping)
                moves[rows] += (report["imputed", name][rows, :-2] @ codec.to_scores - scores[rows]) @ told
            precision += told
        moves[rows] = np.linalg.solve(precision, moves[rows].T).T
    return scores + moves * (1 if prior.trend is None else 1 - prior.trend.smoothness)


def weighed_mismatches(
    report: Mapping[tuple[str, str], Array], predictors: Mapping[str, CrossPredictor]
) -> dict[tuple[str, str], Array]:
    """Give poor data little weight, and let a sample's modalities compete as the one that was swapped.

    A log ratio L is multiplied by the quality of the modality and of the sample's poorest other one. With
    three modalities or more, another may be the wrong one, which leaves ``L - log(1 + sum(exp(L')) / odds)``.
    """
    names = [name for name in predictors if ("information", name) in report]
    if len(names) < 2:
        return {}
    logs, information = (
        np.array([report[slot, name] for name in names]) for slot in ("mismatch", "information")
    )
    poor = _POOR * np.array([[predictors[name].information] for name in names])
    quality = np.fmin((information + TINY) / (poor + TINY), 1)
    logs = logs * quality * [np.delete(quality, number, axis=0).min(axis=0) for number in range(len(names))]
    competing = ~np.isnan(logs) & (np.sum(~np.isnan(logs), axis=0) >= 3)
    rivals = np.where(competing, logs - np.log(MIX_UP_ODDS), -np.inf)
    return {
        ("mismatch", name): logs[number] - np.logaddexp.reduce(np.delete(rivals, number, axis=0), initial=0)
        for number, name in enumerate(names)
    }
