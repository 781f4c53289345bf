"""Adding the groups and the factors that the residuals call for, within the bound on their number."""

import numpy as np

from ...arrays import Array
from ...spectrum import leading, without
from ..candidates import Candidates
from ..chance import Residual, lone_shares, noise_edge
from ..working_data import WorkingData

# While many factors are missing, the residual's noise level is too high to find them all.
_MOST_NEW_FACTORS = 10
# A factor's gain per entry is weighted between every feature alike (1), which starves narrow modalities,
# and every modality alike (0).
_WIDTH_EXPONENT = 0.6


def grow(table: Candidates) -> Candidates:
    """Let each modality join the factors that explain its residual, then start new ones from what is left."""
    scores, variances, structure = table.scores, table.variances, table.structure.copy()
    # The widest go first, since they give the best scores for the others to join.
    for number in np.argsort([-data.width for data in table.working], kind="stable"):
        working = table.working[number]
        residual = Residual.of(working, scores[:, structure[:, number]])
        if (joined := joining(working, residual, scores) & ~structure[:, number]).any():
            structure[:, number] |= joined
            residual = Residual.of(working, scores[:, structure[:, number]])
        components, unknown = _new_components(working, residual)
        new, uncertainty = np.zeros((len(scores), len(unknown))), np.ones((len(scores), len(unknown)))
        new[working.rows], uncertainty[working.rows] = components, unknown
        scores, variances = np.hstack([scores, new]), np.hstack([variances, uncertainty])
        only_here = np.arange(len(table.working)) == number
        structure = np.vstack([structure, np.tile(only_here, (len(unknown), 1))])
    return table.with_factors(scores, variances, structure)


def keep_strongest(table: Candidates) -> Candidates:
    """Drop the weakest factors beyond the bound."""
    if len(table.structure) <= table.limit:
        return table
    ratios = np.maximum(table.structure * table.ratios, 1)
    widths, n_rows = np.array([(working.width, len(working.rows)) for working in table.working]).T
    gains = factor_gains(ratios - 1, widths, n_rows)
    return table.subset(np.argsort(np.argsort(-gains)) < table.limit)


def factor_gains(excess: Array, widths: Array, n_rows: Array) -> Array:
    """Weigh the factors. ``excess`` is factors x modalities: each group's variance ratio, less 1."""
    return (excess - np.log1p(excess)) @ (widths**_WIDTH_EXPONENT / n_rows)


def joining(working: WorkingData, residual: Residual, scores: Array) -> Array:
    """Mark the factors that explain more of a modality's residual than scores in a random order would."""
    weighted = working.weighted(scores)
    columns = without(weighted, residual.basis)
    sizes = np.sum(columns**2, axis=0)
    # A factor that the modality's own factors already span cannot be told from them.
    testable = sizes > 1e-3 * np.sum(weighted**2, axis=0)
    explained = np.sum(working.narrow_products(columns) ** 2, axis=1, dtype=np.float64) / working.width
    # A sample that is extreme in the factor and noisy in the modality is no evidence of a link.
    expected = residual.level * np.maximum(residual.row_levels @ columns**2, sizes)
    return testable & (explained > residual.least_ratio * expected)


def _new_components(working: WorkingData, residual: Residual) -> tuple[Array, Array]:
    """Return scores for the components of a residual that stand above the noise, and their variances."""
    if min(residual.freedom, residual.width) < 2:
        return np.zeros((len(working.rows), 0)), np.zeros(0)
    values, vectors = leading(working.narrow, _MOST_NEW_FACTORS, outside=residual.basis)
    # Components that come in together are judged together, or two noisy samples would hide behind each other.
    strong = values > residual.free_level * noise_edge(residual.freedom, residual.width)
    leverages = vectors**2 @ (strong[:, None] | np.eye(len(strong), dtype=bool))
    leverages += (np.sum(residual.basis**2, axis=1) + working.regression.leverages)[:, None]
    squares, heights, widths = residual.components(
        values, vectors.T, working.products(vectors), lone_shares(vectors, leverages), inside=True
    )
    # A new factor must pass the test of its one group too.
    above = squares > np.maximum(noise_edge(heights, widths), widths * residual.least_ratio)
    # Scores shrink by the share of their component that is noise.
    unknown = residual.freedom / squares[above]
    scores = (
        working.unscaled(vectors[:, above]) * working.row_scales**2 / np.maximum(working.row_scales**2, 0.5)
    )
    return scores * np.sqrt((1 - unknown) / np.mean(scores**2, axis=0)), unknown
