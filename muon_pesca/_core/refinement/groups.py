"""One revision of which factors exist and which modalities they live in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array, Mask
from ..blocks import Block
from .chance import Residual, least_ratio, noise_edge
from .completion import common_scores
from .evidence import Evidence, basis_of, without
from .marginal import Marginal
from .passes import State
from .sharing import confirm, joining
from .spectrum import leading

# A new factor must clear the edge of the noise by this much, so that it is not dropped again at once.
_REGROWTH_MARGIN = 1.1
_MOST_NEW_FACTORS = 10
# Bounds on the weight of the scores' independence; see _independence.
_LEAST_INDEPENDENCE = 200
_MOST_INDEPENDENCE = 100
_LEAST_SIGNAL = 1e-3


class Mode(Enum):
    #: Any factor may enter any modality.
    EXPLORE = auto()
    #: The same, and then every claim of sharing is put to the test.
    CONFIRM = auto()
    #: A factor enters a modality only on a test that is blind to that modality.
    COMPLETE = auto()
    #: The groups stay as they are.
    ROTATE = auto()


@dataclass(frozen=True)
class Revision:
    state: State
    changed: bool


def revise(
    state: State, blocks: Sequence[Block], mode: Mode, limit: int, rng: np.random.Generator
) -> Revision:
    """Rotate the factors, drop the groups that noise explains, and add what the residuals call for."""
    samples, structure = state.samples, state.structure
    evidence = [
        Evidence.of(block, posterior, samples, number)
        for number, (block, posterior) in enumerate(zip(blocks, state.posteriors, strict=True))
    ]
    residuals = [
        Residual.of(own, samples.scores[:, active]) for own, active in zip(evidence, structure.T, strict=True)
    ]
    weights = np.array([residual.effective_features for residual in residuals])
    n_samples = len(samples)

    def marginal_of(scores: Array, correlation: Array, allowed: Mask) -> Marginal:
        return Marginal.of(evidence, scores, correlation, weights, allowed)

    if mode in (Mode.EXPLORE, Mode.CONFIRM):
        allowed, independence = np.ones_like(structure), float(n_samples)
        independence = min(independence, _independence(state.second_moment, structure, n_samples))
    else:
        allowed, independence = structure, _independence(state.second_moment, structure, n_samples)
    scores, correlation = samples.scores, state.second_moment
    if mode is Mode.EXPLORE and structure.any() and any(len(own.rows) < n_samples for own in evidence):
        scores = common_scores(evidence, structure.sum(axis=0), samples.design, limit, rng)
        correlation, allowed = np.eye(scores.shape[1]), np.ones((scores.shape[1], len(evidence)), dtype=bool)
    marginal = marginal_of(scores, correlation, allowed).rotated(allowed, independence)
    if mode is not Mode.ROTATE:
        marginal, structure = _pruned(marginal, allowed, evidence, residuals, independence)
        if mode is Mode.CONFIRM:
            strengths = (marginal.ratios() - 1) * weights
            scores, structure = confirm(evidence, marginal.scores, structure, strengths, rng)
            marginal = marginal_of(scores, _correlation(scores, marginal), structure).rotated(
                structure, independence
            )
            marginal, structure = _pruned(marginal, structure, evidence, residuals, independence)
        scores, structure = _grown(evidence, marginal.scores, structure, rng)
        marginal = marginal_of(scores, _correlation(scores, marginal), structure)
        kept = _strongest(marginal, evidence, structure, limit)
        marginal, structure = marginal.subset(kept), structure[kept]

    sizes = np.maximum(np.einsum("lkk->lk", marginal.grams), 1)
    signals = np.maximum(marginal.variances, _LEAST_SIGNAL / sizes)
    posteriors = [
        own.refit(posterior, samples.scores, marginal.scores, np.flatnonzero(active), signal[active])
        for own, posterior, active, signal in zip(
            evidence, state.posteriors, structure.T, signals, strict=True
        )
    ]
    uncertainty = marginal.correlation - marginal.scores.T @ marginal.scores / n_samples
    # Correlations beyond those of chance belong to the population, and so to the scores' prior.
    real = max(1 - independence / n_samples, 0)
    precision = np.linalg.inv((1 - real) * np.eye(len(structure)) + real * marginal.correlation)
    revised = State(posteriors, replace(samples, scores=marginal.scores), uncertainty, precision)
    return Revision(revised, sorted(structure.tolist()) != sorted(state.structure.tolist()))


def _independence(correlation: Array, structure: Mask, n_samples: int) -> float:
    """Return the number of samples in which independent factors would correlate as these do.

    It is about ``n_samples`` for independent factors, far more for orthogonal ones, and less for factors that
    follow the same cell types. Only pairs that no rotation can mix count: neither's modalities contain the
    other's.
    """
    beyond = (structure[:, None, :] & ~structure[None, :, :]).any(axis=2)
    pairs = beyond & beyond.T
    # One imagined pair of independent factors keeps a lucky few from deciding.
    estimate = (pairs.sum() / 2 + 1) / (np.sum(correlation[pairs] ** 2) / 2 + 1 / n_samples)
    return float(np.clip(estimate, min(n_samples, _LEAST_INDEPENDENCE), _MOST_INDEPENDENCE * n_samples))


def _correlation(scores: Array, before: Marginal) -> Array:
    """Return the expected correlation of scores that start with those of ``before``, some of them changed."""
    n_samples, n_old = before.scores.shape
    uncertainty = before.correlation - before.scores.T @ before.scores / n_samples
    moment = scores.T @ scores / n_samples + block_diag(uncertainty, np.zeros(2 * (scores.shape[1] - n_old,)))
    moment += 1e-6 * np.eye(len(moment))
    deviations = np.sqrt(np.diag(moment))
    return moment / np.outer(deviations, deviations)


def _pruned(
    marginal: Marginal,
    allowed: Mask,
    evidence: Sequence[Evidence],
    residuals: Sequence[Residual],
    independence: float,
) -> tuple[Marginal, Mask]:
    """Drop groups, and then factors, that noise explains, rotating what is left until none drops."""
    levels = np.array([max(residual.level, 1) for residual in residuals])
    bars = np.array([residual.group_bar() for residual in residuals])
    widths = np.array([own.n_features for own in evidence])
    freedom = np.array([own.freedom for own in evidence])
    while True:
        ratios = marginal.ratios() / levels
        kept = allowed & (ratios > bars)
        # Scores are fitted too, so a whole factor must beat the best component of noise.
        alone = (kept & (ratios > noise_edge(freedom, widths))).any(axis=1)
        together = (kept * ratios) @ widths > (kept @ widths) * noise_edge(
            (kept * freedom).max(axis=1), kept @ widths
        )
        alive = alone | together
        if (kept == allowed).all() and alive.all():
            return marginal, allowed
        allowed = kept[alive]
        marginal = marginal.subset(alive).rotated(allowed, independence)


def _grown(
    evidence: Sequence[Evidence], scores: Array, structure: Mask, rng: np.random.Generator
) -> tuple[Array, Mask]:
    """Let each modality join the factors that explain its residual, then start new ones from what is left."""
    structure = structure.copy()
    for number in sorted(range(len(evidence)), key=lambda number: -evidence[number].n_features):
        own = evidence[number]
        residual = Residual.of(own, scores[:, structure[:, number]])
        joined = joining(own, residual, scores) & ~structure[:, number]
        if joined.any():
            structure[:, number] |= joined
            residual = Residual.of(own, scores[:, structure[:, number]])
        components = _new_components(own, residual, rng)
        new = np.zeros((len(scores), components.shape[1]))
        new[own.rows] = components / own.row_scales
        scores = np.hstack([scores, new / np.sqrt(np.mean(new**2, axis=0))])
        structure = np.vstack([structure, np.tile(np.arange(len(evidence)) == number, (new.shape[1], 1))])
    return scores, structure


def _new_components(evidence: Evidence, residual: Residual, rng: np.random.Generator) -> Array:
    """Return the components of a residual that stand above the noise."""
    # What lies along existing loadings is an error in their scores, not a new factor.
    loadings = basis_of(evidence.products(residual.basis[:, evidence.design_basis.shape[1] :]).T)
    n_features = evidence.n_features - loadings.shape[1]
    if min(residual.freedom, n_features) < 2:
        return np.zeros((len(evidence.rows), 0))
    data = without(residual.data.T, loadings).T
    # A few noisy samples would each pass for a factor.
    squares = np.einsum("ij,ij->i", data, data)
    ceiling = np.float32(squares.mean() * (1 + 3 * np.sqrt(2 / n_features)) + 1e-12)
    data *= np.sqrt(ceiling / np.maximum(squares, ceiling))[:, None]
    level = max(np.minimum(squares, ceiling).sum() / (residual.freedom * n_features), 1)
    values, vectors = leading(data, _MOST_NEW_FACTORS, rng)
    bar = max(noise_edge(residual.freedom, n_features), least_ratio(len(data)))
    return vectors[:, values > _REGROWTH_MARGIN * bar * level * n_features]


def _strongest(marginal: Marginal, evidence: Sequence[Evidence], structure: Mask, limit: int) -> Mask:
    """Mark the factors to keep when there are too many. Modalities count alike, however wide they are."""
    shares = (structure * (marginal.ratios() - 1)) @ [1 / len(own.rows) for own in evidence]
    return np.argsort(np.argsort(-shares)) < limit
