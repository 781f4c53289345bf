"""One revision of which factors exist and which modalities they live in."""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from ..arrays import Mask
from ..blocks import Block
from .chance import Residual
from .completion import common_scores
from .evidence import Evidence
from .growth import grown
from .marginal import Marginal
from .passes import State
from .pruning import pruned, strongest
from .sample_step import sample_step
from .scores import Scores
from .sharing import confirm

# Bounds on the weight of the scores' independence: in samples, and in multiples of their number.
_LEAST_INDEPENDENCE = 200
_MOST_INDEPENDENCE = 100
# Keeps a group that the user fixed alive where the data do not support it.
_LEAST_SIGNAL = 1e-3


class Mode(Enum):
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
    step = sample_step(blocks, state.posteriors, state.samples, state.score_precision, move=False)
    evidence = list(map(Evidence.of, blocks, state.posteriors, step.fitted))
    del step
    residuals = [Residual.of(own, scores.means[:, structure[:, n]]) for n, own in enumerate(evidence)]
    weights = np.array([residual.effective_features for residual in residuals])
    independence = _independence(scores, structure)

    if mode is Mode.EXPLORE and structure.any() and any(len(own.rows) < n_samples for own in evidence):
        means = common_scores(evidence, structure.sum(axis=0), state.samples.design, limit, rng)
        scores = Scores.certain(means, len(blocks))
    if mode in (Mode.EXPLORE, Mode.CONFIRM):
        # The start is orthogonal by force, which must not pass for evidence that the factors are.
        independence = min(independence, n_samples)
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
    if mode not in (Mode.PRUNE, Mode.ROTATE):
        scores, structure = grown(evidence, marginal.scores, structure, rng)
        marginal = Marginal.of(evidence, scores, weights, structure)
        kept = strongest(marginal, structure, np.array([own.n_features for own in evidence]), limit)
        marginal, structure = marginal.subset(kept), structure[kept]
    return _refitted(state, evidence, marginal, structure, independence)


def _refitted(
    state: State, evidence: Sequence[Evidence], marginal: Marginal, structure: Mask, independence: float
) -> State:
    scores, signals = marginal.scores, marginal.signals(_LEAST_SIGNAL)
    posteriors = []
    for number, (own, posterior) in enumerate(zip(evidence, state.posteriors, strict=True)):
        active = np.flatnonzero(structure[:, number])
        uncertainty = scores.uncertainty[number][np.ix_(active, active)]
        columns = scores.means[:, active]
        posteriors.append(own.refit(posterior, active, columns, uncertainty, signals[number, active]))
    # Correlations beyond those of chance belong to the population, and so to the scores' prior.
    real = max(1 - independence / len(scores.means), 0)
    precision = np.linalg.inv((1 - real) * np.eye(len(structure)) + real * marginal.correlation)
    return State(posteriors, replace(state.samples, scores=scores.means), scores.uncertainty, precision)


def _independence(scores: Scores, structure: Mask) -> float:
    """Return the number of samples in which independent factors would correlate as these do.

    It is about ``n_samples`` for independent factors, far more for orthogonal ones, and less for factors that
    follow the same cell types. Only pairs that no rotation can mix count: neither's modalities contain the
    other's.
    """
    beyond = (structure[:, None, :] & ~structure[None, :, :]).any(axis=2)
    pairs, n_samples = np.triu(beyond & beyond.T), len(scores.means)
    scores = scores.standardised()
    known = np.mean(scores.means**2, axis=0)
    # Errors in the scores weaken their correlations, and add some of their own.
    both = np.outer(known, known)[pairs]
    excess = np.sum(n_samples * scores.second_moment[pairs] ** 2 - both * (1 - both))
    # One imagined pair of independent factors keeps a lucky few from deciding.
    estimate = n_samples * (np.sum(both**2) + 1) / max(excess + 1, 1e-6)
    return float(np.clip(estimate, min(n_samples, _LEAST_INDEPENDENCE), _MOST_INDEPENDENCE * n_samples))
