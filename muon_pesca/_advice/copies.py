"""Samples that are copies or near copies of each other, and so are not independent."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betainccinv

from .._core.arrays import Array, Index
from .._messages import Message, option, quote
from .excerpt import Excerpt, centred, named

# Rows with fewer unusual entries, such as tumours with two mutations, are equal by chance.
_FEWEST_UNUSUAL = 10
_ROWS_FOR_MEDIAN = 41
# Samples of one kind share the leading components. Only replicates share what is left.
_MOST_COMPONENTS = 10
# In real studies, a third of the samples can have a look-alike, as tumours of one karyotype do. So either
# many samples must have a partner, or some must have a very close one.
_MANY, _CORRELATION = 0.5, 0.5
_SOME, _CLOSE = 0.15, 0.8
_CHANCE = 0.05
_FEWEST_DIMENSIONS = 4
_CLIP = 2.5
_PAIRS_NAMED = 3


def copied_samples(excerpts: Sequence[Excerpt]) -> Message | None:
    affected = []
    examples: dict[str, None] = {}
    for excerpt in excerpts:
        rows = _distinctive(excerpt)
        pairs = _copies(excerpt.deviations[rows]) or _near_copies(excerpt, rows)
        if pairs:
            affected.append(excerpt)
        for pair in pairs[:_PAIRS_NAMED]:
            examples[" and ".join(map(quote, excerpt.samples[rows[sorted(pair)]]))] = None
    if not affected:
        return None
    return Message(
        f"Some samples are copies or near copies of each other in {named(affected)}, such as "
        f"{'; '.join(list(examples)[:_PAIRS_NAMED])}. That gives false factors.",
        f"If they come from one subject, name the obs column that says so in {option('subjects')}.",
    )


def _distinctive(excerpt: Excerpt) -> Index:
    """Return the rows that differ from the usual value in enough features to be recognised."""
    some_rows = np.sort(excerpt.values[:: -(-len(excerpt.values) // _ROWS_FOR_MEDIAN)], axis=0)
    medians = np.take_along_axis(some_rows, (~np.isnan(some_rows)).sum(axis=0, keepdims=True) // 2, axis=0)
    unusual = np.abs(excerpt.values - medians) > 0
    return np.flatnonzero(unusual.sum(axis=1) >= _FEWEST_UNUSUAL)


def _copies(values: Array) -> list[tuple[int, int]]:
    first: dict[bytes, int] = {}
    pairs = [(first.setdefault(row.tobytes(), position), position) for position, row in enumerate(values)]
    return [(original, copy) for original, copy in pairs if original != copy]


def _near_copies(excerpt: Excerpt, rows: Index) -> list[tuple[int, int]]:
    """Return the pairs that agree beyond what the leading components and chance explain, closest first."""
    n = len(rows)
    if n < _FEWEST_UNUSUAL:
        return []
    rest = _beyond_structure(_standardised(excerpt)[rows], excerpt.covariates[rows])
    # No single entry may make two samples agree.
    np.clip(rest, -_CLIP, _CLIP, out=rest)
    lengths = np.linalg.norm(rest, axis=1, keepdims=True)
    # Of data without noise, nothing is left but rounding.
    rest /= np.where(lengths > 0.01 * np.sqrt(rest.shape[1]), lengths, np.inf)
    correlations = rest @ rest.T
    np.fill_diagonal(correlations, 0)
    partners, closest = correlations.argmax(axis=1), correlations.max(axis=1)
    paired = np.flatnonzero(closest > max(_CORRELATION, _by_chance(correlations, _CHANCE / n)))
    if len(paired) < _MANY * n:
        paired = np.flatnonzero(closest > max(_CLOSE, _by_chance(correlations, _CHANCE / n**2)))
    if len(paired) < max(_SOME * n, 4):
        return []
    paired = paired[np.argsort(-closest[paired], kind="stable")]
    pairs = np.sort([paired, partners[paired]], axis=0).T.tolist()
    return list(dict.fromkeys(map(tuple, pairs)))


def _by_chance(correlations: Array, probability: float) -> float:
    """Return the correlation that two random directions exceed with this probability.

    In d dimensions, their squared correlations follow a beta distribution whose mean is 1 / d.
    """
    n = len(correlations)
    dimensions = n * (n - 1) / max(float(np.vdot(correlations, correlations)), 1.0)
    if dimensions < _FEWEST_DIMENSIONS:
        return np.inf
    return float(np.sqrt(betainccinv(0.5, (dimensions - 1) / 2, 2 * probability)))


def _standardised(excerpt: Excerpt) -> Array:
    deviations = excerpt.deviations
    if excerpt.likelihood.has_depth:
        deviations = centred(np.log1p(excerpt.values), excerpt.observed)
    spread = np.sqrt(np.einsum("ij,ij->j", deviations, deviations) / len(deviations))
    return (deviations / np.where(spread > 0, spread, 1)).astype(np.float32)


def _beyond_structure(values: Array, covariates: Array) -> Array:
    """Take out the covariates and, by two steps of subspace iteration, the leading components."""
    values = values - values.mean(axis=0)
    if covariates.shape[1]:
        design = covariates - covariates.mean(axis=0)
        values -= design @ np.linalg.lstsq(design, values, rcond=1e-6)[0]
    n_components = int(np.clip(min(len(values) // 16, values.shape[1] // 8), 1, _MOST_COMPONENTS))
    basis = values[:, :: values.shape[1] // n_components][:, :n_components]
    for _ in range(2):
        basis = np.linalg.qr(values @ (values.T @ basis))[0]
    return values - basis @ (basis.T @ values)
