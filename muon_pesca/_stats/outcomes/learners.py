"""Two regressions on many columns: one in which all count a little, and one in which a few count."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._core.arrays import TINY, Array, Index, Mask, consecutive, single
from .scaling import chunks

# The prior on each variance is worth this many observations, and gives the columns this share together.
_PRIOR_COUNT, _PRIOR_SHARE = 3.0, 0.5
# Of that, the factors have this part.
_FACTORS_PART = 0.2
_MOST_ROUNDS, _SETTLED = 30, 0.03
# The variances are estimated from at most this many samples.
_MOST_FOR_VARIANCES = 400
_REFIT_RIDGE = 0.1
_SCREENED, _STEP, _STEPS_PER_COLUMN = 600, 0.15, 30


@dataclass(frozen=True)
class Columns:
    """Samples x the columns of named blocks, centred and scaled. They are numbered through the blocks."""

    blocks: Mapping[str, Array]
    #: Of the factors, which are the first block if there are any.
    deviations: Array | None = None

    @cached_property
    def places(self) -> dict[str, slice]:
        return dict(
            zip(self.blocks, consecutive(block.shape[1] for block in self.blocks.values()), strict=True)
        )

    @property
    def width(self) -> int:
        return sum(block.shape[1] for block in self.blocks.values())

    @cached_property
    def relevances(self) -> list[Array]:
        """Each column's share of its block's prior variance."""
        shares = [block.any(axis=0).astype(float) for block in self.blocks.values()]
        if self.deviations is not None:
            shares[0] = shares[0] * self.deviations
        return [single(share / max(share.sum(), TINY)) for share in shares]

    @cached_property
    def usual_shares(self) -> Array:
        """Each block's share of what the columns explain, before the outcome is seen.

        By the root of its width, a few noisy features do not count as much as a transcriptome.
        """
        shares = np.sqrt([np.count_nonzero(relevance) for relevance in self.relevances]) + TINY
        if self.deviations is not None:
            shares[0] = shares[1:].sum() * _FACTORS_PART / (1 - _FACTORS_PART)
        return shares / shares.sum()

    @cached_property
    def kernels(self) -> Array:
        """Blocks x samples x samples."""
        n = len(next(iter(self.blocks.values())))
        kernels = np.zeros((len(self.blocks), n, n), np.float32)
        for kernel, block, relevance in zip(kernels, self.blocks.values(), self.relevances, strict=True):
            for chunk in chunks(block.shape[1], n):
                scaled = block[:, chunk] * np.sqrt(relevance[chunk])
                kernel += scaled @ scaled.T
        return kernels

    def take(self, chosen: Index) -> Array:
        """Return these columns, which must be in ascending order."""
        edges = np.searchsorted(chosen, [place.start for place in self.places.values()][1:])
        by_block = zip(self.blocks.values(), self.places.values(), np.split(chosen, edges), strict=True)
        return np.hstack([block.take(numbers - place.start, axis=1) for block, place, numbers in by_block])

    def products(self, values: Array) -> Iterator[Array]:
        """Yield ``values.T @ columns`` for some of the columns at a time."""
        for block in self.blocks.values():
            for chunk in chunks(block.shape[1], max(values.shape)):
                yield values.T @ block[:, chunk]


@dataclass(frozen=True)
class Fixed:
    """Columns that are all but unpenalised: those to adjust for, then a constant and the fit's covariates."""

    values: Array
    n_adjust: int

    @property
    def adjust(self) -> Array:
        return self.values[:, : self.n_adjust]

    @property
    def nuisance(self) -> Self:
        return type(self)(self.values[:, self.n_adjust :], 0)

    @property
    def variances(self) -> Array:
        """Of the prior on their coefficients, which only matters for columns that repeat each other."""
        return np.where(np.arange(self.values.shape[1]) < self.n_adjust, 1.0, 100.0)

    def __getitem__(self, rows: Mask | Index) -> Self:
        return type(self)(self.values[rows], self.n_adjust)

    @cached_property
    def solver(self) -> Array:
        """Times a response, this gives its coefficients."""
        return np.linalg.solve(self.values.T @ self.values + np.diag(1 / self.variances), self.values.T)

    def residuals(self, values: Array) -> Array:
        return values - self.values.astype(values.dtype) @ (self.solver.astype(values.dtype) @ values)


def dense(columns: Columns, fixed: Fixed, rows: Mask, targets: Array, folds: Index) -> tuple[Array, Array]:
    """Fit a Gaussian linear model to these rows, with one prior variance for the coefficients of each block.

    The targets have covariance ``C = sum(v_b K_b) + noise I + F F'``, where K is a block's kernel and F the
    fixed columns. With ``a = inv(C) y``, leaving out fold f takes ``inv(C)[:, f] inv(inv(C)[f, f]) a_f``
    from a. Returns the weights, first of the columns to adjust for, and the left-out predictions.
    """
    fixed, places = fixed[rows], np.flatnonzero(rows)
    kernels = columns.kernels[:, places[:, None], places]
    background = (fixed.values * fixed.variances) @ fixed.values.T
    few = slice(None, None, -(-len(targets) // _MOST_FOR_VARIANCES))
    variances, noise = _variances(
        kernels[:, few, few].astype(float), columns.usual_shares, background[few, few], targets[few]
    )
    signal = np.tensordot(variances, kernels, 1)
    inverse = _inverse(signal + background + noise * np.eye(len(targets)))
    duals, adjust = inverse @ targets, fixed.adjust
    left_out = np.empty_like(targets)
    for fold in np.unique(folds):
        out = folds == fold
        without = duals - inverse[:, out] @ np.linalg.solve(inverse[np.ix_(out, out)], duals[out])
        left_out[out] = signal[out] @ without + adjust[out] @ (adjust.T @ without)
    prior = np.concatenate(
        [share * variance for share, variance in zip(columns.relevances, single(variances), strict=True)]
    )
    weights = prior * np.hstack(list(columns.products(_padded(duals, rows))))
    return np.vstack([single(adjust.T @ duals), weights.T]), left_out


def _variances(kernels: Array, shares: Array, background: Array, targets: Array) -> tuple[Array, float]:
    """Maximise the marginal likelihood, with a prior of m observations at v0.

    Each round sets a variance v to ``(v² a'K a + m v0) / (v tr(inv(C) K) + m)``.
    """
    kernels = np.concatenate([kernels, np.eye(len(targets))[None]]).reshape(len(kernels) + 1, -1)
    usual = np.append(_PRIOR_SHARE * shares, 1 - _PRIOR_SHARE)
    # The columns of the classes sum to a constant, so one of them is no news.
    variances, count = usual, _PRIOR_COUNT / max(targets.shape[1] - 1, 1)
    for _ in range(_MOST_ROUNDS):
        inverse = _inverse((variances @ kernels).reshape(background.shape) + background)
        duals = inverse @ targets
        squares, traces = kernels @ (duals @ duals.T).ravel() / targets.shape[1], kernels @ inverse.ravel()
        before, variances = variances, (variances**2 * squares + count * usual) / (variances * traces + count)
        if np.abs(np.log(variances / before)).max() < _SETTLED:
            break
    return variances[:-1], variances[-1]


def _inverse(covariance: Array) -> Array:
    from scipy.linalg import cholesky, lapack

    lower = lapack.dpotri(cholesky(covariance, lower=True, check_finite=False), lower=True)[0]
    return lower + np.tril(lower, -1).T


def _padded(values: Array, rows: Mask) -> Array:
    """Give the other rows zeros, so that a product needs no copy of the columns."""
    padded = np.zeros((len(rows), values.shape[1]), np.float32)
    padded[rows] = values
    return padded


def sparse(
    columns: Columns, fixed: Fixed, subsets: Sequence[tuple[Mask, Array]], sizes: Sequence[int], ridge: float
) -> list[tuple[Index, Array]]:
    """Fit a :func:`_path` to each subset of rows and its targets. One pass screens the columns for all."""
    width = subsets[0][1].shape[1]
    # Of two classes, one mirrors the other.
    distinct = slice(1 if width == 2 else width)
    free = [_padded(fixed[rows].residuals(targets)[:, distinct], rows) for rows, targets in subsets]
    n_screened = max(_SCREENED // max(width - 1, 1), 2 * sizes[-1])
    strongest, pulls, start = [], [], 0
    for products in columns.products(np.hstack(free)):
        places = _largest(np.abs(products, out=products), n_screened)
        strongest.append(start + places)
        pulls.append(np.take_along_axis(products, places, axis=1))
        start += products.shape[1]
    screened = np.take_along_axis(np.hstack(strongest), _largest(np.hstack(pulls), n_screened), axis=1)
    paths = []
    for (rows, targets), candidates in zip(
        subsets, map(np.unique, np.split(screened, len(subsets))), strict=True
    ):
        chosen, weights = _path(columns.take(candidates)[rows], fixed[rows], targets, sizes, ridge)
        paths.append((candidates[chosen], weights))
    return paths


def _largest(values: Array, n: int) -> Index:
    """Return the places of each row's n largest values."""
    first = max(values.shape[1] - n, 0)
    return np.argpartition(values, first, axis=1)[:, first:].copy()


def _path(
    columns: Array, fixed: Fixed, targets: Array, sizes: Sequence[int], ridge: float
) -> tuple[Index, Array]:
    """Forward stagewise regression: small steps, each on the column that best predicts what is left.

    All targets share their columns. Returns the chosen ones in order, and their weights at each of the
    ``sizes`` and then refitted: models x (the columns to adjust for, and the chosen ones) x targets.
    """
    free, values = fixed.residuals(targets), fixed.residuals(columns)
    start = (single(free.T) @ values / len(free)).astype(float)
    pulls, weights, models = start.copy(), np.zeros_like(start), []
    grams: dict[int, Array] = {}
    for _ in range(_STEPS_PER_COLUMN * sizes[-1]):
        gains = np.einsum("ij,ij->j", pulls, pulls)
        best = int(gains.argmax())
        if gains[best] < 1e-8:
            break
        if best not in grams:
            if len(grams) == sizes[-1]:
                break
            if len(grams) in sizes:
                models.append(weights.copy())
            grams[best] = values[:, best] @ values / len(free)
            grams[best][best] += ridge
        step = _STEP * pulls[:, best] / grams[best][best]
        weights[:, best] += step
        pulls -= step[:, None] * grams[best]
    chosen = np.array(sorted(grams), dtype=np.intp)
    gram = np.reshape([grams[column][chosen] for column in chosen], (len(chosen),) * 2)
    paths = [model[:, chosen].T for model in models + [weights] * (len(sizes) - len(models))]
    paths.append(np.linalg.solve(gram + _REFIT_RIDGE * np.eye(len(chosen)), start[:, chosen].T))
    adjust = fixed.solver[: fixed.n_adjust] @ (targets - columns[:, chosen] @ np.array(paths))
    return chosen, np.concatenate([adjust, paths], axis=1)
