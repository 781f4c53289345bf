"""One Newton step for every sample of a tile, with the features' coefficients held fixed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Index
from ..blocks import Block
from .covariance import invert, outer_products, pack, times, traces, unpack
from .posterior import Posterior, Samples

# Newton's method can oscillate on a logistic loss from further than about 2 away.
_LARGEST_CHANGE = 2.0
# Wide enough for libraries that differ a thousandfold; it only keeps an empty cell's size finite.
_SIZE_PRIOR_VARIANCE = 4.0
# Among this many features, a sample's Hessian is nearly the complete one times its share of them.
_MANY_FEATURES = 1000
# With at least this share observed, a step with such a Hessian cannot overshoot twofold.
SEPARABLE_COVERAGE = 0.6


@dataclass(frozen=True)
class Fitted:
    """A modality's view of a tile after the step."""

    #: Design and active scores, per row.
    columns: Array
    #: Their posterior covariance: one matrix per row, or one for all rows.
    covariances: Array
    theta: Array
    #: The posterior variance of ``theta``; None for Gaussian data, whose derivatives do not depend on it.
    variance: Array | None


@dataclass(frozen=True)
class Step:
    samples: Samples
    fitted: list[Fitted]
    #: The posterior covariance of the scores and free sizes: one matrix per sample, or one for all.
    covariances: Array
    prior_precision: Array
    unknowns: Array
    #: The largest change of any unknown, in posterior standard deviations.
    change: float

    def divergence(self) -> float:
        """Return the Kullback-Leibler divergence from the prior, summed over samples."""
        n_samples, size = self.unknowns.shape
        moments = self.unknowns.T @ self.unknowns / n_samples + self.covariances.mean(axis=0)
        volume = np.linalg.slogdet(self.covariances)[1].mean() + np.linalg.slogdet(self.prior_precision)[1]
        return float(0.5 * n_samples * (np.sum(moments * self.prior_precision) - volume - size))


def derivatives(
    block: Block, posterior: Posterior, theta: Array, variance: Array | None = None
) -> tuple[Array, Array]:
    """Return residuals and weights, zero where missing and not yet multiplied by the precisions.

    Complete Gaussian data get a single row of weights, which stands for every row.
    """
    if block.likelihood.continuous:
        weights = np.ones((1, block.n_features), np.float32) if block.observed is None else block.observed
        return block.masked(block.values - theta), weights
    residuals, weights = block.likelihood.derivatives(block.values, theta, posterior.shape(block), variance)
    return block.masked(residuals), block.masked(weights)


def sample_step(
    blocks: Sequence[Block],
    posteriors: Sequence[Posterior],
    samples: Samples,
    score_precision: Array,
    *,
    move: bool = True,
    exact: bool = False,
) -> Step:
    """Update the scores and free size factors of the samples, or without ``move`` just their covariance.

    For Gaussian data, an ``exact`` step lands on the optimum; another may only come close.
    """
    n_factors = samples.scores.shape[1]
    free = [number for number, posterior in enumerate(posteriors) if posterior.free_size]
    unknowns = np.hstack([samples.scores, samples.log_sizes[:, free]])
    prior = np.eye(unknowns.shape[1]) / _SIZE_PRIOR_VARIANCE
    prior[:n_factors, :n_factors] = score_precision
    views = [
        _View(
            block,
            posterior,
            samples,
            number,
            n_factors + free.index(number) if number in free else None,
            exact,
        )
        for number, (block, posterior) in enumerate(zip(blocks, posteriors, strict=True))
    ]
    curved = [view for view in views if not view.block.likelihood.continuous]
    fixed = _with_information(prior[None], [view for view in views if view not in curved], len(samples))
    # Where theta is extreme, a logistic weight is mostly due to its uncertainty, which in turn depends on the
    # weights. So it gets a first guess, with the other unknowns held fixed. Counts have no such region.
    if logistic := [view for view in curved if not view.block.likelihood.has_size]:
        precisions = _with_information(fixed, curved, len(samples))
        for view in logistic:
            view.absorb(invert(view.own(precisions)))
    covariances = invert(_with_information(fixed, curved, len(samples)))
    gradient = -unknowns @ prior
    for view in views:
        view.absorb(view.own(covariances))
        gradient[np.ix_(view.block.rows, view.unknowns)] += view.gradient()
    step = _shortened(times(covariances, gradient), views) * move

    unknowns = unknowns + step
    log_sizes = samples.log_sizes.copy()
    log_sizes[:, free] = unknowns[:, n_factors:]
    samples = replace(samples, scores=unknowns[:, :n_factors], log_sizes=log_sizes)
    change = float(np.sqrt(np.max(step**2 / np.einsum("nkk->nk", covariances), initial=0)))
    return Step(samples, [view.fitted(samples) for view in views], covariances, prior, unknowns, change)


class _View:
    """One modality's terms in the step."""

    def __init__(
        self, block: Block, posterior: Posterior, samples: Samples, number: int, size: int | None, exact: bool
    ):
        self.block, self.posterior, self.number = block, posterior, number
        self.unknowns: Index = posterior.active if size is None else np.append(posterior.active, size)
        self.columns = samples.columns(block, posterior)
        self.theta = samples.theta(block, posterior, number)
        self.variance: Array | None = None
        self.coverage: Array | None = None
        if (
            not exact
            and posterior.separable
            and block.observed is not None
            and block.n_features > _MANY_FEATURES
        ):
            coverage = block.observed.mean(axis=1)
            if coverage.min() >= SEPARABLE_COVERAGE:
                self.coverage = coverage[:, None, None]
        self._differentiate()

    def _differentiate(self) -> None:
        self.residuals, weights = derivatives(self.block, self.posterior, self.theta, self.variance)
        precisions = self.posterior.precisions
        self.weights = weights * precisions if self.coverage is None else precisions[None]
        self.pooled = self._per_row(self.posterior.covariance.pooled(self.weights))

    def _per_row(self, matrices: Array) -> Array:
        return matrices if self.coverage is None else self.coverage * matrices

    def information(self) -> Array:
        posterior, n_active = self.posterior, len(self.posterior.active)
        if len(self.weights) == 1:
            directions = posterior.directions.astype(np.float64)
            information = self._per_row(((directions.T * self.weights) @ directions)[None])
        else:
            information = unpack(self.weights @ posterior.direction_products, len(self.unknowns))
        information[:, :n_active, :n_active] += self.pooled[:, posterior.n_effects :, posterior.n_effects :]
        return information

    def own(self, matrices: Array) -> Array:
        """Cut a stack of matrices down to this modality's rows and unknowns."""
        rows = self.block.rows if len(matrices) > 1 else np.zeros(1, dtype=np.intp)
        return matrices[np.ix_(rows, self.unknowns, self.unknowns)]

    def absorb(self, own: Array) -> None:
        """Take in the posterior covariance of this modality's unknowns."""
        posterior, block = self.posterior, self.block
        n_effects, n_active = posterior.n_effects, len(posterior.active)
        self.covariances = np.zeros((len(own), n_effects + n_active, n_effects + n_active))
        self.covariances[:, n_effects:, n_effects:] = own[:, :n_active, :n_active]
        if not block.likelihood.continuous:
            self.variance = posterior.covariance.spread(outer_products(self.columns) + pack(self.covariances))
            self.variance += traces(pack(own), posterior.direction_products, len(self.unknowns))
            np.maximum(self.variance, 0, out=self.variance)
            self._differentiate()

    def gradient(self) -> Array:
        posterior = self.posterior
        gradient = self.residuals @ (posterior.directions * posterior.precisions[:, None])
        # Uncertain loadings pull the scores towards zero.
        gradient[:, : len(posterior.active)] -= times(self.pooled, self.columns)[:, posterior.n_effects :]
        return gradient

    def fitted(self, samples: Samples) -> Fitted:
        theta = samples.theta(self.block, self.posterior, self.number)
        return Fitted(samples.columns(self.block, self.posterior), self.covariances, theta, self.variance)


def _with_information(precisions: Array, views: Sequence[_View], n_samples: int) -> Array:
    """Add what the modalities tell about each sample. One matrix stands for all while they are alike."""
    size = precisions.shape[-1]
    flat = precisions.reshape(len(precisions), size**2).copy()
    for view in views:
        if not len(view.block.rows):
            continue
        term, everywhere = view.information(), len(view.block.rows) == n_samples
        if len(flat) < n_samples and not (everywhere and len(term) == 1):
            flat = np.repeat(flat, n_samples, axis=0)
        rows = np.arange(len(flat)) if everywhere else view.block.rows
        entries = (view.unknowns[:, None] * size + view.unknowns).ravel()
        flat[np.ix_(rows, entries)] += term.reshape(len(term), len(entries))
    return flat.reshape(len(flat), size, size)


def _shortened(step: Array, views: Sequence[_View]) -> Array:
    """Shorten each sample's step until no ``theta`` of a loss that is not quadratic moves too far."""
    largest = np.full(len(step), _LARGEST_CHANGE)
    for view in views:
        if not view.block.likelihood.continuous:
            rows = view.block.rows
            changes = step[np.ix_(rows, view.unknowns)].astype(np.float32) @ view.posterior.directions.T
            largest[rows] = np.maximum(largest[rows], np.abs(changes, out=changes).max(axis=1))
    return step * (_LARGEST_CHANGE / largest)[:, None]
