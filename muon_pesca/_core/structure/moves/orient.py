"""Letting the priors on loadings choose the axes, which a normal one cannot.

Only factors of the same modalities turn into each other. Any other turn would hand a factor modalities that
nothing has tested.
"""

import numpy as np

from ...arrays import patterns, single
from ...priors.sparse_loadings import are_peaked
from ..candidates import Candidates


def orient(table: Candidates) -> Candidates:
    choosing = [number for number, prior in enumerate(table.priors) if prior.chooses_axes]
    turns = np.eye(len(table.structure))
    for pattern, alike in patterns(table.structure):
        factors = np.flatnonzero(alike)
        parts = [table.loadings[number][factors] for number in choosing if pattern[number]]
        if len(factors) > 1 and parts:
            turn = table.priors[choosing[0]].orientation(np.hstack(parts))
            # Dense loadings say nothing of the axes, as strengths, cohorts and curves have done.
            if are_peaked([single(turn.T) @ part for part in parts]):
                turns[np.ix_(factors, factors)] = turn
    return table.transformed(turns, table.structure)
