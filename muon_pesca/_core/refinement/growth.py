"""Adding the groups and factors that the residuals call for."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Mask
from .chance import Residual, least_ratio, noise_edge
from .evidence import Evidence, basis_of, without
from .scores import Scores
from .sharing import joining
from .spectrum import leading

# A new factor must clear the edge of the noise by this much, so that it is not dropped again at once.
_MARGIN = 1.05
_MOST_NEW_FACTORS = 10


def grown(
    evidence: Sequence[Evidence], scores: Scores, structure: Mask, rng: np.random.Generator
) -> tuple[Scores, Mask]:
    """Let each modality join the factors that explain its residual, then start new ones from what is left."""
    structure = structure.copy()
    # The widest go first, since they give the best scores for the others to join.
    for number in sorted(range(len(evidence)), key=lambda number: -evidence[number].n_features):
        own = evidence[number]
        residual = Residual.of(own, scores.means[:, structure[:, number]])
        joined = joining(own, residual, scores.means) & ~structure[:, number]
        if joined.any():
            structure[:, number] |= joined
            residual = Residual.of(own, scores.means[:, structure[:, number]])
        components = _new_components(own, residual, rng)
        new = np.zeros((len(scores.means), components.shape[1]))
        new[own.rows] = components
        scores = scores.extended(new)
        structure = np.vstack([structure, np.tile(np.arange(len(evidence)) == number, (new.shape[1], 1))])
    return scores, structure


def _new_components(evidence: Evidence, residual: Residual, rng: np.random.Generator) -> Array:
    """Return scores for the components of a residual that stand above the noise."""
    n_rows, n_features = len(evidence.rows), residual.free_features
    if min(residual.freedom, n_features) < 2:
        return np.zeros((n_rows, 0))
    # What lies along existing loadings is an error in their scores, not a new factor.
    loadings = basis_of(evidence.products(residual.basis[:, evidence.design_basis.shape[1] :]).T)
    data = without(residual.data.T, loadings).T
    # A few noisy samples would each pass for a factor.
    squares = np.einsum("ij,ij->i", data, data)
    ceiling = np.float32(squares.mean() * (1 + 3 * np.sqrt(2 / n_features)) + 1e-12)
    data *= np.sqrt(ceiling / np.maximum(squares, ceiling))[:, None]
    level = max(np.minimum(squares, ceiling).sum() / (residual.freedom * n_features), residual.LEAST_LEVEL)
    values, vectors = leading(data, _MOST_NEW_FACTORS, rng)
    edge = level * max(float(noise_edge(residual.freedom, n_features)), n_features * least_ratio(*data.shape))
    if values[0] > _MARGIN * edge:
        # Random signs keep the noise's heavy tails and destroy any factor.
        data *= 2 * rng.integers(2, size=data.shape, dtype=np.int8) - 1
        edge = max(edge, leading(data, 1, rng)[0][0])
    above = values > _MARGIN * edge
    # Scores shrink by the share of their component that is noise.
    known = 1 - level * residual.freedom / values[above]
    scores = vectors[:, above] * evidence.row_scales / np.maximum(evidence.row_scales**2, 0.5)
    return scores * np.sqrt(known / np.mean(scores**2, axis=0))
