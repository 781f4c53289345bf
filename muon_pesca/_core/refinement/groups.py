"""One revision of which factors exist and which modalities they live in."""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from ..arrays import Mask
from ..blocks import Block
from .chance import Residual
from .completion import common_scores
from .evidence import Evidence, gather_evidence
from .growth import grown
from .independence import Independence
from .marginal import Marginal
from .passes import State
from .pruning import pruned, strongest
from .scores import Scores
from .sharing import confirm

# Keeps a group that the user fixed alive where the data do not support it.
_LEAST_SIGNAL = 1e-3
# Real loadings are not independent, and a very wide modality would bend every shared factor to its own axes.
_MOST_FEATURES_PER_SAMPLE = 2


class Mode(Enum):
    #: As the next, after filling in the samples that modalities lack.
    START = auto()
    #: Any factor may enter any modality.
    EXPLORE = auto()
    #: The same, and then every claim of sharing is put to the test.
    CONFIRM = auto()
    #: A factor enters a modality only on a test that is blind to that modality.
    COMPLETE = auto()
    #: Groups may go, but none is added.
    PRUNE = auto()
    #: The groups stay as they are.
    ROTATE = auto()


def revise(state: State, blocks: Sequence[Block], mode: Mode, limit: int, rng: np.random.Generator) -> State:
    """Rotate the factors, drop the groups that noise explains, and add what the residuals call for."""
    scores, structure, n_samples = state.scores, state.structure, len(state.samples)
    evidence = gather_evidence(state, blocks)
    residuals = [Residual.of(own, scores.means[:, structure[:, n]]) for n, own in enumerate(evidence)]
    weights = np.array(
        [min(residual.effective_features, _MOST_FEATURES_PER_SAMPLE * n_samples) for residual in residuals]
    )
    independence = Independence.estimate(scores, structure)

    if mode is Mode.START and structure.any() and any(len(own.rows) < n_samples for own in evidence):
        means = common_scores(evidence, structure.sum(axis=0), state.samples.design, limit, rng)
        scores = Scores.certain(means, len(blocks))
    if mode in (Mode.START, Mode.EXPLORE, Mode.CONFIRM):
        # The start is orthogonal by force, which must not pass for evidence that the factors are.
        independence = Independence.loosest(n_samples)
        structure = np.ones((scores.means.shape[1], len(blocks)), dtype=bool)
    marginal = Marginal.of(evidence, scores, weights, structure).rotated(structure, independence)
    if mode is not Mode.ROTATE:
        marginal, structure = pruned(marginal, structure, evidence, residuals, independence)
    if mode is Mode.CONFIRM:
        scores, structure = confirm(
            evidence, marginal.scores, structure, (marginal.ratios() - 1) * weights, rng
        )
        marginal = Marginal.of(evidence, scores, weights, structure).rotated(structure, independence)
        marginal, structure = pruned(marginal, structure, evidence, residuals, independence)
    if mode is Mode.PRUNE:
        scores = marginal.scores.transformed(independence.disentangling(marginal.correlation, structure))
        marginal = Marginal.of(evidence, scores, weights, structure)
    if mode not in (Mode.PRUNE, Mode.ROTATE):
        scores, structure = grown(evidence, marginal.scores, structure, rng)
        marginal = Marginal.of(evidence, scores, weights, structure)
        kept = strongest(marginal, structure, evidence, limit)
        marginal, structure = marginal.subset(kept), structure[kept]
    return _refitted(state, evidence, marginal, structure, independence)


def _refitted(
    state: State,
    evidence: Sequence[Evidence],
    marginal: Marginal,
    structure: Mask,
    independence: Independence,
) -> State:
    scores, signals = marginal.scores, marginal.signals(_LEAST_SIGNAL)
    posteriors = []
    for number, (own, posterior) in enumerate(zip(evidence, state.posteriors, strict=True)):
        active = np.flatnonzero(structure[:, number])
        uncertainty = scores.uncertainty[number][np.ix_(active, active)]
        columns = scores.means[:, active]
        posteriors.append(own.refit(posterior, active, columns, uncertainty, signals[number, active]))
    precision = independence.score_precision(marginal.correlation)
    return State(posteriors, replace(state.samples, scores=scores.means), scores.uncertainty, precision)
