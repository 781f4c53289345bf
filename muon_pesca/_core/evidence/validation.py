"""Whether a model's factors, and its predictions across modalities, hold in samples that it has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from ..arrays import TINY, Array, consecutive, patterns, single
from ..data.blocks import Block
from ..data.design import Design
from ..parts import spread
from ..prediction.across import CrossPredictor, cross
from ..prediction.projection import fixed_posterior
from ..priors.sparse_loadings import SparseLoadings
from ..result import Parameters
from .agreement import LEAST_FREEDOM, Agreement, agreement
from .predictability import Scorer
from .reliability import unit_rows

# Of a feature's variance. One that the factors explain almost wholly would drown out the others.
_LEAST_NOISE = 0.05


def replication(
    blocks: Sequence[Block], loadings: Sequence[Array], design: Design
) -> tuple[Array, Array, list[Agreement]]:
    """Return each factor's cosine with its loadings in these data, a p-value that it varies in them, and
    each modality's agreement on it with the others.

    ``loadings`` are the model's, standardised, features x factors. Scores agree with the loadings that made
    them, whatever the data. So each feature meets only the scores that all *other* features give.
    """
    scales = [np.maximum(1 - np.sum(part**2, axis=1), _LEAST_NOISE) ** -0.5 for part in loadings]
    lengths, weights = list(map(len, scales)), single(np.concatenate(scales))
    model, data = np.vstack(loadings) * weights[:, None], np.zeros((len(design), len(weights)), np.float32)
    for number, (block, columns) in enumerate(zip(blocks, consecutive(lengths), strict=True)):
        values = _standardised(block, design.within(number), design.measured[:, number])
        data[block.rows, columns] = values * weights[columns]

    scores, excess = np.zeros((2, len(design), model.shape[1]))
    self_pulls = np.zeros_like(model)
    for pattern, rows in patterns(design.measured):
        features = np.repeat(pattern, lengths)
        values, seen = data[rows][:, features], model[features]
        readers = seen @ np.linalg.inv(seen.T @ seen + np.eye(seen.shape[1]))
        scores[rows] = values @ single(readers)
        # What a feature's value is beyond the other features' guess at it.
        misses = (values - single(scores[rows]) @ single(seen.T)) / single(1 - np.vecdot(readers, seen))
        self_pulls[features] += readers * np.einsum("ij,ij->j", misses, values)[:, None]
        excess[rows] = scores[rows] ** 2 - (misses * values) @ single(readers**2)

    estimated = np.zeros_like(model)
    for block, columns in zip(blocks, consecutive(lengths), strict=True):
        active = model[columns].any(axis=0)
        active_scores, widths = scores[block.rows][:, active], np.mean(model[columns, active] ** 2, axis=0)
        inverse = np.linalg.inv(active_scores.T @ active_scores + np.diag(1 / widths))
        pulls = inverse @ (
            single(active_scores.T) @ data[block.rows, columns] - self_pulls[columns, active].T
        )
        # As in a fit, a spike and slab takes the noise out of loadings of which few are real.
        precisions = 1 / (np.vecdot(inverse @ active_scores.T, inverse @ active_scores.T)[:, None] + TINY)
        first = SparseLoadings.started(pulls, widths, None)
        estimated[columns, active] = first.moved(single(pulls * precisions), single(precisions), 1.0).means.T
    cosines = np.vecdot(*(unit_rows(matrix.T / weights) for matrix in (model, estimated)))

    pvalues, structure = (
        np.full(len(cosines), np.nan),
        np.column_stack([part.any(axis=0) for part in loadings]),
    )
    for factor, rows in enumerate(design.informed(structure).T):
        if rows.any() and (units := design.independence(rows)).freedom >= LEAST_FREEDOM:
            sums = np.bincount(units.subjects, excess[rows, factor])
            ratio = sums.mean() * np.sqrt(min(units.freedom, len(sums))) / (sums.std() + TINY)
            pvalues[factor] = stdtr(units.freedom, -ratio)
    return np.where(np.isnan(pvalues), np.nan, cosines), pvalues, _agreements(data, model, lengths, design)


def _agreements(data: Array, model: Array, lengths: Sequence[int], design: Design) -> list[Agreement]:
    """Correlate the scores that each modality gives alone with the sum of the others'."""
    versions, informed = [], []
    for columns, measured in zip(consecutive(lengths), design.measured.T, strict=True):
        part = model[columns]
        versions.append(
            data[:, columns] @ single(part @ np.linalg.inv(part.T @ part + np.eye(part.shape[1])))
        )
        informed.append(np.outer(measured, part.any(axis=0)))
    total, count = np.sum(versions, axis=0), np.sum(informed, axis=0)
    return [
        agreement(version, total - version, rows & (count > 1), design, np.zeros(model.shape[1]))
        for version, rows in zip(versions, informed, strict=True)
    ]


def _standardised(block: Block, design: Design, measured: Array) -> Array:
    values = block.masked(block.comparable().copy())
    values = block.masked(values - single(values.sum(axis=0) / np.maximum(block.counts(axis=0), 1)))
    values /= np.sqrt(np.mean(values**2, axis=0)) + 1e-6
    values = design.regression(measured).residuals(values)
    if block.log_size is not None:
        # Dividing by an estimated depth makes all features go together.
        depth = single(unit_rows(design.regression(measured).residuals(block.log_size[:, None]).T))
        values -= depth.T @ (depth @ values)
    return values


def predictability(
    blocks: Mapping[str, Block],
    parameters: Mapping[str, Parameters],
    predictors: Mapping[str, CrossPredictor],
    coverage: Array,
    design: Design,
) -> Array:
    """Return the shares as in :class:`Evidence`, of the variation about these samples' own means.

    The parameters are in the blocks' units. The design's columns begin with the model's.
    """
    components, plain = {}, {}
    for number, (name, shares) in enumerate(zip(blocks, coverage.T, strict=True)):
        codec = parameters[name].codec
        assert codec is not None
        plain[name], shares = parameters[name].noise.plain(blocks[name], shares)
        free = design.within(number).regression(shares > 0).residuals(codec.encode(plain[name], shares))
        components[name] = spread(free, plain[name].rows, len(design))
    table = np.full((len(blocks), len(blocks), 3), np.nan)
    measured = dict(zip(blocks, coverage.T > 0, strict=True))
    for target, (name, block) in enumerate(plain.items()):
        scorer = _scorer(block, parameters[name], components[name], design.within(target))
        others = {other: rows for other, rows in measured.items() if other != name}
        for position, source in enumerate(blocks):
            if sources := others if source == name else {source: measured[source]}:
                report = cross({name: predictors[name]}, {key: components[key] for key in sources}, sources)
                covered = np.any([*sources.values()], axis=0)
                table[target, position] = scorer.share(
                    report["imputed", name][block.rows], covered[block.rows]
                )
    return table


def _scorer(block: Block, parameters: Parameters, components: Array, design: Design) -> Scorer:
    """Move the offsets so that, with nothing known of the factors, predictions add up to the totals."""
    assert parameters.codec is not None
    decoder, likelihood = parameters.codec.decoder, block.likelihood
    if parameters.codec.size_decoder is not None:
        decoder = decoder - parameters.codec.size_decoder  # The true sizes are known here.
    more = design.columns.shape[1] - 1 - parameters.effects.shape[1]
    parameters = replace(parameters, effects=np.pad(parameters.effects, [(0, 0), (0, more)]))
    posterior = fixed_posterior(parameters, free_size=False)
    shifts = np.zeros((1 + parameters.effects.shape[1], block.n_features))
    for _ in range(3):
        theta = block.theta(design.columns[block.rows], (posterior.effects() + shifts).T)
        means = likelihood.mean(theta + decoder[:, -2:].sum(axis=1), parameters.noise.shape(block.shape))
        shifts[0] += block.null_offsets() - replace(block, values=block.masked(means)).null_offsets()
    features = np.arange(block.n_features)
    return Scorer(block, posterior.shifted(shifts), features, design, components, 0.0, decoder, None)
