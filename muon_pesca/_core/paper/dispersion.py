"""The noise variance of a Gaussian block, from the residuals of a PCA (the paper's supplement)."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..data.blocks import Block
from ..spectrum import leading
from .holdout import hold_out
from .model import PaperModel
from .solver import Solver
from .starts import start_model

# Of the total variance. Data without noise would otherwise be scaled beyond single precision.
_FLOOR = 1e-4

# The paper averages three splits. Where they disagree, an unlucky one would move the result by percents.
_REPEATS = 3
_EXTRA_REPEATS = 9
_LARGEST_RANK = 50
# The held-out error is bumpy in the rank, so look this far past its least.
_PATIENCE = 3
_TOL = 1e-5
_MAX_ITER = 100

# The spectrum costs the cube of the shorter side, and this many rows fix a variance to a few percent.
_SHORT_SIDE = 256
_MOST_FILLS = 5
_FILL_TOL = 0.02


def paper_dispersion(block: Block, rng: np.random.Generator) -> float:
    """Estimate the dispersion as the paper does, with the PCA's rank chosen on held-out entries."""
    n_rows, n_observed = len(block.rows), block.counts(axis=0).sum()
    block = replace(block, rows=np.arange(n_rows), dispersion=1.0)
    design = np.ones((n_rows, 1))
    per_rank = n_rows + block.n_features
    # Leave a tenth of the entries to the holdout and as many again to estimate the noise from.
    largest = min(_LARGEST_RANK, int(0.8 * n_observed / per_rank))
    ranks = [_validated_rank(block, design, largest, rng) for _ in range(_REPEATS)]
    if len(set(ranks)) > 1:
        ranks += [_validated_rank(block, design, largest, rng) for _ in range(_EXTRA_REPEATS)]
    start, solver = start_model([block], design, max(ranks), rng), Solver([block], design, accelerated=True)
    estimates = {}
    for rank in set(ranks):
        half_squares = solver.solve(_truncate(start, rank), tol=_TOL, max_iter=_MAX_ITER).objective[-1]
        estimates[rank] = 2 * half_squares / max(n_observed - per_rank * rank, 1)
    return _floored(float(np.mean([estimates[rank] for rank in ranks])), block)


def quick_dispersion(block: Block) -> float:
    """Estimate the dispersion without a holdout, with the PCA's rank read from the spectrum."""
    rows = np.arange(len(block.rows))
    if min(block.values.shape) > _SHORT_SIDE:
        rows = np.linspace(0, len(rows) - 1, _SHORT_SIDE).astype(np.intp)
    values = block.values[rows].astype(np.float64)
    missing = np.zeros(values.shape, dtype=bool) if block.observed is None else block.observed[rows] == 0
    counts = len(rows) - missing.sum(axis=0)
    # Each feature's mean takes one degree of freedom.
    freedom = int(np.maximum(counts - 1, 0).sum())
    if missing.any():
        np.copyto(values, values.sum(axis=0) / np.maximum(counts, 1), where=missing)
    estimate = np.inf
    for _ in range(_MOST_FILLS):
        values -= values.mean(axis=0)
        fitted, left = _above_noise(values, freedom)
        residual = values - fitted
        residual[missing] = 0
        previous, estimate = estimate, float(np.vdot(residual, residual)) / max(left, 1)
        if not missing.any() or abs(previous - estimate) <= _FILL_TOL * estimate:
            break
        np.copyto(values, fitted, where=missing)
    return _floored(estimate if freedom else np.inf, block)


def _validated_rank(block: Block, design: Array, largest: int, rng: np.random.Generator) -> int:
    """Return the rank that best predicts the held-out entries of one split."""
    holdout = hold_out(block, rng)
    start = start_model([holdout.training], design, largest, rng)
    solver = Solver([holdout.training], design, accelerated=True)
    errors = []
    for rank in range(start.scores.shape[1] + 1):
        model = solver.solve(_truncate(start, rank), tol=_TOL, max_iter=_MAX_ITER).model
        errors.append(holdout.deviance(model, 0, design))
        if rank - np.argmin(errors) >= _PATIENCE:
            break
    return int(np.argmin(errors))


def _truncate(model: PaperModel, rank: int) -> PaperModel:
    return PaperModel(model.scores[:, :rank], [model.loadings[0][:, :rank]], model.effects)


def _above_noise(centred: Array, freedom: int) -> tuple[Array, int]:
    """Return the part that stands above the noise, and what it leaves of the degrees of freedom."""
    is_wide = centred.shape[0] <= centred.shape[1]
    wide = centred if is_wide else centred.T
    squares, vectors = leading(wide, len(wide))
    short, long = sorted((max(centred.shape[0] - 1, 1), centred.shape[1]))
    ranks = np.arange(1, short // 2 + 1)
    left = freedom - ranks * (short + long - ranks)
    noise = (squares.sum() - np.cumsum(squares)[ranks - 1]) / ((short - ranks) * (long - ranks))
    # The cut with the least squared error (Gavish and Donoho 2014), which a holdout also aims at.
    aspect = short / long
    cut = 2 * (aspect + 1) + 8 * aspect / (aspect + 1 + np.sqrt(aspect**2 + 14 * aspect + 1))
    rank = int(ranks[(squares[ranks - 1] > cut * long * noise) & (4 * left >= freedom)].max(initial=0))
    fitted = vectors[:, :rank] @ (vectors[:, :rank].T @ wide)
    return fitted if is_wide else fitted.T, int(left[rank - 1]) if rank else freedom


def _floored(estimate: float, block: Block) -> float:
    """Keep the estimate between the floor and the block's whole variance."""
    freedom = max(np.maximum(block.counts(axis=0) - 1, 0).sum(), 1)
    total = float(np.vecdot(block.values, block.values).sum(dtype=np.float64) / freedom) or 1.0
    return float(np.clip(estimate, _FLOOR * total, total))
