"""Subtypes as they are stored, and the rule that puts any sample into one."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Index
from ..._model import Stored, numbered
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
        found, owners, (n, width) = grouping.pieces, grouping.owners, points.shape
        shares = np.bincount(found.labels, minlength=len(owners)) / n
        order = np.argsort(-np.bincount(owners, shares), kind="stable")
        names = pd.Index([f"S{number}" for number in range(1, len(order) + 1)], dtype=str)
        pieces = pd.DataFrame({"subtype": np.argsort(order)[owners], "share": np.maximum(shares, 1e-9)})
        # The ridge overstates the spread. It is scaled back to what new samples would show between centres.
        slopes = np.linalg.solve(found.covariance, (found.centres - found.centres.mean(axis=0)).T)
        spread, spent = np.sum(slopes * (found.covariance @ slopes)), width + len(owners)
        real = 1 - ridge(points) * np.sum(slopes**2) / max(spread, 1e-300)
        covariance = found.covariance * np.clip(real * (n + spent) / max(n - spent, 1), 0.01, 1)
        return cls(
            space,
            pd.Series(stability(found, owners)[order], names),
            numbered(pieces),
            found.centres / space.weights,
            covariance / np.outer(space.weights, space.weights),
        )

    @classmethod
    def none(cls, space: Space) -> Self:
        return cls(
            space,
            pd.Series(np.nan, pd.Index([NONE], dtype=str)),
            numbered(pd.DataFrame({"subtype": [0], "share": [1.0]})),
            np.zeros((1, len(space.names))),
            np.diag(space.weights**-2),
        )

    @classmethod
    def restored(cls, entry: Mapping[str, Any]) -> Self:
        model = (entry[name] for name in ("pieces", "centres", "covariance"))
        return cls(Space.restored(entry), entry["groups"]["stability"], *model)

    def state(self, assigned: pd.Series) -> dict[str, Any]:
        sizes = assigned.value_counts(sort=False).to_numpy()
        return self.space.state() | {
            "groups": pd.DataFrame({"n": sizes, "stability": self.stability}),
            "pieces": self.pieces,
            "centres": self.centres,
            "covariance": self.covariance,
            "map": self._map(),
        }

    def assigned(self, stored: Stored, scores: Array, coverage: Array) -> pd.DataFrame:
        """Return each sample's likeliest ``subtype``, and its probability as ``subtype_certainty``.

        A score z that keeps the share r of its variance is ``r z' + sqrt(r (1 - r)) noise``, where z' is the
        score of a complete sample. So ``z / sqrt(r)`` is normal within a piece, and says nothing if r is 0.
        """
        from scipy.special import softmax

        values, (known, patterns) = (
            self.space.standardised(stored.factors, scores),
            self.space.known(coverage),
        )
        codes: Index = np.where(coverage.any(axis=1), 0, -1)
        certainty = np.full(len(scores), np.nan)
        for pattern, roots in enumerate(np.sqrt(known) if len(self.stability) > 1 else []):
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

    def _map(self) -> Array:
        """Return factors x 2: the plane that sets the centres furthest apart, or else the widest."""
        variances, axes = np.linalg.eigh(self.covariance)
        whitening, shares = axes / np.sqrt(variances), self.pieces["share"].to_numpy()
        # Each piece stands at the centre of its subtype.
        together = (self.pieces["subtype"].to_numpy()[:, None] == self.pieces["subtype"].to_numpy()) * shares
        centres = (together / together.sum(axis=1, keepdims=True) - shares) @ self.centres @ whitening
        spread = (centres.T * shares) @ centres + 1e-6 * whitening.T @ whitening
        plane = whitening @ np.linalg.eigh(spread)[1][:, ::-1][:, :2] / self.space.scales[:, None]
        return np.pad(plane, [(0, 0), (0, 2 - plane.shape[1])])
