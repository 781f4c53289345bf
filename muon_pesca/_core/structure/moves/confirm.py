"""Testing every claim of sharing.

A joint fit makes any two modalities seem to agree, since it is free to look for what they happen to have
in common. So the test compares each modality's own leading components, and allows for that search.
"""

from itertools import combinations

import numpy as np

from ...arrays import TINY, Array
from ...data.design import Design
from ...spectrum import leading
from ..candidates import Candidates
from ..chance import chance_correlation
from ..working_data import WorkingData

# A modality's version of a factor uses the fewest leading components that hold this much of it.
_CAPTURED = 0.9
# Versions with this squared correlation are one factor even where few subjects or curves cannot prove it.
# The evidence then calls it unclear.
_SAME = 0.95


def confirm(table: Candidates) -> Candidates:
    """Keep together only the modalities whose own components show the same factor, beyond chance.

    A factor stays with the strongest such set, and its scores forget the modalities that it leaves.
    """
    scores, structure, working = table.scores.copy(), table.structure.copy(), table.working
    shared = np.flatnonzero(structure.sum(axis=1) > 1)
    if not len(shared):
        return table
    strengths = (table.ratios - 1) * table.marginal.weights
    spaces = [
        leading(data.narrow, int(rank))[1] for data, rank in zip(working, structure.sum(axis=0), strict=True)
    ]
    for factor in shared:
        members = np.flatnonzero(structure[factor]).tolist()
        versions = {
            m: _version(spaces[m], table.weighted[m][:, factor], working[m], len(scores)) for m in members
        }
        labels = np.arange(len(working))
        for first, second in combinations(members, 2):
            design = table.design.within(first, second)
            if labels[first] != labels[second] and _agree(*versions[first], *versions[second], design):
                labels[labels == labels[second]] = labels[first]
        kept = labels == np.bincount(labels[members], strengths[factor, members]).argmax()
        if not kept[members].all():
            structure[factor] &= kept
            stacked = np.array([versions[m][0] for m in members if kept[m]])
            weights = strengths[factor, structure[factor]]
            total_weights = np.maximum(weights @ ~np.isnan(stacked), TINY)
            scores[:, factor] = weights @ np.nan_to_num(stacked) / total_weights
    return table.with_factors(scores, table.variances, structure)


def _version(space: Array, weighted: Array, working: WorkingData, n_samples: int) -> tuple[Array, float]:
    """Return a factor as one modality alone sees it (NaN off its rows), and how many components that took."""
    coordinates = space.T @ weighted
    squares = coordinates**2 + TINY
    # The last component counts in part, so that the test changes smoothly with the data.
    parts = np.clip((_CAPTURED * squares.sum() - np.cumsum(squares)) / squares + 1, 0, 1)
    version = np.full(n_samples, np.nan)
    version[working.rows] = working.unscaled(space @ (parts * coordinates)[:, None])[:, 0]
    return version, max(float(parts.sum()), 1.0)


def _agree(first: Array, first_rank: float, second: Array, second_rank: float, design: Design) -> bool:
    if not (both := ~np.isnan(first + second)).any():
        return False
    units = design.independence(both)
    x, y = (units.split(version[both, None]) for version in (first, second))
    # As if all samples were independent, or the same beyond doubt.
    at_most = max(chance_correlation(first_rank, second_rank, both.sum() - units.regression.rank), _SAME)
    pairs = [(x, y), (units.rough(x), units.rough(y))] if units.n_curves else [(x, y)]
    for ours, theirs in pairs:
        freedom = units.effective_freedom(ours, theirs)[0]
        bar = min(chance_correlation(first_rank, second_rank, freedom), at_most)
        if bar < 1 and np.sum(ours * theirs) > np.sqrt(bar * np.sum(ours**2) * np.sum(theirs**2)):
            return True
    return False
