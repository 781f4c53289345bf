"""Each modality as a Gaussian matrix with unit noise, so that one set of tests serves every likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Array, Index, single, strips
from ..data.blocks import Block
from ..data.design import Design
from ..data.regression import Regression
from ..spectrum import basis_of
from ..variational.sample_step import Term, expand
from ..variational.state import State, pick
from .subjects import Whitening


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
    def of(cls, term: Term, scores: Array, design: Design) -> "WorkingData":
        expansion, posterior, rows = term.expansion, term.posterior, term.block.rows
        by_feature = expansion.over_rows(np.ones((len(rows), 1), np.float32))[0] / len(rows) + TINY
        feature_scales = np.sqrt(by_feature * expansion.feature_precisions)
        by_row = expansion.over_features(feature_scales[None] ** -2)[:, 0] / len(feature_scales) + TINY
        row_scales = np.sqrt(by_row * expansion.row_precisions)[:, None]
        data = expansion.residuals
        signal = row_scales * pick(scores, rows, posterior.active)
        loadings = posterior.loadings.means * feature_scales
        depth = feature_scales / np.linalg.norm(feature_scales)
        by_feature = expansion.feature_precisions / feature_scales
        by_row = expansion.row_precisions[:, None] / row_scales
        for strip_rows in strips(data):
            strip = data[strip_rows]
            strip *= by_feature
            strip *= by_row[strip_rows]
            strip += signal[strip_rows] @ loadings
            if posterior.free_size:
                strip -= np.outer(strip @ depth, depth)
        regression, whitening = Regression((design.columns[rows] * row_scales).tocsr()), Whitening()
        if len(np.unique(design.subjects)) < len(design):
            whitening, data = Whitening.fitted(
                regression.residuals(data), design.subjects[rows], basis_of(regression.columns.toarray())
            )
            regression, data = Regression(whitening(regression.columns).tocsr()), whitening(data)
        width = len(feature_scales) - posterior.free_size
        return cls(
            rows, regression.residuals(data), row_scales, feature_scales, regression, max(width, 1), whitening
        )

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
        return single(columns.T) @ self.data


def working_data(state: State, blocks: Sequence[Block], design: Design) -> list[WorkingData]:
    terms = expand(blocks, state.posteriors, state.samples)
    return [WorkingData.of(term, state.samples.scores, design.within(n)) for n, term in enumerate(terms)]
