"""What noise alone would show: the null distributions behind every decision on a group."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, expit

from ..arrays import Array
from .evidence import Evidence, basis_of, without

# Per group. A fit tests a few hundred, several times over.
_GROUP_P_VALUE = 5e-5
# A group's variance must be half its sampling error. It must also be a tenth of one feature's noise or,
# in a narrow modality, a hundredth of all the noise.
_LEAST_RATIO = 0.5
_LEAST_SIGNAL = 0.1
_LEAST_SHARE = 0.01
# The 99.9% and 99% points of the Tracy-Widom law, which largest eigenvalues follow.
_EDGE_QUANTILE = 3.27
_CORRELATION_QUANTILE = 2.02
# Pairs among this many rows measure how much the features' residuals correlate.
_MOST_ROWS = 400


@dataclass(frozen=True)
class Residual:
    """What a modality's own factors leave of its working data."""

    data: Array
    #: An orthonormal basis of the design and of those factors.
    basis: Array
    #: The noise variance of each row, and of all.
    row_levels: Array
    level: float
    #: Correlated features tell less than their number suggests; this is how many they count as.
    effective_features: float
    #: The dimensions of feature space that the loadings leave, and the noise variance in those.
    free_features: int
    free_level: float

    #: Noise has variance 1 by construction. Far less is rounding error in data without noise.
    LEAST_LEVEL = 0.5

    @classmethod
    def of(cls, evidence: Evidence, scores: Array) -> "Residual":
        basis = np.hstack([evidence.design_basis, basis_of(evidence.weighted(scores))])
        data = without(evidence.data, basis)
        (n_rows, n_features), freedom = data.shape, len(data) - basis.shape[1]
        free_features = max(n_features - (evidence.freedom - freedom), 0)
        if freedom < 2:
            return cls(data, basis, np.ones(n_rows), 1.0, n_features, free_features, 1.0)
        squares = np.einsum("ij,ij->i", data, data).astype(np.float64) / n_features
        level = max(squares.sum() / freedom, 1e-12)
        some = slice(None, None, -(-n_rows // _MOST_ROWS))
        pairs = data[some] @ data[some].T / (n_features * level) + basis[some] @ basis[some].T
        np.fill_diagonal(pairs, 0)
        spread = np.sum(pairs**2) / (len(pairs) * (len(pairs) - 1)) * (n_rows / freedom) ** 2
        row_levels = squares / np.maximum(1 - np.sum(basis**2, axis=1), 0.05)
        free_level = level * n_features / free_features if free_features > 1 else 1.0
        level, free_level = max(level, cls.LEAST_LEVEL), max(free_level, cls.LEAST_LEVEL)
        return cls(data, basis, row_levels, level, 1 / max(spread, 1 / n_features), free_features, free_level)

    @property
    def freedom(self) -> int:
        return len(self.data) - self.basis.shape[1]

    def group_bar(self) -> float:
        """Return the variance ratio that a group must reach: significant, and large enough to matter."""
        significant = chdtri(self.effective_features, _GROUP_P_VALUE) / self.effective_features
        return max(significant, least_ratio(*self.data.shape))


def least_ratio(n_rows: int, n_features: int) -> float:
    """Return the bar on effect size. With many samples, everything is significant."""
    return 1 + max(_LEAST_RATIO, n_rows * min(_LEAST_SIGNAL / n_features, _LEAST_SHARE))


def noise_edge(n_rows: Array | float, n_features: Array | float) -> Array:
    """Return the sum of squares that the strongest component of unit noise stays below."""
    rows, features = np.sqrt(np.maximum(n_rows, 1)), np.sqrt(np.maximum(n_features, 1))
    spread = (rows + features) * (1 / rows + 1 / features) ** (1 / 3)
    return (rows + features) ** 2 + _EDGE_QUANTILE * spread


def chance_correlation(first: int, second: int, n_rows: int) -> float:
    """Return the squared correlation that no two vectors of unrelated spaces of these dimensions reach.

    This is Roy's largest root, whose logit is close to a Tracy-Widom variable.
    """
    if first + second >= n_rows:
        return 1.0
    low, high = (2 * np.arcsin(np.sqrt((rank - 0.5) / (n_rows - 1))) for rank in sorted((first, second)))
    centre = 2 * np.log(np.tan((low + high) / 2))
    spread = (16 / ((n_rows - 1) ** 2 * np.sin(low + high) ** 2 * np.sin(low) * np.sin(high))) ** (1 / 3)
    return float(expit(centre + _CORRELATION_QUANTILE * spread))
