"""One Newton step for every feature, from sums over the samples."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..arrays import TINY, Additive, Array, indicators, single
from ..data.design import Design
from ..priors import Effects
from .packed import pair_products, positions
from .sample_step import Term
from .state import EVEN_COVERAGE, Posterior, SampleState

# A feature's coefficients take turns. With fewer turns, fewer factors return in a study's other half.
_SWEEPS = 3


@dataclass(frozen=True)
class Sums(Additive):
    """One modality's sums over samples, not yet multiplied by the features' precisions."""

    #: Coefficients x features: the slope of minus the loss, and the curvature under the scores' means ...
    gradient: Array
    curvature: Array
    #: ... and under their variances, which pulls the loadings towards zero.
    shrinkage: Array
    #: Packed, per feature; or one matrix for all, if the posterior is even or has its couplings.
    hessians: Array
    #: Per categorical covariate: its levels' gradient, stacked on their curvature.
    levels: list[Array]
    n_rows: int
    #: The sum of the eighth powers of each column, whose root is near the column's extreme.
    extremes: Array


def summarise(term: Term, samples: SampleState) -> Sums:
    """Sum over the rows of a tile."""
    posterior, expansion, rows = term.posterior, term.expansion, term.block.rows
    columns, variances = posterior.columns(samples, rows)
    weighted = columns * expansion.row_precisions[:, None]
    if posterior.even or posterior.couplings is not None:
        size, moments = columns.shape[1], expansion.by_feature(term.theta)
        shrinkage = moments[size : size + variances.shape[1]]
        hessians, curvature = weighted.T @ columns, moments[:size].copy()
        curvature[posterior.n_numeric :] -= shrinkage
    else:
        hessians = expansion.over_rows(pair_products(columns.T).T)
        curvature, shrinkage = hessians[np.diag(positions(columns.shape[1]))], expansion.over_rows(variances)
    levels = []
    for effects, codes in zip(posterior.levels, samples.levels[rows].T, strict=True):
        members = (indicators(codes, len(effects.means)) * expansion.row_precisions[:, None]).T.tocsr()
        weights = np.ones((len(rows), 1), np.float32) if expansion.weights is None else expansion.weights
        levels.append(np.array(np.broadcast_arrays(members @ expansion.residuals, members @ weights)))
    gradient = weighted.T @ expansion.residuals
    extremes = np.sum(np.square(np.square(np.square(columns, dtype=np.float64))), axis=0)
    return Sums(gradient, curvature, shrinkage, hessians, levels, len(rows), extremes)


def feature_step(posterior: Posterior, sums: Sums, design: Design, *, pace: float) -> Posterior:
    """Update the coefficients and their priors, under the posterior's present noise."""
    by, old, n_numeric = posterior.noise.precisions, posterior.means, posterior.n_numeric
    hessians = _Hessians(sums, by, posterior)
    shrinkage = np.concatenate([np.zeros_like(old[:n_numeric]), sums.shrinkage * by])
    diagonals, precisions = hessians.diagonals + shrinkage, sums.curvature * by + shrinkage
    alone = sums.gradient * by + hessians.diagonals * old

    parts = [posterior.offsets, posterior.slopes, posterior.loadings]
    owners = [(part, row) for part in parts for row in range(len(part.means))]
    pulls, step = np.empty_like(old), np.zeros_like(old)
    for _ in range(_SWEEPS):
        for number, (part, row) in enumerate(owners):
            step[number] = 0
            pulls[number] = alone[number] - hessians.times(number, step)
            step[number] = part.mean(row, pulls[number], diagonals[number]) - old[number]
    # A common Hessian decides the step, but each feature's own decides its uncertainty.
    pulls += (precisions - diagonals) * (old + step)
    reach = np.sqrt(single(sums.extremes**0.25) @ step**2)
    shares = pace * posterior.noise.trusted_share(reach)
    offsets, slopes, loadings = (
        part.moved(part_pulls, part_precisions, shares)
        for part, part_pulls, part_precisions in zip(
            parts, np.split(pulls, [1, n_numeric]), np.split(precisions, [1, n_numeric]), strict=True
        )
    )
    mean_change = shares * hessians.times(0, step) / (diagonals[0] + TINY)
    return replace(
        posterior,
        offsets=offsets,
        slopes=slopes,
        loadings=loadings,
        levels=_level_steps(posterior, sums, design, mean_change, pace),
        typical_weights=single(sums.curvature[0] / max(sums.n_rows, 1)),
    )


def with_couplings(posterior: Posterior, sums: Sums) -> Posterior:
    """Keep the shape of the Hessians, which are the dearest of the sums.

    Later passes renew their diagonals.
    """
    return (
        posterior if posterior.even else replace(posterior, couplings=sums.hessians / _diagonal_scales(sums))
    )


def _diagonal_scales(sums: Sums) -> Array:
    return pair_products(np.sqrt(np.maximum(sums.curvature, TINY)))


class _Hessians:
    """Each feature's Hessian under the scores' means: its own, or a multiple of a common one."""

    def __init__(self, sums: Sums, precisions: Array, posterior: Posterior) -> None:
        even = posterior.even
        self._entries, self._even, self._by = sums.hessians, even, precisions
        if posterior.couplings is not None:
            self._entries = posterior.couplings * _diagonal_scales(sums)
        if even:
            self._by = precisions * np.maximum(sums.curvature[0] / sums.hessians[0, 0], EVEN_COVERAGE)
        self.diagonals = self._by * (np.diag(sums.hessians)[:, None] if even else sums.curvature)

    def times(self, row: int, vectors: Array) -> Array:
        """Multiply one row of each Hessian by its feature's vector."""
        if self._even:
            return self._by * (self._entries[row] @ vectors)
        return self._by * np.einsum("kj,kj->j", self._entries[positions(len(vectors))[row]], vectors)


def _level_steps(
    posterior: Posterior, sums: Sums, design: Design, mean_change: Array, pace: float
) -> list[Effects]:
    """Update one covariate after another, each allowing for what the earlier steps did to its levels."""
    updated: list[Effects] = []
    for number, (effects, level_sums) in enumerate(zip(posterior.levels, sums.levels, strict=True)):
        gradient, precisions = level_sums * posterior.noise.precisions
        change = mean_change + sum(
            _overlap(design, number, earlier) @ (updated[earlier].means - posterior.levels[earlier].means)
            for earlier in range(number)
        )
        pulls = gradient + precisions * (effects.means - change)
        step = effects.mean(slice(None), pulls, precisions) - effects.means
        shares = pace * posterior.noise.trusted_share(step)
        updated.append(effects.moved(pulls, precisions, shares))
    return updated


def _overlap(design: Design, first: int, second: int) -> sparse.csr_array:
    """Return the share of each level of one covariate that lies in each level of another."""
    ours, theirs = (indicators(design.levels[:, n], design.n_levels[n]) for n in (first, second))
    return (ours * (1 / np.maximum(ours.sum(axis=0), 1))).T @ theirs
