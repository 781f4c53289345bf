"""Ridge regression of many targets on the components of some modalities, with left-out predictions.

Each target averages over a grid of penalties, by how well each predicts it in samples that were left out.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, Index
from ..data.design import indicators

# In units of the predictors' mean sum of squares per sample. The last stands for no prediction at all.
_PENALTIES = (1e-2, 0.1, 0.4, 1.5, 6.0, 25.0, 100.0, 1e4)
# A component's prior weight is its standard deviation to this power: 0 is plain ridge regression, and 1
# expects the relation to lie in the leading components.
_POWERS = (0, 1)
_FOLDS = 5


class Ridge(NamedTuple):
    #: Per source, its components x targets.
    weights: list[Array]
    #: Rows x targets, each predicted without its own subject.
    left_out: Array


def ridge(sources: Sequence[Array], targets: Array, subjects: Index) -> Ridge:
    """Fit centred ``targets`` to centred ``sources``, which are zero where a sample lacks them."""
    n_rows, edges = len(targets), np.cumsum([source.shape[1] for source in sources])[:-1]
    subjects = np.unique(subjects, return_inverse=True)[1]
    n_subjects, predictors = subjects.max(initial=0) + 1, np.hstack(sources)
    if n_subjects < 3:
        return Ridge(np.split(np.zeros((predictors.shape[1], targets.shape[1])), edges), 0 * targets)
    weights, left_out = [], []
    for power in _POWERS:
        by = np.concatenate([_prior_weights(source, power) for source in sources])
        scaled = predictors * by
        paths = list(_path(scaled, targets))
        weights += [by[:, None] * own for own, _ in paths]
        if n_subjects == n_rows:
            left_out += [(scaled @ own - leverages * targets) / (1 - leverages) for own, leverages in paths]
        else:
            left_out += list(_by_folds(scaled, targets, subjects % _FOLDS))
    predictions = np.array(left_out, dtype=np.float32).transpose(1, 0, 2)
    squares = np.square(predictions - targets[:, None].astype(np.float32))
    squares = (indicators(subjects, n_subjects).T @ squares.reshape(n_rows, -1)).reshape(
        -1, *squares.shape[1:]
    )
    total = squares.sum(axis=0, dtype=np.float64)
    averaged = np.einsum("gt,gpt->pt", _plausibility(total, n_subjects), weights)
    # A subject has no say in the penalties that predict it.
    own = _plausibility(np.maximum(total.astype(np.float32) - squares, 0), n_subjects)[subjects]
    return Ridge(np.split(averaged, edges), np.sum(own * predictions, axis=1, dtype=np.float64))


def _prior_weights(source: Array, power: int) -> Array:
    """Give every modality the same total weight, however wide it is."""
    variances = np.mean(source**2, axis=0)
    weights = variances ** (power / 2)
    return weights / np.sqrt(max(weights**2 @ variances, TINY))


def _path(predictors: Array, targets: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the weights and the rows' leverages under each penalty."""
    values, vectors = np.linalg.eigh(predictors.T @ predictors)
    turned = predictors @ vectors
    products, squares = turned.T @ targets, turned**2
    for penalty in _PENALTIES:
        inverses = 1 / (np.maximum(values, 0) + penalty)
        yield vectors @ (inverses[:, None] * products), (squares @ inverses)[:, None]


def _by_folds(predictors: Array, targets: Array, folds: Index) -> Array:
    predictions = np.zeros((len(_PENALTIES), *targets.shape))
    for fold in np.unique(folds):
        out = folds == fold
        for number, (weights, _) in enumerate(_path(predictors[~out], targets[~out])):
            predictions[number, out] = predictors[out] @ weights
    return predictions


def _plausibility(squares: Array, n_subjects: int) -> Array:
    """Weigh the penalties, on the last axis but one, by the normal likelihood of their errors."""
    weights = ((squares.min(axis=-2, keepdims=True) + TINY) / (squares + TINY)) ** (n_subjects / 2)
    return weights / weights.sum(axis=-2, keepdims=True)
