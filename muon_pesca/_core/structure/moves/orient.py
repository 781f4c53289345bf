"""Letting the priors on loadings choose the axes, which a normal one cannot.

Factors of the same modalities can always turn into each other. Real programmes also cut across the groups
that a normal prior finds, so all factors may turn together if that makes their loadings more peaked, and
if the data do not speak against it.
"""

import numpy as np

from ...arrays import TINY, Array, Mask, patterns, single
from ...priors.sparse_loadings import are_peaked, fourth_moments
from ..candidates import Candidates

# Among fewer factors, the groups settle the axes, and a turn that looks better is most likely chance.
_MANY_FACTORS = 10
# In units of the fourth moment of normal loadings.
_LEAST_GAIN = 0.1
# In log likelihood per angle, as in a test at 5%. Mixing groups that are really there loses far more.
_MOST_LOSS = 1.92
# A turned factor may keep a modality from which this share of it came.
_INHERITED = 0.2
# Of a factor's sum of squares. A modality's rows may not tell all factors apart.
_RIDGE = 0.05


def orient(table: Candidates) -> Candidates:
    structure, priors = table.structure, table.priors
    choosing = [number for number, prior in enumerate(priors) if prior.chooses_axes]
    if not choosing or len(structure) < 2:
        return table
    within = np.eye(len(structure))
    loadings = {number: _loadings(table, number, structure[:, number], 1e-6) for number in choosing}
    for pattern, alike in patterns(structure):
        factors = np.flatnonzero(alike)
        parts = [loadings[number][factors] for number in choosing if pattern[number]]
        if len(factors) > 1 and parts:
            turn = priors[choosing[0]].orientation(np.hstack(parts))
            # Dense loadings say nothing of the axes, as strengths, cohorts and curves have done.
            if are_peaked([single(turn.T) @ part for part in parts]):
                within[np.ix_(factors, factors)] = turn
    free = table.limit and len(choosing) == len(priors) and (structure != structure[0]).any()
    if free and len(structure) >= _MANY_FACTORS:
        everywhere = [
            _loadings(table, number, np.ones(len(structure), dtype=bool), _RIDGE) for number in choosing
        ]
        across = priors[0].orientation(np.hstack(everywhere))
        if _is_better(table, everywhere, across, within):
            turned = table.transformed(across, np.ones_like(structure))
            kept = (turned.ratios > turned.bars) & (across.T**2 @ structure > _INHERITED)
            kept[np.arange(len(kept)), turned.margins.argmax(axis=1)] = True
            return turned.with_factors(turned.scores, turned.variances, kept)
    return table.transformed(within, structure)


def _loadings(table: Candidates, number: int, active: Mask, ridge: float) -> Array:
    """Return factors x features, in units of a loading's sampling error, and zero unless ``active``."""
    gram, loadings = table.marginal.grams[number], np.zeros_like(table.products[number])
    size = np.diag(gram).mean() + TINY
    inverse = np.linalg.inv(gram[np.ix_(active, active)] + ridge * size * np.eye(active.sum()))
    loadings[active] = single(inverse * np.sqrt(size)) @ table.products[number][active]
    return loadings


def _is_better(table: Candidates, loadings: list[Array], turn: Array, other: Array) -> bool:
    """Say whether one turn gives more peaked loadings than the other, and is about as likely."""
    gain = normal = loss = 0.0
    for part, residual, prior in zip(loadings, table.residuals, table.priors, strict=True):
        for sign, turned in ((1, single(turn.T) @ part), (-1, single(other.T) @ part)):
            observed, expected = fourth_moments(turned)
            gain, normal = gain + sign * (observed - expected), normal + expected / 2
            loss -= sign * prior.log_likelihood(turned) * residual.effective_features / part.shape[1]
    return gain > _LEAST_GAIN * normal and loss < _MOST_LOSS * len(turn) * (len(turn) - 1) / 2
