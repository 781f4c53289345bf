"""Which samples are independent: the folds of a regression, and the freedom of a test.

The design's columns use up freedom, a subject's samples go together, and so do neighbours in time or space.
The last are handled by a change of basis: a smooth series is a sum of a few *curves*, whose coefficients are
nearly independent, and a rough rest. So a *unit* is a subject's rough rows, or one curve's coefficient.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from ..arrays import TINY, Array, Index, Mask, as_dense, indicators
from ..spectrum import basis_of, leading, without
from .regression import Regression

_FOLDS = 5
_MOST_CURVES = 400
# The first two bands have this many curves, and each later one as many as all before it.
_FIRST_BAND = 3


class Independence:
    def __init__(self, regression: Regression, subjects: Index, smooth: Array | None = None) -> None:
        """``smooth`` is samples x waves, scaled so that their products are a kernel of medium length."""
        self.regression, self.n_rows = regression, len(subjects)
        self.subjects = np.unique(subjects, return_inverse=True)[1]
        self.n_subjects = int(self.subjects.max(initial=-1)) + 1
        #: Rows x curves, the smoothest first: orthonormal, and orthogonal to the design.
        self.curves = np.zeros((self.n_rows, 0))
        most = min((self.n_rows - self.regression.rank) // 2, _MOST_CURVES)
        if smooth is not None and most > 0:
            squares, curves = leading(self.regression.residuals(smooth.astype(np.float64)), most)
            self.curves = curves[:, squares > 1e-9 * np.sum(smooth**2)]
        self.n_curves = self.curves.shape[1]
        #: The unit of each row of :meth:`split`.
        self.units = np.append(self.subjects, self.n_subjects + np.arange(self.n_curves))

    def split(self, values: Array) -> Array:
        """Remove the design. Return the rough rest of the rows, and below it the curves' coefficients."""
        free = self.regression.residuals(values.astype(np.float64))
        return np.vstack([without(free, self.curves), self.curves.T @ free]) if self.n_curves else free

    def joined(self, split: Array) -> Array:
        rough, coefficients = split[: self.n_rows], split[self.n_rows :]
        return without(rough, self.curves) + self.curves @ coefficients if self.n_curves else split

    @cached_property
    def leverages(self) -> Array:
        """Per split row, the share of it that the design and the curves take."""
        return np.append(self.regression.leverages + np.sum(self.curves**2, axis=1), np.zeros(self.n_curves))

    def by_unit(self, split: Array) -> Array:
        """Sum split rows."""
        return self._members @ split

    @cached_property
    def freedom(self) -> float:
        """The number of units, less what the design uses up."""
        rough = self.n_subjects * (1 - self.leverages.sum() / max(self.n_rows, 1))
        return min(rough, self.n_subjects - 1) + self.n_curves

    def effective_freedom(self, first: Array, second: Array) -> Array:
        """Return, per column, the freedom of independent values that correlate as these do by chance.

        The split rows fall into strata: between subjects, within them, and bands of curves. With d dimensions
        and the shares f and g of the two columns' variances in each, it is ``1 / sum(f g / d)``
        (after Clifford, Richardson and Hémon 1989). Values that are independent get the whole freedom.
        """
        if self.n_subjects == self.n_rows and not self.n_curves:
            return np.full(first.shape[1], float(self.n_rows - self.regression.rank))
        (dimensions, f), (_, g) = self._strata(first), self._strata(second)
        chance = np.sum(f * g / np.maximum(dimensions, 1)[:, None], axis=0)
        return np.minimum(1 / np.maximum(chance, TINY), dimensions.sum())

    def headroom(self, split: Array) -> Array:
        """Return, per column, how many times its variance another series may well have.

        A band of d curves shows ``chi2(d) / d`` of its variance. This takes that at its tenth percentile.
        """
        dimensions, shares = (by_stratum[2:] for by_stratum in self._strata(split))
        return 1 + (dimensions / chdtri(dimensions, 0.9) - 1) @ shares

    def rough(self, split: Array) -> Array:
        return split * (np.arange(len(split)) < self.n_rows)[:, None]

    def folds(self, sizes: Array) -> Index:
        """Deal the units out. Single rows go by their ``sizes``, so that the order of the samples is moot."""
        return (self.units if self.n_subjects < self.n_rows else np.argsort(np.argsort(sizes))) % _FOLDS

    def drawn(self, share: float, kinds: Index, rng: np.random.Generator) -> Mask:
        """Mark the rows of a share of the subjects, drawn evenly over the ``kinds`` of their first rows."""
        order = rng.permutation(self.n_subjects)
        order = order[np.argsort(kinds[np.unique(self.subjects, return_index=True)[1]][order], kind="stable")]
        size = min(max(round(share * len(order)), 2), len(order))
        evenly = (np.arange(size) + rng.random()) * len(order) / size
        return np.isin(self.subjects, order[evenly.astype(np.intp)])

    def left_out(self, split: Array) -> Iterator[tuple[Mask, Array]]:
        """Yield each fold of subjects' rough rows, and the other rows less the design as they alone fit it.

        Nothing if every subject has one row, since leaving out a row needs no refit.
        """
        for out, basis in self._training:
            yield out, without(split[~out], basis)

    @cached_property
    def _training(self) -> list[tuple[Mask, Array]]:
        if self.n_subjects == self.n_rows:
            return []
        removed = np.hstack([as_dense(self.regression.columns), self.curves])
        removed = np.pad(removed, [(0, self.n_curves), (0, 0)])
        folds = np.where(self.units < self.n_subjects, self.units % (2 * _FOLDS), -1)
        return [(folds == fold, basis_of(removed[folds != fold])) for fold in range(folds.max() + 1)]

    @cached_property
    def _members(self) -> sparse.csr_array:
        return indicators(self.units, self.n_subjects + self.n_curves).T.tocsr()

    @cached_property
    def _means(self) -> sparse.csr_array:
        """Subjects x rows: the orthonormal directions of the subjects' means."""
        members = self._members[: self.n_subjects, : self.n_rows]
        return (members * members.sum(axis=1)[:, None] ** -0.5).tocsr()

    @cached_property
    def _between(self) -> float:
        """The dimensions that the design and the curves leave between subjects."""
        taken = self.regression.leverages_of(self._means @ self.regression.columns).sum()
        return float(self.n_subjects - taken - np.sum((self._means @ self.curves) ** 2))

    def _strata(self, split: Array) -> tuple[Array, Array]:
        """Return the strata's dimensions, and strata x columns: the shares of the variance."""
        rough, edges = split[: self.n_rows], _FIRST_BAND * 2 ** np.arange(8)
        bands = [band for band in np.split(split[self.n_rows :], edges) if len(band)]
        between, whole, *others = (
            np.sum(stratum**2, axis=0) for stratum in (self._means @ rough, rough, *bands)
        )
        dimensions = [self._between, self.n_rows - self.leverages.sum() - self._between, *map(len, bands)]
        squares = np.array([between, np.maximum(whole - between, 0), *others])
        return np.array(dimensions), squares / np.maximum(squares.sum(axis=0), 1e-300)
