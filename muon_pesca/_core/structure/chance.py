"""What noise alone would show: the null distributions behind every decision of the search."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, expit, gammaincc

from ..arrays import TINY, Array, single
from ..spectrum import basis_of
from ..tiles import by_tile
from .working_data import WorkingData

# Per group. A fit tests a few hundred, several times over.
_GROUP_P_VALUE = 1e-5
# Among many samples everything is significant. So a group's variance must be a quarter of its sampling error
# and a tenth of one feature's noise, and the data must tell a third of a factor's variance.
_LEAST_RATIO = 1.25
_LEAST_SIGNAL = 0.1
_LEAST_KNOWN = 1 / 3
# The 99.9% and 99% points of the Tracy-Widom law, which largest eigenvalues follow.
_EDGE_QUANTILE = 3.27
_CORRELATION_QUANTILE = 2.02
# Pairs among this many rows measure how much the features' residuals correlate.
_MOST_ROWS = 400
# Noise has variance 1 by construction. Far less is rounding error, in data without noise.
_LEAST_LEVEL = 0.5


@dataclass(frozen=True)
class Residual:
    """What a modality's own factors leave of its working data, which is never held as a matrix."""

    #: An orthonormal basis of those factors' scores.
    basis: Array
    #: The dimensions of sample space and of feature space that they leave.
    freedom: int
    width: int
    #: The noise variance per entry of the working data, and in those dimensions of feature space.
    level: float
    free_level: float
    #: The noise variance of each row and of each feature, relative to ``level``.
    row_levels: Array
    feature_levels: Array
    #: Correlated features tell less than their number suggests; this is how many they count as.
    effective_features: float

    @classmethod
    def of(cls, working: WorkingData, scores: Array) -> "Residual":
        basis = basis_of(working.weighted(scores))
        data, n_rows = working.narrow, len(basis)
        freedom, width = working.freedom - basis.shape[1], max(working.width - basis.shape[1], 0)
        if freedom < 2:
            return cls(
                basis, freedom, width, 1, 1, np.ones(n_rows), np.ones(working.data.shape[1]), working.width
            )
        products, step = working.narrow_products(basis), -(-n_rows // _MOST_ROWS)

        def measured(rows: slice) -> tuple[Array, Array]:
            left = single(basis[rows]) @ products
            np.subtract(data[rows], left, out=left)
            some = np.ascontiguousarray(left[-rows.start % step :: step])
            return np.vecdot(left, left), some

        of_rows, of_paired = zip(*by_tile(measured, data), strict=True)
        by_row = np.concatenate(of_rows, dtype=np.float64)
        explained = products if data is working.data else working.products(basis)
        by_feature = np.maximum(working.feature_squares - np.einsum("kj,kj->j", explained, explained), 0)
        level = max(by_row.sum() / (freedom * working.width), TINY)
        unexplained = np.maximum(1 - np.sum(basis**2, axis=1) - working.regression.leverages, 0.05)
        paired, some = slice(None, None, step), np.vstack(of_paired)
        pairs = some @ some.T / (working.width * level) + basis[paired] @ basis[paired].T
        pairs += working.regression.hat(paired)
        np.fill_diagonal(pairs, 0)
        spread = np.sum(pairs**2) / (len(pairs) * (len(pairs) - 1)) * (n_rows / freedom) ** 2
        return cls(
            basis,
            freedom,
            width,
            max(level, _LEAST_LEVEL),
            max(level * working.width / width if width > 1 else 1.0, _LEAST_LEVEL),
            by_row / (unexplained * working.width * level),
            by_feature / max(by_feature.mean(), TINY),
            1 / max(spread, 1 / working.width),
        )

    @property
    def least_ratio(self) -> float:
        """The variance ratio that a group must reach: significant, and large enough to matter.

        Under noise it is ``chi2(J) / J``, for J effective features.
        """
        significant = chdtri(self.effective_features, _GROUP_P_VALUE) / self.effective_features
        n_rows, n_features = len(self.row_levels), len(self.feature_levels)
        return max(significant, _LEAST_RATIO, 1 + n_rows * _LEAST_SIGNAL / max(n_features, 10))

    def components(
        self, squares: Array, scores: Array, loadings: Array, lone: Array, *, inside: bool
    ) -> tuple[Array, Array, Array]:
        """Set components against the noise where they live. ``scores`` and ``loadings`` have a row for each.

        Return their sums of squares, without the part that is due to a single sample or a single feature,
        and the height and width of the matrix of unit noise that they must beat. ``inside`` says that the
        residual holds them. ``lone`` is the largest share of each that goes if one sample is deleted.

        A unit vector u keeps ``(1 - sum(u**4)) (n + 2) / (n - 1)`` of its sum of squares: all of it if u
        is a random direction among n, and none if it is one entry. Its noise is ``sum(u**2 levels)``.
        """
        share = inside * squares / (self.level * self.freedom * len(self.feature_levels))
        # The noise level is that of the other dimensions.
        remainder = (1 - share) / (1 - inside / max(min(self.freedom, self.width), 2))
        squares, levels = squares / (self.free_level * np.maximum(remainder, _LEAST_LEVEL)), []
        for vectors, noise, least in ((loadings, self.feature_levels, 0), (scores, self.row_levels, lone**2)):
            shares = vectors**2 / np.maximum(np.sum(vectors**2, axis=1, keepdims=True), TINY)
            concentration = np.maximum(np.sum(shares**2, axis=1), least)
            squares = squares * np.minimum((1 - concentration) * (len(noise) + 2) / max(len(noise) - 1, 1), 1)
            local = shares @ noise - share * (concentration * len(noise) - 1)
            # A component of noise seeks out the noisier places, and to second order gains half their excess.
            levels.append((1 + np.maximum(local, 1)) / 2)
        return squares, self.freedom * levels[0], (self.width + 1) * levels[1]


def lone_shares(directions: Array, leverages: Array) -> Array:
    """Return, for each column, the largest share of what it explains that goes if one sample is deleted.

    That is ``max(u**2 / (1 - h + u**2))``, over the entries u of the unit column and the leverages h.
    The columns are orthogonal to all else in the model, and ``leverages`` are the whole model's, with them.
    """
    shares = directions**2 / np.maximum(np.sum(directions**2, axis=0), TINY)
    return np.max(shares / np.maximum(1 - leverages + shares, shares + TINY), axis=0)


def noise_edge(n_rows: Array | float, n_features: Array | float) -> Array:
    """Return the sum of squares that the strongest component of unit noise stays below.

    With r and f the roots of the sides, it is ``(r + f)**2 + q (r + f) (1/r + 1/f)**(1/3)``, where q is a
    quantile of the Tracy-Widom law.
    """
    rows, features = np.sqrt(np.maximum(n_rows, 1)), np.sqrt(np.maximum(n_features, 1))
    spread = (rows + features) * (1 / rows + 1 / features) ** (1 / 3)
    return np.maximum((rows + features) ** 2 + _EDGE_QUANTILE * spread, rows**2 / (1 - _LEAST_KNOWN))


def chance_correlation(first: float, second: float, n_rows: float) -> float:
    """Return the squared correlation that no two vectors of unrelated spaces of these dimensions reach.

    This is Roy's largest root, whose logit is close to a Tracy-Widom variable. With the angles
    ``a, b = 2 asin(sqrt((dimension - 1/2) / (n - 1)))``, its centre is ``2 log(tan((a + b) / 2))``, and
    the cube of its spread is ``16 / ((n - 1)**2 sin(a + b)**2 sin(a) sin(b))``.
    """
    if first + second >= n_rows:
        return 1.0
    low, high = (2 * np.arcsin(np.sqrt((rank - 0.5) / (n_rows - 1))) for rank in sorted((first, second)))
    centre = 2 * np.log(np.tan((low + high) / 2))
    spread = (16 / ((n_rows - 1) ** 2 * np.sin(low + high) ** 2 * np.sin(low) * np.sin(high))) ** (1 / 3)
    return float(expit(centre + _CORRELATION_QUANTILE * spread))


def common_axis_pvalue(value: float, ranks: Array, freedom: float) -> float:
    """Return the chance that the sum of the projections on unrelated spaces has so large an eigenvalue.

    With the shares ``a = (rank - 1/2) / freedom``, its spectrum ends at the least value of
    ``K(g) = 1/g + sum((g - 1 + sqrt((g - 1)**2 + 4 a g)) / (2 g))``, which adds up their R-transforms. About
    that edge it follows the Tracy-Widom law, with the spread ``(K'' / 2)**(1/3) / freedom**(2/3)``.
    """
    shares = (ranks - 0.5) / freedom
    if 2 * shares.max() >= 1 and len(ranks) > 2 or shares.sum() >= len(ranks) - 1:
        return 1.0
    g = np.geomspace(0.02, 200, 600)
    heights = 1 / g + np.sum(g - 1 + np.sqrt((g - 1) ** 2 + 4 * shares[:, None] * g), axis=0) / (2 * g)
    at = int(np.clip(heights.argmin(), 1, len(g) - 2))
    curvature = 2 * np.polyfit(g[at - 1 : at + 2] - g[at], heights[at - 1 : at + 2], 2)[0]
    spread = (max(curvature, TINY) / 2) ** (1 / 3) / freedom ** (2 / 3)
    # The gamma distribution with the law's mean, variance and skewness.
    return float(gammaincc(46.446, max((value - heights[at]) / spread + 9.848, 0) / 0.18605))
