"""Each modality as a Gaussian matrix with unit noise, so that one set of tests serves every likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, Index, as_dense, single, strips
from ..data.blocks import Block
from ..data.design import Design
from ..data.regression import Regression
from ..spectrum import EXACT_UP_TO, basis_of, without
from ..threads import in_parallel
from ..tiles import by_tile, over_rows, summed
from ..variational.state import Posterior, SampleState, State, pick
from .subjects import Whitening

# A direction that holds less of a column's length is rounding error.
_LEAST_NEW = 1e-5


class _Products:
    """Most moves only turn the scores, whose products with tall data then follow from earlier ones."""

    def __init__(self, data: Array) -> None:
        self._data, self._basis, self._products = data, np.zeros((len(data), 0)), data[:0]

    def __call__(self, columns: Array) -> Array:
        new = without(columns / (np.linalg.norm(columns, axis=0) + TINY).astype(np.float64), self._basis)
        squares, axes = np.linalg.eigh(new.T @ new)
        if (kept := squares > _LEAST_NEW**2).any():
            new = basis_of(without(new @ axes[:, kept], self._basis))
            self._basis = np.hstack([self._basis, new])
            self._products = np.vstack([self._products, over_rows(new, self._data)])
        return single(columns.T @ self._basis) @ self._products


@dataclass(frozen=True)
class WorkingData:
    """What the factors explain plus a Newton step's residual, with each weight a row's times a feature's."""

    rows: Index
    #: Rows x features, without what the design and free size factors explain.
    data: Array
    #: The roots of the rows' and of the features' weights.
    row_scales: Array
    feature_scales: Array
    #: On the weighted design.
    regression: Regression
    #: The dimensions of feature space that the data span.
    width: int
    whitening: Whitening = Whitening()

    @classmethod
    def of(
        cls, block: Block, posterior: Posterior, samples: SampleState, number: int, design: Design
    ) -> "WorkingData":
        """``number`` is the modality's place among all."""
        rows, data = block.rows, np.empty_like(block.values)
        precisions = posterior.noise.precisions

        def expand(tile: slice) -> tuple[Array, Array]:
            theta = posterior.theta(part := block[tile], samples, number)
            expansion = posterior.noise.expand(
                part, theta, samples.noise[part.rows, number], scored=False, adapt=False
            )
            np.multiply(expansion.residuals, expansion.row_precisions[:, None], out=data[tile])
            by_row = expansion.over_features(1 / (posterior.information[None] + TINY))[:, 0]
            ones = np.ones((len(by_row), 1), np.float32)
            return by_row * expansion.row_precisions, expansion.over_rows(ones)[0]

        by_row, by_feature = zip(*by_tile(expand, data), strict=True)
        feature_scales = np.sqrt((sum(by_feature) / len(rows) + TINY) * precisions)
        row_scales = np.concatenate(by_row)[:, None] + TINY
        row_scales = np.sqrt(row_scales / row_scales.mean())
        signal = row_scales * pick(samples.scores, rows, posterior.active)
        depth = posterior.free_size * feature_scales / np.linalg.norm(feature_scales)
        loadings = posterior.loadings.means * feature_scales
        loadings = np.vstack([loadings - np.outer(loadings @ depth, depth), -depth])

        def scale(tile: slice) -> None:
            part = data[tile]
            part *= precisions / feature_scales
            part *= 1 / row_scales[tile]
            part += np.column_stack([signal[tile], part @ depth]) @ loadings

        by_tile(scale, data)
        columns = design.regression(np.ones(len(design), dtype=bool)).columns[rows]
        regression, whitening = Regression(columns * row_scales), Whitening()
        if len(np.unique(design.subjects)) < len(design):
            whitening, data = Whitening.fitted(
                regression.residuals(data), design.subjects[rows], basis_of(as_dense(regression.columns))
            )
            regression, data = Regression(whitening(regression.columns)), whitening(data)
        regression.remove_from(data)
        width = max(len(feature_scales) - posterior.free_size, 1)
        return cls(rows, data, row_scales, feature_scales, regression, width, whitening)

    @property
    def freedom(self) -> int:
        """The dimensions of sample space that the data span."""
        return len(self.rows) - self.regression.rank

    def weighted(self, scores: Array) -> Array:
        """Return the scores as they meet the data: on these rows, weighted, and without the design."""
        return self.regression.residuals(self.scaled(scores))

    def scaled(self, scores: Array) -> Array:
        return self.whitening(self.row_scales * scores[self.rows])

    def unscaled(self, vectors: Array) -> Array:
        """Return scores on these rows, from vectors in the space of the data."""
        return self.whitening.inverse()(vectors) / self.row_scales

    def products(self, columns: Array) -> Array:
        """Return ``columns.T @ data``."""
        return self._seen(columns) if len(self.rows) > EXACT_UP_TO else over_rows(columns, self.data)

    def narrow_products(self, columns: Array) -> Array:
        """Return ``columns.T @ narrow``."""
        return self.products(columns) if self.narrow is self.data else over_rows(columns, self.narrow)

    @cached_property
    def narrow(self) -> Array:
        """A matrix whose rows have the same products: a square one if the data are wide, else the data."""
        n_rows, n_features = self.data.shape
        if n_rows > min(EXACT_UP_TO, n_features // 2):
            return self.data
        parts = (self.data[:, columns].astype(np.float64) for columns in strips(self.data.T))
        gram = sum((part @ part.T for part in parts), np.zeros((n_rows, n_rows)))
        return single(np.linalg.cholesky(gram + (TINY * np.trace(gram) + TINY**2) * np.eye(n_rows)))

    @cached_property
    def feature_squares(self) -> Array:
        return summed(lambda rows: np.einsum("ij,ij->j", self.data[rows], self.data[rows]), self.data)

    @cached_property
    def _seen(self) -> _Products:
        return _Products(self.data)


def working_data(state: State, blocks: Sequence[Block], design: Design) -> list[WorkingData]:
    def of(number: int) -> WorkingData:
        posterior = state.posteriors[number]
        return WorkingData.of(blocks[number], posterior, state.samples, number, design.within(number))

    return list(in_parallel(of, range(len(blocks))))
