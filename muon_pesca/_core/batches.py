"""Telling a batch's technical effect from its composition.

A batch with more of some cell type has a mean that differs along the loadings, while a technical effect
moves features one by one. So the mean ``t`` of a batch is split as ``t = c B + e``: the composition ``c``
goes back to the scores, and only ``e`` remains its effect.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .arrays import TINY, Array, Index, Mask, indicators, single
from .data.blocks import Block
from .data.design import Design
from .priors.coefficients import Fixed
from .variational.sample_step import expand, refit_noise, sample_step
from .variational.state import Posterior, SampleState

_ITERATIONS = 20
# Technical effects follow a t distribution, since a few antibodies or genes may be hit hard.
_FREEDOM = 4
# The prior variance of a composition, relative to that of the factor. With 40% against 10% of a cell type,
# its square is 0.12. This matters only for a factor that the technical effects could imitate.
_COMPOSITION = 0.1
_STEPS_OF_A_NEW_BATCH = 6
# Like samples are split if they keep less than this share of their neighbours from other levels.
_SPLIT = 0.7
_NEIGHBOURS = 15
_LEAST_PER_LEVEL, _MOST_COMPARED = 50, 1500


def with_composition(
    posteriors: Sequence[Posterior], design: Design, variances: Array
) -> tuple[list[Posterior], Array]:
    """Take the batches' composition out of their effects, which until now hold all their differences.

    Return it too, as the design's columns x factors: what is to be added to the scores.
    """
    moved, total = list(posteriors), np.zeros((design.columns.shape[1], len(variances)), np.float32)
    for covariate in design.batches:
        rows = design.having(modalities := design.applies[covariate])
        codes, counts, means = _level_means(posteriors, design, covariate)
        removed = _removed(posteriors, modalities, variances)
        composition, common, _ = _split(posteriors, means, counts, removed, centred=True)
        members = indicators(codes[rows], len(counts))
        to_columns = design.within(modalities).regression(rows).coefficients(members.astype(np.float64))
        total += to_columns @ composition
        for number, posterior in enumerate(posteriors):
            along = composition[:, posterior.active] @ posterior.loadings.means
            # A batch that lacks the modality is predicted at the others' average.
            change = np.where(counts[:, [number]] > 0, -along, common[number] - means[number])
            moved[number] = moved[number].shifted(to_columns @ change)
    return moved, total


def splitting(posteriors: Sequence[Posterior], design: Design, scores: Array, samples: Index) -> list[int]:
    """Return the covariates whose removal has moved like ones apart, among these ``samples``."""
    samples, splitters = samples[:: -(-len(samples) // _MOST_COMPARED)], []
    strengths = np.zeros(scores.shape[1])
    for posterior in posteriors:
        strengths[posterior.active] += posterior.loadings.means**2 @ posterior.information
    for covariate in design.categorical if scores.size else ():
        n_levels = 1 + np.count_nonzero(design.groups == covariate)
        if covariate not in design.batches and len(samples) >= _LEAST_PER_LEVEL * n_levels:
            codes, counts, means = _level_means(posteriors, design, covariate)
            variances = _removed(posteriors, design.applies[covariate], scores.var(axis=0))
            composition, *_ = _split(posteriors, means, counts, variances, centred=True)
            removed, kept = (
                _mixing((scores[samples] + shifts) * np.sqrt(strengths), codes[samples])
                for shifts in (0, composition[codes[samples]])
            )
            if removed < _SPLIT * kept:
                splitters.append(covariate)
    return splitters


def new_effects(
    blocks: Sequence[Block],
    posteriors: Sequence[Posterior],
    samples: SampleState,
    precisions: Array,
    affected: Mask,
) -> tuple[list[Array], SampleState, float]:
    """Return, per modality, the technical effect of one new batch; its samples under that effect; and the
    share of a feature's mean, beyond the factors, that is technical and not chance.

    The effect is zero but in the ``affected`` modalities.
    """
    effects = [np.zeros(block.n_features, np.float32) for block in blocks]
    counts, centre = np.array([[len(block.rows) for block in blocks]]), np.zeros_like(samples.scores[:1])
    for _ in range(_STEPS_OF_A_NEW_BATCH):
        terms = expand(blocks, list(map(with_offsets, posteriors, effects)), samples)
        step = sample_step(terms, samples, centre, precisions, pace=1.0, exact=False, many=True)
        samples, means, weighted = refit_noise(terms, step), [], []
        for term, posterior, effect in zip(terms, posteriors, effects, strict=True):
            rows, expansion, noise = term.block.rows, term.expansion, posterior.noise
            weights = expansion.over_rows(np.ones((len(rows), 1), np.float32))[0]
            change = expansion.row_precisions @ expansion.residuals / (weights + 1 / noise.precisions)
            mean = samples.scores[rows][:, posterior.active].sum(axis=0) / max(len(rows), 1)
            moved = effect + change * noise.trusted_share(change)
            means.append(moved + mean[None] @ posterior.loadings.means)
            weighted.append(replace(posterior, typical_weights=weights / max(len(rows), 1)))
        # The mean of a few samples varies by chance too.
        variances = (1 + 1 / (_COMPOSITION * len(samples))) / np.diag(precisions[0])
        composition, _, shares = _split(weighted, means, counts, variances, centred=False, affected=affected)
        centre = single(composition)
        effects = [
            single(mean - centre[:, posterior.active] @ posterior.loadings.means)[0] * has_effect
            for mean, posterior, has_effect in zip(means, posteriors, affected, strict=True)
        ]
        samples = replace(samples, scores=samples.scores + centre - samples.scores.mean(axis=0))
    effects = [single(effect * share[0]) for effect, share in zip(effects, shares, strict=True)]
    usual = [np.median(share) for share, has_effect in zip(shares, affected, strict=True) if has_effect]
    return effects, samples, float(max(usual, default=0))


def with_offsets(posterior: Posterior, shifts: Array) -> Posterior:
    return replace(posterior, offsets=Fixed.exactly(posterior.offsets.means + shifts))


def _removed(posteriors: Sequence[Posterior], modalities: Mask, variances: Array) -> Array:
    """Return the variances, with 0 for a factor whose composition another modality has kept in the scores."""
    variances = variances.copy()
    for number in np.flatnonzero(~modalities).tolist():
        variances[posteriors[number].active] = 0
    return variances


def _level_means(
    posteriors: Sequence[Posterior], design: Design, covariate: int
) -> tuple[Index, Array, list[Array]]:
    """Return the samples' levels, levels x modalities of their counts, and the levels' effects."""
    columns = design.groups == covariate
    coded = design.coded[:, columns]
    # A level's coded column is positive in its samples alone.
    codes = np.where(coded.max(axis=1) > 0, coded.argmax(axis=1) + 1, 0)
    at_levels = np.where(np.eye(columns.sum() + 1, columns.sum(), -1), coded.max(axis=0), coded.min(axis=0))
    counts = indicators(codes, len(at_levels)).T @ (design.measured & design.applies[covariate]).astype(
        np.float64
    )
    effects = [at_levels @ (design.recoding @ posterior.effects())[1:][columns] for posterior in posteriors]
    return codes, counts, effects


def _split(
    posteriors: Sequence[Posterior],
    means: Sequence[Array],
    counts: Array,
    variances: Array,
    *,
    centred: bool,
    affected: Mask | bool = True,
) -> tuple[Array, list[Array], list[Array]]:
    """Return levels x factors of the composition; and per modality, what its levels have in common, and
    levels x features of the technical share of what is left.

    This is a robust regression of the ``means`` on the loadings. A feature's residual has the variance of its
    modality's technical effects plus its own sampling error. ``variances`` are the factors'. Unless
    ``centred``, nothing is in common. Only the ``affected`` modalities have technical effects.
    """
    composition, technical = np.zeros((len(counts), len(variances))), np.ones(len(means))
    prior = 1 / (_COMPOSITION * variances + TINY)
    common = [np.zeros(effects.shape[1]) for effects in means]
    for _ in range(_ITERATIONS):
        technical, shares = technical * affected, []
        hessians, pulls = np.tile(np.diag(prior), (len(counts), 1, 1)), -prior * composition
        for number, posterior in enumerate(posteriors):
            loadings, active = posterior.loadings.means.astype(np.float64), posterior.active
            information = np.outer(counts[:, number], posterior.information)
            weights = information / (1 + technical[number] * information)
            left = means[number] - composition[:, active] @ loadings
            if centred:
                common[number] = np.sum(weights * left, axis=0) / (weights.sum(axis=0) + TINY)
            left -= common[number]
            # What moves all counts alike is depth.
            depth = posterior.free_size / (weights.sum(axis=1, keepdims=True) + TINY)
            left -= depth * np.sum(weights * left, axis=1, keepdims=True)
            robust = (_FREEDOM + 1) / (_FREEDOM + weights * left**2)
            shares.append(1 - np.minimum(robust, 1) / (1 + technical[number] * information))
            excess = np.sum(weights**2 * (robust * left**2 - 1 / (information + TINY)))
            technical[number] = max(excess / (np.sum(weights**2) + TINY), 0)
            for level, by in enumerate(weights * robust):
                free = loadings - posterior.free_size * (loadings @ by / (by.sum() + TINY))[:, None]
                hessians[level][np.ix_(active, active)] += (free * by) @ free.T
                pulls[level, active] += free @ (by * left[level])
        composition += np.linalg.solve(hessians, pulls[..., None])[..., 0]
        if centred:
            mean = np.average(composition, axis=0, weights=counts.max(axis=1))
            composition -= mean
            for number, posterior in enumerate(posteriors):
                common[number] = common[number] + mean[posterior.active] @ posterior.loadings.means
    return composition, common, shares


def _mixing(points: Array, codes: Index) -> float:
    """Return the share of the points' nearest neighbours that have another level."""
    points = single(points)
    distances = np.vecdot(points, points) - 2 * points @ points.T
    nearest = np.argpartition(distances, _NEIGHBOURS, axis=1)[:, : _NEIGHBOURS + 1]
    return float(np.mean(codes[nearest] != codes[:, None]))
