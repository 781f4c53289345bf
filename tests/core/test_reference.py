"""Agreement with 25 iterations of RpESCA, the authors' package, on six simulated problems."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from muon_pesca._core.data.blocks import Block
from muon_pesca._core.likelihoods import LIKELIHOODS
from muon_pesca._core.paper.model import PaperModel
from muon_pesca._core.paper.penalties import make_penalty
from muon_pesca._core.paper.solver import Solver
from muon_pesca._core.paper.variance import sums_of_squares

FOLDER = Path(__file__).parents[1] / "data" / "reference"


@pytest.mark.parametrize(
    "name", ["gaussian_gdp", "binary_gdp", "poisson_gdp", "mixed_gdp", "mixed_lq", "mixed_lasso"]
)
def test_agrees_with_the_authors_package(name):
    case = dict(np.load(FOLDER / f"{name}.npz"))
    edges = np.cumsum(case["n_features"])[:-1]
    blocks = []
    for x, likelihood, dispersion in zip(
        np.split(case["x"], edges, axis=1), case["likelihoods"], case["dispersion"], strict=True
    ):
        rows = np.flatnonzero(~np.isnan(x).all(axis=1))
        observed = 1.0 - np.isnan(x[rows])
        blocks.append(
            Block(LIKELIHOODS[likelihood], rows, np.nan_to_num(x[rows]), observed, dispersion=dispersion)
        )
    design = np.ones((len(case["x"]), 1))
    start = PaperModel(
        case["start_scores"],
        np.split(case["start_loadings"], edges),
        np.split(case["start_offsets"][:, None], edges),
    )
    penalty = make_penalty(str(case["penalty"]), float(case["penalty_shape"]))

    solver = Solver(blocks, design, penalty)
    previous = solver.solve(start, case["penalty_strength"], tol=0, max_iter=24).model
    model, objective, _ = solver.solve(start, case["penalty_strength"], tol=0, max_iter=25)

    close = {"rtol": 0, "atol": 1e-8}
    # Their loss is equation 2's, and ours half the deviance. For Gaussian data ours holds the data's squares.
    zero = [
        b.likelihood.loss(b.values, 0 * b.values) - b.likelihood.loss(0 * b.values, 0 * b.values)
        for b in blocks
    ]
    least = [
        b.masked(b.likelihood.least_loss(b.values) - squares) for b, squares in zip(blocks, zero, strict=True)
    ]
    constant = sum(loss.sum() / b.dispersion for b, loss in zip(blocks, least, strict=True))
    assert_allclose(objective + constant, case["objective"], rtol=1e-9)
    theta = np.vstack(model.effects).T + model.scores @ np.vstack(model.loadings).T
    assert_allclose(theta, case["theta"], **close)
    alive = case["group_norms"].any(axis=0)
    assert_allclose(model.group_norms.T, case["group_norms"][:, alive], **close)
    sums = [
        np.hstack(sums_of_squares(block, design, model, previous, n)) / block.dispersion
        for n, block in enumerate(blocks)
    ]
    # The last row is for all modalities side by side.
    sums = np.vstack([sums, np.sum(sums, axis=0)])
    assert_allclose(100 * sums[:, 1] / sums[:, 0], case["variance_total"], **close)
    per_factor = sums[:, 2:] / sums[:, :1]
    assert_allclose(100 * per_factor, case["variance_per_factor"][:, alive], **close)
