"""What was taken out of the data before they came here, as by centring within batches or by ComBat.

That takes the same directions among the samples out of every modality, so that a sample which is left out
follows from the others. The directions show as a few eigenvalues far below the rest.
"""

from dataclasses import replace

import numpy as np

from ..arrays import TINY, Array, Index, Mask, indicators, patterns
from ..parts import spread
from ..problem import Problem
from .blocks import Block
from .pilot import Pilot

# Among more samples, a modality's leading components hold too few of the directions to matter.
_FEWEST_SAMPLES, _MOST_SAMPLES = 8, 600
# ComBat leaves up to a quarter of the variance. Neighbouring eigenvalues of noise differ by far less.
_GAP = 1.5
# One plus the cosine between two modalities' directions, which is below 1 if they have different samples.
_IN_TWO = 1.5
# The means of batches that were centred vary less than this share of what chance would give.
_LEFT_OF_BATCHES = 0.3


def with_corrections(problem: Problem, pilot: Pilot) -> Problem:
    """Give the design the directions that two modalities or more have lost."""
    if len(pilot.blocks) < 2 or not _FEWEST_SAMPLES <= len(pilot.samples) <= _MOST_SAMPLES:
        return problem
    design, grams = problem.design[pilot.samples], list(map(_gram, pilot.blocks))
    widths, lost = np.array([block.n_features for block in pilot.blocks]), []
    for rows, alike in patterns(design.measured.T):
        members = np.flatnonzero(alike)
        # Narrow modalities show them only together.
        together = _lost(np.sum([grams[m] for m in members], axis=0), widths[members].sum(), rows)
        lost += [together if together.size else _lost(grams[m], widths[m], rows) for m in members]
    vectors, values, _ = np.linalg.svd(np.hstack(lost), full_matrices=False)
    columns = np.zeros((len(design), 0))
    # With fewer features than samples, only a column of batches can point to them.
    for batches in (codes[pilot.samples] + 1 for codes in problem.undeclared_batches):
        if sum(map(_is_centred, grams, (batches[block.rows] for block in pilot.blocks))) > 1:
            columns = np.hstack([columns, indicators(batches, batches.max() + 1).toarray()])
    known = np.hstack([design.columns.toarray(), columns])
    vectors = vectors[:, values**2 > _IN_TWO]
    if vectors.size:
        vectors, values, _ = np.linalg.svd(vectors - known @ np.linalg.lstsq(known, vectors)[0], False)
        columns = np.hstack([columns, vectors[:, values > 0.5]])
    if not columns.size:
        return problem
    corrections = spread(columns, pilot.samples, len(problem.design))
    return replace(problem, design=replace(problem.design, corrections=corrections))


def _gram(block: Block) -> Array:
    """Return the products of the samples, over standardised features."""
    values = block.masked(block.comparable().copy())
    values = block.masked(
        values - values.sum(axis=0) / np.maximum(block.counts(axis=0), 1).astype(values.dtype)
    )
    values /= np.linalg.norm(values, axis=0) + TINY
    return np.asarray(values @ values.T, dtype=np.float64)


def _is_centred(gram: Array, batches: Index) -> bool:
    members = batches[:, None] == np.unique(batches)
    between = np.sum(members * (gram @ members) / members.sum(axis=0))
    return bool(between * (len(gram) - 1) < _LEFT_OF_BATCHES * np.trace(gram) * (members.shape[1] - 1))


def _lost(gram: Array, n_features: int, rows: Mask) -> Array:
    """Return samples x the directions below the widest gap in the lower half of the spectrum."""
    freedom = len(gram) - 1
    if n_features <= freedom or len(gram) < _FEWEST_SAMPLES:
        return np.zeros((len(rows), 0))
    # The mean's direction goes to the top.
    values, vectors = np.linalg.eigh(gram + np.trace(gram) / len(gram))
    lower = np.maximum(values[: freedom // 2 + 1], max(1e-3 * values[freedom // 2], 1e-6 * values[-1]))
    # The nearer a matrix is to square, the further its smallest eigenvalues lie apart by chance.
    spacing = 6 / (n_features - freedom + np.arange(1, len(lower))) ** 0.75
    excess = np.diff(np.log(lower)) - spacing - np.log(_GAP)
    count = excess.argmax() + 1 if excess.max() > 0 else 0
    return spread(vectors[:, :count], rows, len(rows))
