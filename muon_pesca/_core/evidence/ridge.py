"""Ridge regression of many targets on the components of some modalities, with left-out predictions.

Each target averages over a grid of penalties, by how well each predicts it in samples that were left out.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arrays import TINY, Array, Index, Mask, single
from ..data.design import Design

# In units of the predictors' mean sum of squares per sample. The last stands for no prediction at all.
_PENALTIES = (1e-2, 0.1, 0.4, 1.5, 6.0, 25.0, 100.0, 1e4)

#: By the rows that were fitted: each fold, and the principal axes of the targets in the other folds.
Axes: TypeAlias = dict[bytes, list[tuple[Mask, Array]]]


class Ridge(NamedTuple):
    #: Per source, its components x targets.
    weights: list[Array]
    #: Rows x targets, each predicted without its own unit.
    left_out: Array
    #: Per target, the rows' mean leverage.
    leverage: Array


def ridge(
    sources: Sequence[Array],
    targets: Array,
    design: Design,
    rows: Mask,
    *,
    trust: Array | None = None,
    axes: Axes | None = None,
) -> Ridge:
    """Fit some ``rows`` of the targets, beside the design. A source is zero where a sample lacks it.

    ``trust`` is each source's share of the prior variance, however wide it is; by default they are equal.
    ``axes`` says that the targets are principal components, in their order. Give one dict, at first empty, to
    all regressions of the same targets.
    """
    sources, edges = [source[rows] for source in sources], np.cumsum([s.shape[1] for s in sources])[:-1]
    predictors, units = np.hstack(sources), design.independence(rows)
    if units.n_subjects < 3 or not targets.size:
        none = np.zeros((predictors.shape[1], targets.shape[1]))
        return Ridge(np.split(none, edges), 0.0 * targets[rows], np.zeros(targets.shape[1]))
    predictors, targets = units.split(predictors), units.split(targets[rows])
    sizes = np.array([np.sum(s**2) / max(s.any(axis=1).sum(), 1) for s in sources])
    by = np.sqrt((1 if trust is None else trust / trust.max()) / np.maximum(sizes, TINY))
    by = np.repeat(by, [source.shape[1] for source in sources])
    predictors *= by
    vectors, coordinates, leverages = _path(predictors, targets)
    predictions = _predicted(predictors @ vectors, coordinates)
    inflation = leverages / np.maximum(1 - leverages - units.leverages[:, None], TINY**0.5)
    predictions += single(inflation[..., None]) * (predictions - single(targets[:, None]))
    for out, training in units.left_out(predictors):
        refit = _path(training, targets[~out])
        predictions[out] = _predicted(predictors[out] @ refit.vectors, refit.coordinates)
    pools, turns = np.arange(targets.shape[1]), []
    if axes is not None:
        if (key := rows.tobytes() + design.kept.tobytes()) not in axes:
            axes[key] = list(_turns(targets, units.folds(np.sum(targets**2, axis=1))))
        # A penalty for each component would follow the noise: 3 share one, then the next 12, and the rest.
        pools, turns = np.log2(pools + 1).astype(np.intp) // 2, axes[key]
    for out, turn in turns:
        predictions[out], targets[out] = np.tensordot(predictions[out], turn, 1), targets[out] @ turn
    squares = np.square(predictions - single(targets[:, None]))
    squares = np.tensordot(squares, np.eye(pools.max() + 1, dtype=np.float32)[pools], 1)
    squares = units.by_unit(squares.reshape(len(squares), -1)).reshape(-1, *squares.shape[1:])
    total = squares.sum(axis=0, dtype=np.float64)
    shares = _plausibility(total, len(squares))[:, pools]
    weights = by[:, None] * (vectors @ np.einsum("gt,vgt->vt", shares, coordinates))
    # A unit has no part in choosing its penalties, nor has its mirror image, as in a matched pair.
    squares *= len(squares) / (units.freedom + 1)
    by_unit = _plausibility(np.maximum(total.astype(np.float32) - squares, 0), len(squares))
    predicted = np.einsum("ngt,ngt->nt", by_unit[units.units][..., pools], predictions).astype(np.float64)
    for out, turn in turns:
        predicted[out] = predicted[out] @ turn.T
    return Ridge(np.split(weights, edges), units.joined(predicted), leverages.mean(axis=0) @ shares)


def _turns(targets: Array, folds: Index) -> Iterator[tuple[Mask, Array]]:
    """Yield each fold, and the principal axes of the other folds.

    Leading components lean towards the noise of the samples that they came from, so in those samples they
    look easier to predict than they are.
    """
    for fold in np.unique(folds):
        training = targets[folds != fold]
        yield folds == fold, single(np.linalg.eigh(training.T @ training)[1][:, ::-1])


class _Path(NamedTuple):
    #: Predictors x directions, and directions x penalties x targets. The weights are their product.
    vectors: Array
    coordinates: Array
    #: Rows x penalties.
    leverages: Array


def _path(predictors: Array, targets: Array) -> _Path:
    """Solve for every penalty p, at the cube of the shorter side of X.

    With ``X'X = V S V'`` the weights are ``V (S + p)^-1 V'X'y``, and with ``XX' = U S U'`` they are
    ``X'U (S + p)^-1 U'y``.
    """
    if predictors.shape[1] > len(predictors):
        values, left = np.linalg.eigh(predictors @ predictors.T)
        vectors, products, squares = predictors.T @ left, left.T @ targets, left**2 * np.maximum(values, 0)
    else:
        values, vectors = np.linalg.eigh(predictors.T @ predictors)
        turned = predictors @ vectors
        products, squares = turned.T @ targets, turned**2
    inverses = 1 / np.add.outer(np.maximum(values, 0), _PENALTIES)
    return _Path(vectors, inverses[..., None] * products[:, None], squares @ inverses)


def _predicted(turned: Array, coordinates: Array) -> Array:
    """Return rows x penalties x targets."""
    return np.tensordot(single(turned), single(coordinates), 1)


def _plausibility(squares: Array, n_units: int) -> Array:
    """Weigh the penalties, on the last axis but one, by the normal likelihood of their errors."""
    logs = np.log((squares.min(axis=-2, keepdims=True) + TINY) / (squares + TINY)) * (n_units / 2)
    # Numbers that underflow are slow.
    weights = np.exp(np.maximum(logs, -50, out=logs), out=logs)
    return weights / weights.sum(axis=-2, keepdims=True)
