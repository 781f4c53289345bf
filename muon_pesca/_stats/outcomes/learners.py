"""Two regressions on many columns: one in which all count a little, and one in which a few count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._core.arrays import TINY, Array, Index, Mask, single

# The prior on each variance is worth this many observations, and gives the columns this share together.
_PRIOR_COUNT, _PRIOR_SHARE = 3.0, 0.2
_MOST_ROUNDS, _SETTLED = 30, 0.03
# The variances are estimated from at most this many samples.
_MOST_FOR_VARIANCES = 400
_REFIT_RIDGE = 0.1
_SCREENED, _STEP, _STEPS_PER_COLUMN = 600, 0.15, 30


@dataclass(frozen=True)
class Columns:
    """Samples x the columns of named blocks, centred and scaled."""

    values: Array
    blocks: Mapping[str, slice]
    #: Each column's share of its block's prior variance.
    relevance: Array
    #: The sparse regression chooses among so many of the first columns.
    n_eligible: int

    @classmethod
    def of(
        cls,
        eligible: Mapping[str, Array],
        dense_only: Mapping[str, Array] | None = None,
        relevance: Mapping[str, Array] | None = None,
    ) -> Self:
        blocks = {**eligible, **(dense_only or {})}
        edges = np.cumsum([0, *(block.shape[1] for block in blocks.values())])
        shares = [
            (relevance or {}).get(name, block.any(axis=0).astype(float)) for name, block in blocks.items()
        ]
        return cls(
            np.hstack(list(blocks.values()), dtype=np.float32),
            {name: slice(*edges[place : place + 2]) for place, name in enumerate(blocks)},
            np.concatenate([share / max(share.sum(), TINY) for share in shares]),
            int(edges[len(eligible)]),
        )

    @cached_property
    def kernels(self) -> Array:
        """Blocks x samples x samples."""
        scaled = (
            self.values[:, block] * single(np.sqrt(self.relevance[block])) for block in self.blocks.values()
        )
        return np.array([block @ block.T for block in scaled])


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
    variances, noise = _variances(kernels[:, few, few].astype(float), background[few, few], targets[few])
    signal = np.tensordot(variances, kernels, 1)
    inverse = _inverse(signal + background + noise * np.eye(len(targets)))
    duals, adjust = inverse @ targets, fixed.adjust
    left_out = np.empty_like(targets)
    for fold in np.unique(folds):
        out = folds == fold
        without = duals - inverse[:, out] @ np.linalg.solve(inverse[np.ix_(out, out)], duals[out])
        left_out[out] = signal[out] @ without + adjust[out] @ (adjust.T @ without)
    prior = columns.relevance * np.repeat(
        variances, [block.stop - block.start for block in columns.blocks.values()]
    )
    return np.vstack([adjust.T @ duals, prior[:, None] * _products(columns.values, rows, duals)]), left_out


def _variances(kernels: Array, background: Array, targets: Array) -> tuple[Array, float]:
    """Maximise the marginal likelihood, with a prior of m observations at v0.

    Each round sets a variance v to ``(v² a'K a + m v0) / (v tr(inv(C) K) + m)``.
    """
    kernels = np.concatenate([kernels, np.eye(len(targets))[None]]).reshape(len(kernels) + 1, -1)
    usual = np.append(np.full(len(kernels) - 1, _PRIOR_SHARE / (len(kernels) - 1)), 1 - _PRIOR_SHARE)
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


def _products(columns: Array, rows: Mask, values: Array) -> Array:
    """Return ``columns[rows].T @ values``, without a copy of the columns."""
    padded = np.zeros((len(rows), values.shape[1]), np.float32)
    padded[rows] = values
    return (padded.T @ columns).T


def sparse(
    columns: Columns, fixed: Fixed, rows: Mask, targets: Array, sizes: Sequence[int], ridge: float
) -> tuple[Index, Array]:
    """Follow the elastic net's path in small steps, each on the column that best predicts what is left.

    All targets share their columns. Returns the chosen ones, and their weights at each of the ``sizes`` and
    then refitted: models x (the columns to adjust for, and the chosen ones) x targets.
    """
    fixed = fixed[rows]
    free = fixed.residuals(targets)
    pulls = np.abs(_products(columns.values[:, : columns.n_eligible], rows, free))
    n_screened = min(max(_SCREENED // max(targets.shape[1] - 1, 1), 2 * sizes[-1]), len(pulls))
    screened = np.unique(np.argpartition(-pulls, n_screened - 1, axis=0)[:n_screened])
    values = fixed.residuals(columns.values.take(screened, axis=1)[rows])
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
    chosen = np.array(list(grams), dtype=np.intp)
    gram = np.reshape([row[chosen] for row in grams.values()], (len(chosen),) * 2)
    paths = [model[:, chosen].T for model in models + [weights] * (len(sizes) - len(models))]
    paths.append(np.linalg.solve(gram + _REFIT_RIDGE * np.eye(len(chosen)), start[:, chosen].T))
    taken = columns.values.take(screened[chosen], axis=1)[rows]
    adjust = fixed.solver[: fixed.n_adjust] @ (targets - taken @ np.array(paths))
    return screened[chosen], np.concatenate([adjust, paths], axis=1)
