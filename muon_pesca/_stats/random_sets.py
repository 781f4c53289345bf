"""The chance that a random set of genes has as extreme a sum as a given one."""

from functools import lru_cache

import numpy as np

from .._core.arrays import Array, Index

_DRAWS = 20_000
# With fewer draws than this beyond a sum, their count is too rough and the saddlepoint takes over.
_FEWEST_BEYOND = 10
# In units of one over the largest value. The last leaves weight on hardly any other.
_TILTS = np.geomspace(1e-3, 300, 120)


class RandomSets:
    """Random sets with the sizes of the given ones, whose first members count up and the others down.

    The values of a sparse factor are far from normal, so a t test would find small sets too often.
    """

    def __init__(self, n_genes: int, ups: Index, downs: Index) -> None:
        self.ups, self.downs = ups, downs
        # Every start of a draw is a random set too, so one draw serves all sizes.
        self.draws = _draws(n_genes, int(np.max(ups + downs)), _DRAWS)
        self.alike: dict[int, dict[int, list[int]]] = {}
        for position, (up, down) in enumerate(zip(ups.tolist(), downs.tolist(), strict=True)):
            self.alike.setdefault(up + down, {}).setdefault(up, []).append(position)

    def pvalues(self, values: Array, sums: Array) -> Array:
        """Return two-sided p-values for the sets' signed ``sums`` of the ``values``, whose mean is 0."""
        below, above = self._counts(values, sums)
        beyond = np.minimum(below, above)
        tails = (beyond + 1) / (_DRAWS + 1)
        for sign, rare in ((-1, below < _FEWEST_BEYOND), (1, above < _FEWEST_BEYOND)):
            if rare.any():
                far = _upper_tails(sign * values, sign * sums[rare], self.ups[rare], self.downs[rare])
                tails[rare] = np.minimum(far, (_FEWEST_BEYOND + 1) / (_DRAWS + 1))
        return np.clip(2 * tails, np.finfo(float).tiny, 1)

    def _counts(self, values: Array, sums: Array) -> tuple[Array, Array]:
        """Count the draws at or below each sum, and those at or above it."""
        below, above = np.zeros((2, len(sums)))
        rounding = 1e-9 * np.abs(values).max()
        turns = set(self.ups[self.downs > 0].tolist())
        running = np.zeros(_DRAWS)
        at_turn = {0: running}
        for size, genes in enumerate(self.draws, 1):
            running = running + values.take(genes)
            if size in turns:
                at_turn[size] = running
            for up, sets in self.alike.get(size, {}).items():
                null = np.sort(running if up == size else 2 * at_turn[up] - running)
                below[sets] = np.searchsorted(null, sums[sets] + rounding)
                above[sets] = _DRAWS - np.searchsorted(null, sums[sets] - rounding)
        return below, above


@lru_cache(maxsize=1)
def _draws(n_genes: int, size: int, n_sets: int) -> Index:
    """Return members x sets. The latest are kept, as modalities and calls often have the same genes."""
    rng, draws = np.random.default_rng(0), np.empty((size, n_sets), dtype=np.min_scalar_type(n_genes))
    for draw in draws.T:
        draw[:] = rng.choice(n_genes, size, replace=False)
    return draws


def _upper_tails(values: Array, sums: Array, ups: Index, downs: Index) -> Array:
    """Return Bahadur and Rao's approximation. It draws with replacement, which errs on the safe side."""
    tilts = _TILTS / np.abs(values).max()
    (log_up, variance_up), (log_down, variance_down) = _tilted(values, tilts), _tilted(-values, tilts)
    exponents = np.outer(ups, log_up) + np.outer(downs, log_down) - np.outer(sums, tilts)
    best = exponents.argmin(axis=1)
    spreads = tilts[best] * np.sqrt(2 * np.pi * (ups * variance_up[best] + downs * variance_down[best]))
    return np.exp(exponents.min(axis=1)) / np.maximum(spreads, 1)


def _tilted(values: Array, tilts: Array) -> tuple[Array, Array]:
    """Return the cumulant generating function and its second derivative."""
    weights = np.exp(np.outer(tilts, values))
    totals = weights.sum(axis=1)
    variances = weights @ values**2 / totals - (weights @ values / totals) ** 2
    return np.log(totals / len(values)), np.maximum(variances, 0)
