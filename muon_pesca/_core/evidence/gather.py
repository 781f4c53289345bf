"""All the evidence, from the pilot's samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, Index, Mask
from ..data.blocks import Block
from ..data.design import Design
from ..data.pilot import Pilot
from ..parts import spread
from ..prediction.across import ComponentCodec, CrossPredictor, SourceRegression
from ..threads import in_parallel
from ..variational.state import Posterior, SampleState
from .agreement import Agreement, agreement
from .components import Components, components
from .decoder import decoder_of, with_totals
from .predictability import Scorer
from .ridge import Axes, ridge

_LEAST_TRUST = 1e-3
# All other modalities together lend a regression this many components at most, which binds from 18 on.
_MOST_PREDICTORS = 1024


class Gathered(NamedTuple):
    #: As in :class:`Evidence`.
    predictability: Array
    components: list[Components]
    #: By modality, in the blocks' units.
    codecs: dict[str, ComponentCodec]
    predictors: dict[str, CrossPredictor]
    #: Of the pilot's samples, each judged by a map that was fitted without it.
    mismatch: dict[str, Array]
    #: With batches, factors x components: how a modality's components follow the scores.
    responses: dict[str, Array]


def gather(
    pilot: Pilot,
    design: Design,
    posteriors: Sequence[Posterior],
    baselines: Sequence[Array],
    samples: SampleState,
    structure: Mask,
) -> Gathered:
    """``design`` and ``samples`` are the pilot's."""
    names, n_modalities = [modality.name for modality in pilot.modalities], len(posteriors)
    if n_modalities == 1:
        return Gathered(np.full((1, 1, 3), np.nan), [], {}, {}, {}, {})
    scores = samples.scores * design.informed(structure)

    def prepared(number: int) -> tuple[Block, Components]:
        noise = posteriors[number].noise.take("feature", pilot.features[number])
        block = pilot.blocks[number].with_sizes(samples.log_sizes[:, number])
        block, coverage = noise.plain(block, pilot.modalities[number].coverage)
        return block, components(block, coverage, design.within(number), len(pilot.null_offsets[number]))

    blocks, bases = map(list, zip(*in_parallel(prepared, range(n_modalities)), strict=True))
    shares = np.full((n_modalities, n_modalities, 3), np.nan)
    mismatch = np.full(design.measured.shape, np.nan)

    def predict(number: int) -> tuple[ComponentCodec, CrossPredictor]:
        """Also fill in the modality's shares and mismatch."""
        block, posterior, basis = blocks[number], posteriors[number], bases[number]
        rows, values, features = block.rows, basis.values[block.rows], pilot.features[number]
        decoder, influence = decoder_of(posterior, basis, block, features, samples, number, baselines[number])
        its_design = design.within(number)
        scorer = Scorer(block, posterior, features, its_design, basis.values, basis.share, decoder, influence)
        others = [other for other in range(n_modalities) if other != number]
        choices = [[other] for other in others]
        if len(others) > 1:
            choices.append(others)
        regressions, left_out = _regressions(bases, number, choices, names, design)
        predictor = CrossPredictor(design.recoding @ basis.trend, np.mean(values**2, axis=0), regressions)
        chosen = predictor.choose(dict(zip(names, design.measured[rows].T, strict=True)))
        best = np.zeros((len(rows), decoder.shape[1]))
        for sources, regression, predicted, taken in zip(choices, regressions, left_out, chosen, strict=True):
            doubted = predictor.with_doubt(predicted, regression)
            best[taken] = doubted[taken]
            mismatch[rows[taken], number] = predictor.mismatch(values, predicted, regression)[taken]
            if len(sources) == 1:
                covered = design.measured[rows, sources[0]]
                shares[number, sources[0]] = scorer.share(doubted, covered, interval=False)
        shares[number, number] = scorer.share(best, np.any(chosen, axis=0))
        decoder, of_size = with_totals(decoder, best, block, features, posterior, its_design)
        encoding = basis.center, basis.reach, basis.encoder
        center, reach, encoder = (spread(part, features, len(decoder)) for part in encoding)
        to_scores = np.linalg.lstsq(values, scores[rows] * structure[:, number], rcond=1e-4)[0]
        precisions = posterior.loading_gram(len(structure))
        return ComponentCodec(center, reach, encoder, decoder, of_size, to_scores, precisions), predictor

    codecs, predictors = (
        dict(zip(names, parts, strict=True))
        for parts in zip(*in_parallel(predict, range(n_modalities)), strict=True)
    )
    responses = {
        name: np.linalg.lstsq(scores[block.rows] * active, basis.values[block.rows], rcond=1e-4)[0]
        for name, block, active, basis in zip(names, blocks, structure.T, bases, strict=True)
        if design.batches
    }
    return Gathered(shares, bases, codecs, predictors, dict(zip(names, mismatch.T, strict=True)), responses)


def agreements(
    bases: Sequence[Components], scores: Array, active: Mask, design: Design, linear: Mask
) -> Agreement:
    """Return factors x modalities. ``linear`` marks the modalities that have an identity link."""
    if not bases:
        return Agreement(*np.full((4, *active.shape), np.nan))
    by_modality = in_parallel(
        lambda n: _agreement(bases, n, scores, active, design, linear), range(len(bases))
    )
    return Agreement(*np.array(list(by_modality)).transpose(1, 2, 0))


def _lent(bases: Sequence[Components], sources: Sequence[int] | Index) -> list[Array]:
    """Return the leading components of these modalities, as predictors.

    If they spanned all samples, a direction that both modalities lack would give a left-out sample away.
    """
    most, lenders = _MOST_PREDICTORS // (len(bases) - 1), (bases[source].values for source in sources)
    return [values[:, : min(most, max(values.any(axis=1).sum() // 2, 1))] for values in lenders]


def _regressions(
    bases: Sequence[Components], target: int, choices: list[list[int]], names: Sequence[str], design: Design
) -> tuple[list[SourceRegression], list[Array]]:
    """Return a regression on each choice of sources, and its left-out predictions for the rows of the target.

    A choice of several comes after its single sources, and trusts each by the share that it predicts alone.
    """
    measured, values = design.measured[:, target], bases[target].values
    regressions, left_out, shares = [], [], np.full(len(bases), _LEAST_TRUST)
    axes: Axes = {}
    for sources in choices:
        rows, predicted = measured & design.measured[:, sources].any(axis=1), np.zeros_like(values)
        inputs, beside = _lent(bases, sources), design.within(target, sources)
        weights, predicted[rows], _ = ridge(inputs, values, beside, rows, trust=shares[sources], axes=axes)
        rows = rows if rows.any() else measured
        errors = np.mean((values - predicted)[rows] ** 2, axis=0)
        if len(sources) == 1:
            total = np.sum(values[rows] ** 2) / rows.sum()
            shares[sources] = max(1 - errors.sum() / max(total, TINY), _LEAST_TRUST)
        by_source = dict(zip((names[source] for source in sources), weights, strict=True))
        regressions.append(SourceRegression(by_source, errors))
        left_out.append(predicted[measured])
    return regressions, left_out


def _agreement(
    bases: Sequence[Components], number: int, scores: Array, structure: Mask, design: Design, linear: Mask
) -> Agreement:
    others = np.flatnonzero(np.arange(len(bases)) != number)
    here, elsewhere = design.measured[:, number], design.having(others)
    inside, outside = _lent(bases, [number]), _lent(bases, others)
    design = design.within(number, others)

    def predicted_from(inputs: list[Array], targets: Array, rows: Mask) -> tuple[Array, Array]:
        predicted = np.zeros_like(targets, dtype=np.float64)
        _, predicted[rows], leverage = ridge(inputs, targets, design, rows)
        return predicted, leverage

    # The others see a factor through the modalities in which it is active, if there are any.
    active_elsewhere = structure & (np.arange(len(bases)) != number)
    used = np.where(active_elsewhere.any(axis=1), design.informed(active_elsewhere), elsewhere[:, None])
    used &= here[:, None]
    ours, our_leverage = predicted_from(inside, scores, here)
    theirs, their_leverage = predicted_from(outside, scores, elsewhere)
    leverage = (our_leverage + their_leverage) / 2
    # A linear reading of discrete data can have twice the squared error of their likelihood's.
    leverage = np.where((structure & ~linear).any(axis=1), (1 + leverage) / 2, leverage)
    direct = agreement(ours, theirs, used, design, leverage)
    # The search turned a shared factor towards what its modalities happen to have in common, which flatters
    # it. So each side also learns it afresh from the other, which is too harsh. The interval spans both, and
    # the nearer the agreement is to 1, the less room the search had.
    shared = structure[:, number] & active_elsewhere.any(axis=1)
    targets = (theirs * used)[:, shared], (ours * used)[:, shared]
    ours[:, shared] = predicted_from(inside, targets[0], here & elsewhere)[0]
    theirs[:, shared] = predicted_from(outside, targets[1], here & elsewhere)[0]
    afresh = agreement(ours, theirs, used, design, leverage)
    return Agreement(
        afresh.agreement + direct.agreement**4 * (direct.agreement - afresh.agreement),
        np.minimum(afresh.low, direct.low),
        np.maximum(afresh.high, direct.high),
        # The search could have chosen any other factor.
        np.minimum(afresh.pvalue * np.where(shared, len(structure), 1), 1),
    )
