"""One Newton step for every sample of a tile, with the features held fixed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import TINY, Array, Index, strips
from ..data.blocks import Block
from ..likelihoods import Expansion, Theta
from .hessians import Hessians, times
from .packed import pair_products, positions
from .state import Posterior, SampleState, pick

# Wide enough for libraries that differ a thousandfold; it only keeps an empty cell's size finite.
_SIZE_PRIOR_VARIANCE = 4.0
# Up to this many features, a sample's own Hessian costs little and differs much from the typical one.
_FEW_FEATURES = 400


@dataclass
class Term:
    """One modality's loss on a tile, expanded about the present posterior."""

    block: Block
    posterior: Posterior
    theta: Theta
    expansion: Expansion


def expand(
    blocks: Sequence[Block],
    posteriors: Sequence[Posterior],
    samples: SampleState,
    *,
    scored: bool = False,
    adapt: bool = False,
) -> list[Term]:
    terms = []
    for number, (block, posterior) in enumerate(zip(blocks, posteriors, strict=True)):
        theta = posterior.theta(block, samples, number)
        expansion = posterior.noise.expand(
            block, theta, samples.noise[block.rows, number], scored=scored, adapt=adapt
        )
        terms.append(Term(block, posterior, theta, expansion))
    return terms


def sample_step(
    terms: Sequence[Term],
    samples: SampleState,
    prior_means: Array,
    prior: Array,
    *,
    pace: float,
    exact: bool,
    many: bool,
) -> SampleState:
    """Move the scores and free sizes, and the terms' residuals with them.

    With loadings b, weights w and residuals r, a sample's scores z have the gradient
    ``sum(r b) - prior (z - prior_means) - sum(w var(b)) z`` and the Hessian
    ``sum(w b b') + prior + diag(sum(w var(b)))``, summed over its features.

    ``prior`` is the scores' precision: one matrix, or one per sample. Unless ``exact``, wide modalities
    lend their typical Hessian to the step's direction. Its length always comes from the true curvature.
    Among ``many`` samples, the direction is found by a few iterations.
    """
    n_factors = samples.scores.shape[1]
    free = [number for number, term in enumerate(terms) if term.posterior.free_size]
    unknowns = np.hstack([samples.scores - prior_means, samples.log_sizes[:, free]])
    size = unknowns.shape[1]
    priors = np.tile(np.eye(size, dtype=np.float32) / _SIZE_PRIOR_VARIANCE, (len(prior), 1, 1))
    priors[:, :n_factors, :n_factors] = prior
    gradient = -times(priors, unknowns)
    hessians = Hessians(priors, len(samples))
    # The part of the curvature that is due to the loadings' uncertainty. It pulls scores towards zero.
    shrinkage = np.zeros_like(unknowns)
    places = []
    for number, term in enumerate(terms):
        active = term.posterior.active
        places.append(np.append(active, n_factors + free.index(number)) if number in free else active)
        _add_term(term, places[-1], gradient, shrinkage, hessians, exact)
    gradient[:, :n_factors] -= shrinkage[:, :n_factors] * samples.scores
    variances, step = 1 / hessians.diagonals, hessians.solve(gradient, iterate=many)

    curvature = np.vecdot(step, times(priors, step) + shrinkage * step)
    moves = [
        _Move(term, pick(step, term.block.rows, place)) for term, place in zip(terms, places, strict=True)
    ]
    for move in moves:
        curvature[move.rows] += move.curvatures
    lengths = np.vecdot(step, gradient) / (curvature + TINY)
    shares = np.ones_like(lengths)
    for term, move in zip(terms, moves, strict=True):
        trusted = term.posterior.noise.trusted_share(move.reach * lengths[move.rows])
        shares[move.rows] = np.minimum(shares[move.rows], trusted)
    lengths *= pace * shares
    for move in moves:
        move.take(lengths[move.rows])

    step *= lengths[:, None]
    variances += (1 - pace) * (np.hstack([samples.variances, samples.size_variances[:, free]]) - variances)
    log_sizes, size_variances = samples.log_sizes.copy(), samples.size_variances.copy()
    log_sizes[:, free] += step[:, n_factors:]
    size_variances[:, free] = variances[:, n_factors:]
    scores = samples.scores + step[:, :n_factors]
    return replace(
        samples,
        log_sizes=log_sizes,
        size_variances=size_variances,
        scores=scores,
        variances=variances[:, :n_factors],
    )


class _Move:
    """What a step of the samples' unknowns does to one term."""

    def __init__(self, term: Term, step: Array) -> None:
        self.rows, self._expansion, self._step = term.block.rows, term.expansion, step
        self._directions, precisions = term.posterior.directions, term.expansion.feature_precisions
        #: Per row: the largest change of ``theta``, where the noise has to know it.
        self.reach = np.zeros(len(step), np.float32)
        if (weights := term.expansion.weights) is None:
            self._changes, squares = None, np.vecdot(step @ term.posterior.gram, step)
        else:
            self._changes, squares = step @ self._directions, np.empty_like(self.reach)
            for rows in strips(weights):
                changes = self._changes[rows]
                squared = np.square(changes)
                if not term.posterior.noise.even_weights:
                    self.reach[rows] = np.sqrt(squared.max(axis=1))
                squared *= weights[rows]
                squares[rows] = squared @ precisions
        self.curvatures = term.expansion.row_precisions * squares

    def take(self, lengths: Array) -> None:
        """Bring the residuals up to date with the step, at these lengths."""
        residuals, weights = self._expansion.residuals, self._expansion.weights
        if self._changes is None or weights is None:
            residuals -= (self._step * lengths[:, None]) @ self._directions
            return
        for rows in strips(weights):
            changes = self._changes[rows]
            changes *= lengths[rows, None]
            changes *= weights[rows]
            residuals[rows] -= changes


def size_divergence(samples: SampleState, posteriors: Sequence[Posterior]) -> float:
    """Return the Kullback-Leibler divergence of the free sizes from their prior."""
    free = [posterior.free_size for posterior in posteriors]
    means, variances = samples.log_sizes[:, free], samples.size_variances[:, free] / _SIZE_PRIOR_VARIANCE
    return 0.5 * float(
        np.sum(means**2 / _SIZE_PRIOR_VARIANCE + variances - np.log(variances) - 1, dtype=np.float64)
    )


def refit_noise(terms: Sequence[Term], samples: SampleState) -> SampleState:
    """Estimate each sample's noise in each modality, and bring the terms up to date with the samples."""
    levels = samples.noise.copy()
    for number, term in enumerate(terms):
        rows, noise = term.block.rows, term.posterior.noise
        term.theta = replace(term.theta, by_row=term.posterior.row_moments(samples, rows, number))
        levels[rows, number] = noise.refit_rows(term.block, term.theta, term.expansion, levels[rows, number])
    return replace(samples, noise=levels)


def _add_term(
    term: Term, place: Index, gradient: Array, shrinkage: Array, hessians: Hessians, exact: bool
) -> None:
    rows, posterior, expansion = term.block.rows, term.posterior, term.expansion
    directions, precisions = posterior.directions, expansion.row_precisions[:, None]
    # Multiplying by this spreads a modality's unknowns over all, far faster than indexing does.
    spread = np.eye(gradient.shape[1], dtype=np.float32)[place]
    in_tile = slice(None) if len(rows) == len(gradient) else rows
    gradient[in_tile] += (
        precisions * (expansion.residuals @ (directions * expansion.feature_precisions).T) @ spread
    )
    sums, n_moments = precisions * expansion.by_row(term.theta), len(posterior.means)
    uncertainty = sums[:, posterior.n_numeric : n_moments] @ spread[: len(posterior.active)]
    shrinkage[in_tile] += uncertainty
    if expansion.weights is not None and (exact or term.block.n_features <= _FEW_FEATURES):
        packed = np.pad(precisions * expansion.over_features(pair_products(directions)), [(0, 0), (0, 1)])
        # Entries outside this modality's unknowns take the zero at the end.
        entries = np.full(2 * spread.shape[1:], -1)
        entries[np.ix_(place, place)] = positions(len(place))
        hessians.add_dense(in_tile, packed.take(entries, axis=1), uncertainty)
    else:
        hessians.add_scaled(
            in_tile, sums[:, n_moments:] @ spread + uncertainty, spread.T @ posterior.correlation @ spread
        )
