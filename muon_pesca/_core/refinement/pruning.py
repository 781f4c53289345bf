"""Dropping the groups and factors that noise explains, and those beyond the limit."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Mask
from .chance import Residual, noise_edge
from .evidence import Evidence
from .independence import Independence
from .marginal import Marginal

# The share of its scores' variance that the data must determine, for a factor to be worth reporting.
_LEAST_KNOWN = 1 / 3
# A factor's gain per entry is weighted between every feature alike (1), which starves narrow modalities,
# and every modality alike (0).
_WIDTH_EXPONENT = 0.6


def pruned(
    marginal: Marginal,
    allowed: Mask,
    evidence: Sequence[Evidence],
    residuals: Sequence[Residual],
    independence: Independence,
) -> tuple[Marginal, Mask]:
    """Drop groups and factors, and rotate what is left, until none drops."""
    levels = np.array([residual.level for residual in residuals])
    bars = np.array([residual.group_bar() for residual in residuals])
    while True:
        kept = allowed & (marginal.ratios() > levels * bars)
        alive = _above_noise(marginal, kept, evidence, residuals)
        if (kept == allowed).all() and alive.all():
            return marginal, allowed
        allowed = kept[alive]
        marginal = marginal.subset(alive).rotated(allowed, independence)


def _above_noise(
    marginal: Marginal, groups: Mask, evidence: Sequence[Evidence], residuals: Sequence[Residual]
) -> Mask:
    """Scores are fitted too, so a whole factor must beat the strongest component of noise."""
    means = marginal.scores.means
    measured = np.array([np.isin(np.arange(len(means)), own.rows) for own in evidence])
    known = np.sum(means**2, axis=0) / np.maximum((groups @ measured).sum(axis=1), 1)
    # The sum of squares along each factor, without the feature that adds most: one feature makes no factor.
    squares = marginal.ratios() * (1 - marginal.peaks(evidence, groups)) / np.clip(known, 1e-6, 1)[:, None]
    squares *= groups * [
        own.n_features / rest.free_level for own, rest in zip(evidence, residuals, strict=True)
    ]
    # Nor does one noisy sample. Squaring its share spares the ordinary extremes of a small study.
    squares *= 1 - (np.max(means**2, axis=0) / np.maximum(np.sum(means**2, axis=0), 1e-300))[:, None] ** 2
    widths = groups * [residual.free_features + 1 for residual in residuals]
    heights = groups * [own.freedom for own in evidence]
    alone = (squares > noise_edge(heights, widths)).any(axis=1)
    together = squares.sum(axis=1) > noise_edge(heights.max(axis=1), widths.sum(axis=1))
    return (alone | together) & (known > _LEAST_KNOWN)


def strongest(marginal: Marginal, structure: Mask, evidence: Sequence[Evidence], limit: int) -> Mask:
    """Mark the factors to keep when there are too many."""
    ratios = np.maximum(structure * marginal.ratios(), 1)
    gains = (ratios - 1 - np.log(ratios)) @ [
        own.n_features**_WIDTH_EXPONENT / len(own.rows) for own in evidence
    ]
    return np.argsort(np.argsort(-gains)) < limit
