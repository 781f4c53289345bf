"""Where the solver starts: component analysis of the residuals of the model without factors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..data.blocks import Block
from ..parts import spread
from ..spectrum import leading
from .constraint import Constraint
from .losses import Loss
from .model import PaperModel

# Up to here, an exact SVD is no slower than iterating.
_FEW_SAMPLES = 400
# Beyond that, power steps first narrow the space that the SVD sees (Halko, Martinsson and Tropp 2011).
_OVERSAMPLING = 10
_POWER_STEPS = 3
# Random scores explain nothing, and a threshold would remove them all before they had moved.
_RANDOM_STEPS = 5
_MOST_HALVINGS = 20


class _Whitened(NamedTuple):
    """A block's residuals from its offsets, scaled so that their noise has about unit variance."""

    block: Block
    offsets: Array
    residual: Array
    #: Per feature: turns a regression coefficient of ``residual`` into a Newton step for ``theta``.
    unit: Array


def start_model(
    blocks: Sequence[Block],
    design: Array,
    n_factors: int,
    rng: np.random.Generator,
    *,
    init: str = "svd",
    structure: Mask | None = None,
    exact: bool = False,
) -> PaperModel:
    """Return a start. On complete Gaussian blocks, "svd" is the SVD of the weighted, joined blocks.

    With many samples that SVD is approximate, unless ``exact``. A ``structure`` sets the number of factors.
    """
    constraint = Constraint(design)
    n_factors = min(n_factors, constraint.most_factors) if structure is None else len(structure)
    parts = [_whiten(block) for block in blocks]
    if n_factors == 0:
        scores = np.zeros((len(design), 0))
    elif init == "random":
        scores = _iterate(parts, constraint, n_factors, _RANDOM_STEPS, rng)
    else:
        scores = constraint.nearest(_leading(parts, constraint, n_factors, exact, rng))
    if structure is not None and n_factors:
        scores = scores @ _pattern_rotation(_grams(parts, scores), structure)

    loadings, effects = [], []
    for position, part in enumerate(parts):
        allowed = scores if structure is None else scores * structure[:, position]
        step = _newton_step(part, np.hstack([design, allowed]), np.hstack([constraint.inverse.T, allowed]))
        step[:, 0] += part.offsets
        effects.append(step[:, : design.shape[1]])
        loadings.append(step[:, design.shape[1] :])
    return PaperModel(scores, loadings, effects)


def _whiten(block: Block) -> _Whitened:
    likelihood, dtype = block.family, block.values.dtype
    offsets = block.null_offsets()
    theta = block.null_theta(offsets)
    weights = block.masked(likelihood.information(theta, block.shape)).sum(axis=0, dtype=np.float64)
    # Rare features would otherwise be blown up until each had a factor of its own.
    weights = np.maximum(weights, max(weights.mean(), 1e-12)) / len(block.rows)
    residual = block.masked(likelihood.residual(block.values, theta, block.shape))
    residual *= (1 / np.sqrt(weights * block.dispersion)).astype(dtype)
    return _Whitened(block, offsets, residual, np.sqrt(block.dispersion / weights))


def _project(part: _Whitened, columns: Array) -> Array:
    """Return columns x features: the products of per-sample ``columns`` with the residuals."""
    return columns[part.block.rows].T.astype(part.residual.dtype) @ part.residual


def _grams(parts: list[_Whitened], scores: Array) -> Array:
    projections = (_project(part, scores).astype(np.float64) for part in parts)
    return np.array([projection @ projection.T for projection in projections])


def _power(parts: list[_Whitened], constraint: Constraint, scores: Array) -> Array:
    """Multiply by the samples' Gram matrix without forming it."""
    scores = constraint.remove(scores)
    result = np.zeros_like(scores)
    for part in parts:
        result[part.block.rows] += part.residual @ _project(part, scores).T
    return constraint.remove(result)


def _iterate(
    parts: list[_Whitened], constraint: Constraint, width: int, steps: int, rng: np.random.Generator
) -> Array:
    scores = rng.standard_normal((len(constraint.design), width))
    for _ in range(steps):
        scores = constraint.nearest(_power(parts, constraint, scores))
    return scores


def _leading(
    parts: list[_Whitened], constraint: Constraint, n_factors: int, exact: bool, rng: np.random.Generator
) -> Array:
    """Return the leading left singular vectors of the joined residuals, the strongest first."""
    n_samples = len(constraint.design)
    if exact or n_samples <= max(_FEW_SAMPLES, 2 * n_factors):
        joined = np.hstack([spread(part.residual, part.block.rows, n_samples) for part in parts])
        return leading(constraint.remove(joined), n_factors, depth=None)[1]
    span = _iterate(
        parts, constraint, min(n_factors + _OVERSAMPLING, constraint.most_factors), _POWER_STEPS, rng
    )
    return span @ leading(np.hstack([_project(part, span) for part in parts]), n_factors)[1]


def _pattern_rotation(grams: Array, structure: Mask) -> Array:
    """Give each pattern the directions whose variance lies most purely in its modalities.

    Narrow patterns choose first, since their directions would suit a wider one just as well.
    """
    from scipy import linalg

    n_factors = len(structure)
    total = grams.sum(axis=0)
    total += (1e-10 * np.trace(total) + 1e-100) * np.eye(n_factors)
    rotation, left = np.zeros((n_factors, n_factors)), np.eye(n_factors)
    for pattern in sorted(np.unique(structure, axis=0), key=np.count_nonzero):
        members = np.flatnonzero((structure == pattern).all(axis=1))
        purest = linalg.eigh(left.T @ grams[pattern].sum(axis=0) @ left, left.T @ total @ left)[1][:, ::-1]
        left = left @ np.linalg.qr(purest)[0]
        rotation[:, members], left = left[:, : len(members)], left[:, len(members) :]
    return rotation


def _newton_step(part: _Whitened, columns: Array, regressors: Array) -> Array:
    """Return features x columns of coefficients, halved for as long as that lowers the loss."""
    block = part.block
    step = _project(part, regressors).T * part.unit[:, None]
    loss, least = Loss(block), np.inf
    for _ in range(_MOST_HALVINGS):
        theta = block.theta(columns[block.rows], step)
        theta += part.offsets.astype(theta.dtype)
        value = loss.evaluate(theta).loss
        if value >= least:
            return 2 * step
        step, least = step / 2, value
    return step
