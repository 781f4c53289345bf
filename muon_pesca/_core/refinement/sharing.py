"""The two ways in which a factor earns the claim that it is shared.

A joint fit makes any two modalities seem to agree, since it is free to look for what they happen to have
in common. Both tests therefore compare a modality with something that was computed without it.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..arrays import Array, Mask
from .chance import Residual, chance_correlation
from .evidence import Evidence, without
from .scores import Scores
from .spectrum import leading

# A modality's version of a factor uses the fewest leading components that hold this much of it.
_CAPTURED = 0.9


def confirm(
    evidence: Sequence[Evidence], found: Scores, structure: Mask, strengths: Array, rng: np.random.Generator
) -> tuple[Scores, Mask]:
    """Keep together only the modalities whose own components show the same factor, beyond chance.

    A factor stays with the strongest such set, and its scores forget the modalities that it leaves.
    """
    spaces = [
        leading(without(own.data, own.design_basis), int(rank), rng)[1]
        for own, rank in zip(evidence, structure.sum(axis=0), strict=True)
    ]
    weighted = [own.weighted(found.means) for own in evidence]
    scores, structure = found.means.copy(), structure.copy()
    for factor in np.flatnonzero(structure.sum(axis=1) > 1):
        members = np.flatnonzero(structure[factor]).tolist()
        versions = {m: _version(spaces[m], weighted[m][:, factor], evidence[m], len(scores)) for m in members}
        labels = np.arange(len(evidence))
        for first, second in combinations(members, 2):
            if _agree(*versions[first], *versions[second]):
                labels[labels == labels[second]] = labels[first]
        kept = labels == np.bincount(labels[members], strengths[factor, members]).argmax()
        if not kept[members].all():
            structure[factor] &= kept
            scores[:, factor] = _pooled(
                [versions[m][0] for m in members if kept[m]],
                strengths[factor, structure[factor]],
            )
    return Scores(scores, found.uncertainty), structure


def _version(space: Array, weighted: Array, evidence: Evidence, n_samples: int) -> tuple[Array, int]:
    """Return a factor as one modality alone sees it (NaN off its rows), and how many components that took."""
    coordinates = space.T @ weighted
    held = np.cumsum(coordinates**2)
    rank = int(np.searchsorted(held, _CAPTURED * held[-1])) + 1
    version = np.full(n_samples, np.nan)
    version[evidence.rows] = space[:, :rank] @ coordinates[:rank] / evidence.row_scales[:, 0]
    return version, rank


def _agree(first: Array, first_rank: int, second: Array, second_rank: int) -> bool:
    both = ~np.isnan(first + second)
    bar = chance_correlation(first_rank, second_rank, int(both.sum()) - 1)
    if bar >= 1:
        return False
    first, second = (each[both] - each[both].mean() for each in (first, second))
    return bool(first @ second > np.sqrt(bar * (first @ first) * (second @ second)))


def _pooled(versions: Sequence[Array], weights: Array) -> Array:
    stacked = np.array(versions)
    return weights @ np.nan_to_num(stacked) / np.maximum(weights @ ~np.isnan(stacked), 1e-300)


def joining(evidence: Evidence, residual: Residual, scores: Array) -> Mask:
    """Mark the factors that explain more of a modality's residual than scores in a random order would."""
    weighted = evidence.weighted(scores)
    columns = without(weighted, residual.basis)
    sizes = np.sum(columns**2, axis=0)
    # A factor that the modality's own factors already span cannot be told from them.
    testable = sizes > 1e-3 * np.sum(weighted**2, axis=0)
    explained = np.mean((columns.T.astype(np.float32) @ residual.data) ** 2, axis=1, dtype=np.float64)
    # A sample that is extreme in the factor and noisy in the modality is no evidence of a link.
    expected = np.maximum(residual.row_levels @ columns**2, sizes * residual.level)
    return testable & (explained > residual.group_bar() * expected)
