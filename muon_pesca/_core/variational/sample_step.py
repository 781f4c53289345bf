"""One Newton step for every sample of a tile, with the features held fixed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import TINY, Array, Index, single
from ..data.blocks import Block
from ..likelihoods import Expansion, Theta
from .packed import pair_products, positions
from .state import Posterior, Samples

# Wide enough for libraries that differ a thousandfold; it only keeps an empty cell's size finite.
_SIZE_PRIOR_VARIANCE = 4.0
# Up to this many features, a sample's own Hessian costs little and differs much from the typical one.
_FEW_FEATURES = 400
# Sums are taken in single precision. Inflating their diagonal by more than the rounding error keeps them
# positive definite.
_JITTER = 1e-5


@dataclass
class Term:
    """One modality's loss on a tile, expanded about the present posterior."""

    block: Block
    posterior: Posterior
    theta: Theta
    expansion: Expansion


def expand(
    blocks: Sequence[Block], posteriors: Sequence[Posterior], samples: Samples, *, scored: bool = False
) -> list[Term]:
    terms = []
    for number, (block, posterior) in enumerate(zip(blocks, posteriors, strict=True)):
        theta = posterior.theta(block, samples, number)
        expansion = posterior.noise.expand(block, theta, samples.noise[block.rows, number], scored=scored)
        terms.append(Term(block, posterior, theta, expansion))
    return terms


def sample_step(
    terms: Sequence[Term], samples: Samples, prior_means: Array, prior: Array, *, pace: float, exact: bool
) -> Samples:
    """Move the scores and free sizes, and the terms' residuals with them.

    ``prior`` is the scores' precision: one matrix, or one per sample. Unless ``exact``, wide modalities
    lend their typical Hessian to the step's direction. Its length always comes from the true curvature.
    """
    n_factors = samples.scores.shape[1]
    free = [number for number, term in enumerate(terms) if term.posterior.free_size]
    unknowns = np.hstack([samples.scores - prior_means, samples.log_sizes[:, free]])
    size = unknowns.shape[1]
    priors = np.tile(np.eye(size, dtype=np.float32) / _SIZE_PRIOR_VARIANCE, (len(prior), 1, 1))
    priors[:, :n_factors, :n_factors] = prior
    gradient = -_times(priors, unknowns)
    hessians = np.broadcast_to(priors, (len(samples), size, size)).copy()
    # The part of the curvature that is due to the loadings' uncertainty. It pulls scores towards zero.
    drag = np.zeros_like(unknowns)
    places = []
    for number, term in enumerate(terms):
        own = term.posterior.active
        places.append(np.append(own, n_factors + free.index(number)) if number in free else own)
        _add_term(term, places[-1], gradient, drag, hessians, exact)
    gradient[:, :n_factors] -= drag[:, :n_factors] * samples.scores
    diagonals = np.einsum("nkk->nk", hessians)
    variances = 1 / diagonals
    diagonals *= 1 + _JITTER
    step = np.linalg.solve(hessians, gradient[:, :, None])[:, :, 0]

    curvature = np.vecdot(step, _times(priors, step) + drag * step)
    changes = []
    for term, place in zip(terms, places, strict=True):
        change = step[np.ix_(term.block.rows, place)] @ term.posterior.directions
        weighted, expansion = term.expansion.weighted(change), term.expansion
        curvature[term.block.rows] += expansion.row_precisions * (
            (change * weighted) @ expansion.feature_precisions
        )
        changes.append((change, weighted))
    lengths = np.vecdot(step, gradient) / (curvature + TINY)
    shares = np.ones_like(lengths)
    for term, (change, _) in zip(terms, changes, strict=True):
        rows = term.block.rows
        shares[rows] = np.minimum(shares[rows], term.posterior.noise.trusted_share(change, lengths[rows]))
    lengths *= pace * shares
    for term, (_, weighted) in zip(terms, changes, strict=True):
        weighted *= lengths[term.block.rows, None]
        term.expansion.residuals -= weighted

    step *= lengths[:, None]
    variances += (1 - pace) * (np.hstack([samples.variances, samples.size_variances[:, free]]) - variances)
    log_sizes, size_variances = samples.log_sizes.copy(), samples.size_variances.copy()
    log_sizes[:, free] += step[:, n_factors:]
    size_variances[:, free] = variances[:, n_factors:]
    scores = samples.scores + step[:, :n_factors]
    return Samples(
        samples.numeric,
        samples.levels,
        log_sizes,
        size_variances,
        samples.noise,
        scores,
        variances[:, :n_factors],
    )


def size_divergence(samples: Samples, posteriors: Sequence[Posterior]) -> float:
    """Return the Kullback-Leibler divergence of the free sizes from their prior."""
    free = [posterior.free_size for posterior in posteriors]
    means, variances = samples.log_sizes[:, free], samples.size_variances[:, free] / _SIZE_PRIOR_VARIANCE
    return 0.5 * float(
        np.sum(means**2 / _SIZE_PRIOR_VARIANCE + variances - np.log(variances) - 1, dtype=np.float64)
    )


def refit_noise(terms: Sequence[Term], samples: Samples) -> Samples:
    """Estimate each sample's noise in each modality, and bring the terms up to date with the samples."""
    levels = samples.noise.copy()
    for number, term in enumerate(terms):
        rows, noise = term.block.rows, term.posterior.noise
        term.theta = replace(term.theta, by_row=term.posterior.row_moments(samples, rows, number))
        levels[rows, number] = noise.refit_rows(term.block, term.theta, term.expansion, levels[rows, number])
    return replace(samples, noise=levels)


def _add_term(term: Term, place: Index, gradient: Array, drag: Array, hessians: Array, exact: bool) -> None:
    rows, posterior, expansion = term.block.rows, term.posterior, term.expansion
    directions, precisions = posterior.directions, expansion.row_precisions[:, None]
    own = np.ix_(rows, place)
    gradient[own] += precisions * (expansion.residuals @ (directions * expansion.feature_precisions).T)
    sums, n_moments = precisions * expansion.by_row(term.theta), len(posterior.means)
    uncertainty = np.zeros((len(rows), len(place)), np.float32)
    uncertainty[:, : len(posterior.active)] = sums[:, posterior.n_numeric : n_moments]
    drag[own] += uncertainty
    if expansion.weights is not None and (exact or term.block.n_features <= _FEW_FEATURES):
        hessian = (precisions * expansion.over_features(pair_products(directions)))[:, positions(len(place))]
        np.einsum("nkk->nk", hessian)[:] += uncertainty
        hessians[np.ix_(rows, place, place)] += hessian
        return
    roots, correlation = np.zeros_like(gradient), np.zeros_like(hessians[0])
    roots[own] = np.sqrt(sums[:, n_moments:] + uncertainty)
    correlation[np.ix_(place, place)] = posterior.correlation
    hessians += roots[:, :, None] * roots[:, None, :] * correlation


def _times(matrices: Array, vectors: Array) -> Array:
    """Multiply each row by its own symmetric matrix, or all rows by the only one."""
    return single(vectors @ matrices[0] if len(matrices) == 1 else np.einsum("nij,nj->ni", matrices, vectors))
