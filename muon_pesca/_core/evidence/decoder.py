"""From a modality's components back to its ``theta``."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import TINY, Array, Index, indicators, single
from ..data.blocks import Block
from ..data.design import Design
from ..parts import spread
from ..tiles import over_rows, summed
from ..variational.state import Posterior, SampleState
from .components import Components
from .ridge import ridge

# Added to a feature's mean weight. Rare features, whose residuals say little, then keep to the factors.
_DAMPING = 0.25


class Influence(NamedTuple):
    """What a row's own data added to the decoder, to first order.

    Row j moves the ``theta`` that is decoded from components c by ``sum over terms of (c @ pulls[j]) *
    by_feature * residuals[j]``. One term is through the loadings, and the other through the Newton step.
    """

    #: Terms x rows x components, terms x features, and rows x features.
    pulls: Array
    by_feature: Array
    residuals: Array

    def of_own_subject(self, predicted: Array, subjects: Index, scored: slice) -> Array:
        """Return what to take off the ``theta`` of the ``scored`` rows, to undo their subject's influence."""
        rows = np.arange(len(subjects))[scored]
        members = indicators(subjects, subjects.max() + 1)
        first, second = (members[rows] @ members.T).nonzero()
        change = np.zeros((len(rows), self.residuals.shape[1]), np.float32)
        for pulls, by_feature in zip(self.pulls, self.by_feature, strict=True):
            weights = np.vecdot(single(predicted[rows])[first], pulls[second])
            among = sparse.csr_array((weights, (first, second)), shape=(len(rows), len(subjects)))
            change += among @ self.residuals * by_feature
        return change


def decoder_of(
    posterior: Posterior,
    components: Components,
    block: Block,
    features: Index,
    samples: SampleState,
    number: int,
    baseline: Array,
) -> tuple[Array, Influence | None]:
    """Return features x (components, a constant, and the share left unknown): how each moves ``theta``.

    The components stand for the factors that they predict within the modality. With an identity link, the
    encoder decodes the block's ``features`` itself. Otherwise one Newton step adds what the factors leave.
    """
    scores = samples.scores[block.rows][:, posterior.active]
    inverse = np.linalg.pinv(components.values[block.rows])
    to_scores, constant = single(inverse @ scores), scores.mean(axis=0) @ posterior.loadings.means
    decoder = posterior.loadings.means.T @ to_scores.T
    # The less is known of the factors, the nearer the expected value lies to that without any.
    shift, influence = baseline - posterior.offsets.means[0] - constant, None
    if block.likelihood.identity_link:
        decoder[features], shift = components.encoder, 0 * shift
    else:
        narrow = posterior.take("feature", features)
        noise, variances, residuals = narrow.noise, narrow.loadings.variances, np.empty_like(block.values)

        def weights_of(rows: slice) -> Array:
            theta = narrow.theta(part := block[rows], samples, number).means()
            derivatives = part.likelihood.derivatives(part.values, theta, noise.shape(part.shape))
            residuals[rows], weights = map(part.masked, derivatives)
            return weights.sum(axis=0)

        typical, damping = summed(weights_of, residuals) / len(residuals), _DAMPING / noise.importance()
        steps = 1 / (typical + damping)
        decoder[features] += (over_rows(inverse.T, residuals) * steps).T
        # A loading moves by its variance times the row's score and residual. The step takes some back.
        by_factor = variances.mean(axis=1)
        by_feature = variances.sum(axis=0) / (by_factor.sum() + TINY) * noise.precisions
        by_feature = by_feature * damping / (typical + damping)
        pulls = single(np.array([(scores * by_factor) @ to_scores.T, inverse.T]))
        influence = Influence(pulls, single(np.array([by_feature, steps])), residuals)
    return np.column_stack([decoder, single(constant), single(shift)]), influence


def with_totals(
    decoder: Array, predicted: Array, block: Block, features: Index, posterior: Posterior, design: Design
) -> tuple[Array, Array | None]:
    """Let the decoder of counts predict their level too, since a cell's total of antibodies is biology.

    The log sizes are regressed on the ``predicted`` components, which are left-out ones. Each feature's
    constant then makes its predictions add up to its total. Return that regression too.
    """
    is_predicted = spread(predicted[:, -2] > 0, block.rows, len(design))
    if not posterior.free_size or not is_predicted.any() or block.log_size is None:
        return decoder, None
    inputs, sizes = (spread(part, block.rows, len(design)) for part in (predicted[:, :-2], block.log_size))
    of_size = np.append(ridge([inputs], sizes[:, None].astype(float), design, is_predicted).weights, [0, 0])
    decoder = decoder + of_size
    columns = np.hstack([design.columns[block.rows].toarray(), predicted])
    coefficients = np.hstack([posterior.effects().T, decoder])[features]
    counted = is_predicted[block.rows].astype(np.float32)

    def totals(rows: slice) -> Array:
        part = replace(block[rows], log_size=None)
        means = part.masked(part.likelihood.mean(part.theta(columns[rows], coefficients)))
        return np.array([counted[rows] @ part.values, counted[rows] @ means])

    observed, expected = summed(totals, block.values) + 0.5
    overall = np.log(observed.sum() / expected.sum())
    decoder[:, -2] += spread(np.log(observed / expected), features, len(decoder), overall)
    return decoder, of_size
