"""One pass over a block: its loss, and what a majorisation step needs (equation 4)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array
from ..data.blocks import Block
from ..data.source import cut_rows
from .model import PaperModel

# Entries per slice: the temporaries of an element-wise formula then stay in the processor's cache.
_SLICE_ENTRIES = 1 << 16


def cast(block: Block, dtype: DTypeLike) -> Block:
    observed = None if block.observed is None else block.observed.astype(dtype, copy=False)
    shape = block.shape.astype(dtype, copy=False) if isinstance(block.shape, np.ndarray) else block.shape
    return replace(block, values=block.values.astype(dtype, copy=False), observed=observed, shape=shape)


def linear_predictor(block: Block, design: Array, model: PaperModel, position: int) -> Array:
    """Return the ``theta`` of a block, which is the model's modality at ``position``."""
    columns = np.hstack([design, model.scores])[block.rows]
    return block.theta(columns, np.hstack([model.effects[position], model.loadings[position]]))


class Evaluation(NamedTuple):
    #: Half the deviance over the dispersion: equation 2's loss, with the constant that makes its least 0.
    loss: float
    #: ``W * (X - b'(theta))``.
    residual: Array
    #: The paper's rho.
    curvature: float


class Loss:
    """The loss of one block as a function of its linear predictor."""

    def __init__(self, block: Block) -> None:
        self.block = block
        height = max(_SLICE_ENTRIES // block.n_features, 1)
        self._slices = [slice(top, top + height) for top in range(0, len(block.rows), height)]
        self._least = 0.0
        for rows in [] if block.family.identity_link else self._slices:
            self._least += self._total(
                block.family.least_loss(block.values[rows], cut_rows(block.shape, rows)), rows
            )

    def evaluate(self, theta: Array) -> Evaluation:
        """Evaluate at ``theta``, whose memory becomes the residual's."""
        block, likelihood = self.block, self.block.family
        if likelihood.identity_link:
            return self._squares(theta)
        curvature = likelihood.curvature_bound(block.values, theta, block.shape)
        loss = -self._least
        for rows in self._slices:
            values, part = block.values[rows], theta[rows]
            loss += self._total(likelihood.loss(values, part, cut_rows(block.shape, rows)), rows)
            part[:] = likelihood.residual(values, part, cut_rows(block.shape, rows))
            if block.observed is not None:
                part *= block.observed[rows]
        return Evaluation(loss / block.dispersion, theta, curvature)

    def _squares(self, theta: Array) -> Evaluation:
        """A Gaussian loss is half the squared residuals, which needs no temporary array."""
        block = self.block
        residual = block.masked(np.subtract(block.values, theta, out=theta))
        squares = float(np.vecdot(residual, residual).sum(dtype=np.float64))
        return Evaluation(0.5 * squares / block.dispersion, residual, 1.0)

    def _total(self, entries: Array, rows: slice) -> float:
        observed = self.block.observed
        by_row = entries.sum(axis=1) if observed is None else np.vecdot(entries, observed[rows])
        return float(by_row.sum(dtype=np.float64))
