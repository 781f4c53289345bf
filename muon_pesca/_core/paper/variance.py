"""The variation explained ratios of the paper's section 3.3."""

import numpy as np

from ..arrays import Array
from ..data.blocks import Block
from .losses import Loss, linear_predictor
from .model import PaperModel


def sums_of_squares(
    block: Block, design: Array, model: PaperModel, previous: PaperModel, position: int
) -> tuple[float, float, Array]:
    """Return a block's variation around the offsets and covariates, and what all factors and each remove.

    For a likelihood other than the Gaussian, the working data H of equation 4 stand in for the data. The
    paper takes H at the ``previous`` iterate, which at convergence is the model itself. With missing
    entries, a factor's part can fall slightly below 0.
    """
    scores, loadings = model.scores[block.rows], model.loadings[position]
    theta = linear_predictor(block, design, previous, position)
    moved = block.masked(theta - linear_predictor(block, design, model, position))
    _, residual, rho = Loss(block).evaluate(theta)
    unexplained = residual.astype(np.float64) / rho + moved
    centred = unexplained + block.masked(scores @ loadings.T)
    observed = np.ones_like(centred) if block.observed is None else block.observed
    per_factor = np.sum(2 * scores * (centred @ loadings) - scores**2 * (observed @ loadings**2), axis=0)
    variation = np.sum(centred**2)
    return variation, variation - np.sum(unexplained**2), per_factor
