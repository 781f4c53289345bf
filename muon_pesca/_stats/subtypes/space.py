"""The factors on which samples are compared, and how well each sample is known on them."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Index
from ..._core.pvalues import adjusted
from ..._model import Stored

_MOST_FACTORS = 30
# As a share of the greatest weight.
_LEAST_WEIGHT = 0.07
# Where a fit has no evidence, this is the agreement on a factor of one modality. A shared one has 1.
_UNSHARED = 0.05
_LEVEL = 0.05


class Space(NamedTuple):
    """Each field has a column per factor of ``names``."""

    names: pd.Index
    #: The standard deviation of the scores.
    scales: Array
    #: The greatest is 1.
    weights: Array
    #: Modalities x factors: the precision with which a whole modality tells a standardised score.
    information: Array

    @classmethod
    def of(cls, stored: Stored, agreements: Array) -> Self:
        """Weigh each factor by ``sqrt(sum(variance explained * agreement²))`` over the modalities."""
        shares = np.maximum(stored.table("variance_explained").to_numpy(), 0)
        weights = np.sqrt(np.sum(shares * agreements**2, axis=1))
        weights = weights / max(weights.max(initial=0), 1e-300)
        used = np.sort(np.argsort(-weights, kind="stable")[:_MOST_FACTORS])
        used = used[weights[used] > _LEAST_WEIGHT]
        widths = np.array([len(stored.features(name)) for name in stored.modalities])
        information = widths * shares / np.maximum(1 - shares.sum(axis=0), 0.05)
        scales = np.sqrt(np.diag(np.linalg.inv(stored.score_model.precision)))
        return cls(stored.factors[used], scales[used], weights[used], information[used].T)

    @classmethod
    def restored(cls, entry: Mapping[str, Any]) -> Self:
        table = entry["factors"]
        return cls(table.index, table["scale"].to_numpy(), table["weight"].to_numpy(), entry["information"])

    def state(self) -> dict[str, Any]:
        table = pd.DataFrame({"weight": self.weights, "scale": self.scales}, self.names)
        return {"factors": table, "information": self.information}

    def standardised(self, factors: pd.Index, scores: Array) -> Array:
        return scores[:, factors.get_indexer(self.names)] / self.scales

    def known(self, coverage: Array) -> tuple[Array, Index]:
        """Return patterns of coverage x factors, and each sample's pattern.

        With the information I, a score keeps ``I / (1 + I)`` of its variance. The result is that, as a share
        of what a complete sample keeps. Coverage is rounded to a power of 2, so that patterns are few.
        """
        rounded = np.where(coverage > 0, 2 ** np.round(np.log2(np.maximum(coverage, 1e-9))), 0)
        patterns, rows = np.unique(rounded, axis=0, return_inverse=True)
        own, whole = patterns @ self.information, self.information.sum(axis=0)
        return np.minimum(own / (1 + own) * (1 + whole) / whole, 1), rows.ravel()


def agreements(stored: Stored) -> Array:
    """Return factors x modalities. Where the fit has no evidence, its structure stands in.

    Unless the fit shares a factor with a modality, their agreement counts only as far as it is certain.
    """
    structure = stored.table("structure").to_numpy(dtype=bool)
    shared = structure & (structure.sum(axis=1, keepdims=True) > 1)
    assumed = np.where(shared, 1, _UNSHARED * structure)
    if "sharing" not in stored.uns:
        return assumed
    table = stored.table("sharing")
    measured, low, pvalues = table[["agreement", "low", "pvalue"]].to_numpy().T
    # A batch can hold most of a modality's variance, so that even a little agreement by chance would count.
    certain = np.maximum(low, 0) * (adjusted(pvalues) < _LEVEL)
    found = np.where(shared.ravel(), measured, certain).reshape(structure.shape)
    return np.where(np.isnan(found), assumed, found)
