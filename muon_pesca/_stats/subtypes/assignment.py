"""Subtypes, and the rule that puts any sample into one."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Index
from .partition import ridge, stability
from .search import Grouping
from .space import Space

#: The one category of samples that form a single cloud.
NONE = "no clear subtypes"


class Subtypes(NamedTuple):
    space: Space
    #: Indexed by the subtypes' names.
    stability: pd.Series
    #: A row per piece, with the number of its ``subtype``, and its ``share`` of the samples.
    pieces: pd.DataFrame
    #: Pieces x factors, and factors x factors, both of standardised scores.
    centres: Array
    covariance: Array

    @classmethod
    def of(cls, space: Space, points: Array, grouping: Grouping) -> Self:
        """Name the groups of these weighted ``points`` S1, S2, ..., the largest first."""
        partition, owners, (n, width) = grouping.pieces, grouping.owners, points.shape
        shares = np.bincount(partition.labels, minlength=len(owners)) / n
        order = np.argsort(-np.bincount(owners, shares), kind="stable")
        names = pd.Index([f"S{number}" for number in range(1, len(order) + 1)], dtype=str)
        pieces = pd.DataFrame({"subtype": np.argsort(order)[owners], "share": np.maximum(shares, 1e-9)})
        # The ridge overstates the spread. It is scaled back to what new samples would show between centres.
        slopes = np.linalg.solve(partition.covariance, (partition.centres - partition.centres.mean(axis=0)).T)
        spread, spent = np.sum(slopes * (partition.covariance @ slopes)), width + len(owners)
        real = 1 - ridge(points) * np.sum(slopes**2) / max(spread, 1e-300)
        covariance = partition.covariance * np.clip(real * (n + spent) / max(n - spent, 1), 0.01, 1)
        return cls(
            space,
            pd.Series(stability(partition, owners)[order], names),
            pieces,
            partition.centres / space.weights,
            covariance / np.outer(space.weights, space.weights),
        )

    @classmethod
    def none(cls, space: Space) -> Self:
        return cls(
            space,
            pd.Series(np.nan, pd.Index([NONE], dtype=str)),
            pd.DataFrame({"subtype": [0], "share": [1.0]}),
            np.zeros((1, len(space.names))),
            np.diag(space.weights**-2),
        )

    def assigned(self, values: Array, coverage: Array) -> pd.DataFrame:
        """Return each sample's likeliest ``subtype``, and its probability as ``subtype_certainty``.

        A standardised score z that keeps the share r of its variance is ``r z' + sqrt(r (1 - r)) noise``,
        where z' is the score of a complete sample. So ``z / sqrt(r)`` is normal within a piece, and says
        nothing if r is 0.
        """
        from scipy.special import softmax

        reliability, patterns = self.space.reliability(coverage)
        codes: Index = np.where(coverage.any(axis=1), 0, -1)
        certainty = np.full(len(values), np.nan)
        for pattern, roots in enumerate(np.sqrt(reliability) if len(self.stability) > 1 else []):
            rows = patterns == pattern
            if not roots.any():
                codes[rows] = -1
                continue
            centres = self.centres * roots
            slopes = np.linalg.solve(
                np.outer(roots, roots) * self.covariance + np.diag(1 - roots**2), centres.T
            )
            odds = values[rows] / np.where(roots > 0, roots, np.inf) @ slopes
            odds += np.log(self.pieces["share"].to_numpy()) - np.sum(centres.T * slopes, axis=0) / 2
            chances = softmax(odds, axis=1) @ np.eye(len(self.stability))[self.pieces["subtype"]]
            codes[rows], certainty[rows] = chances.argmax(axis=1), np.minimum(chances.max(axis=1), 1)
        subtype = pd.Categorical.from_codes(codes, self.stability.index)
        return pd.DataFrame({"subtype": subtype, "subtype_certainty": certainty})

    def distances(self, values: Array, coverage: Array) -> Array:
        """Return the squared Mahalanobis distance from the nearest piece; 0 where there are no subtypes."""
        reliability, patterns = self.space.reliability(coverage)
        distances = np.zeros(len(values))
        for pattern, roots in enumerate(np.sqrt(reliability) if len(self.stability) > 1 else []):
            # A score that is mostly predicted says too little of where the sample lies.
            roots = np.where(roots**2 >= 0.5, roots, 0)
            points = values[patterns == pattern] / np.where(roots > 0, roots, np.inf)
            precision = np.linalg.inv(np.outer(roots, roots) * self.covariance + np.diag(1 - roots**2))
            gaps = (points - centre for centre in self.centres * roots)
            distances[patterns == pattern] = np.min([np.vecdot(gap @ precision, gap) for gap in gaps], axis=0)
        return distances

    def plane(self) -> Array:
        """Return factors x 2: the plane that sets the centres furthest apart, or else the widest."""
        variances, axes = np.linalg.eigh(self.covariance)
        whitening, shares = axes / np.sqrt(variances), self.pieces["share"].to_numpy()
        # Each piece stands at the centre of its subtype.
        together = (self.pieces["subtype"].to_numpy()[:, None] == self.pieces["subtype"].to_numpy()) * shares
        centres = (together / together.sum(axis=1, keepdims=True) - shares) @ self.centres @ whitening
        spread = (centres.T * shares) @ centres + 1e-6 * whitening.T @ whitening
        plane = whitening @ np.linalg.eigh(spread)[1][:, ::-1][:, :2] / self.space.scales[:, None]
        return np.pad(plane, [(0, 0), (0, 2 - plane.shape[1])])
