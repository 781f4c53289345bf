"""Noise that the samples of one subject have in common: a random effect per subject and feature."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..arrays import TINY, Array, Index, indicators, single
from ..data.blocks import Block
from ..likelihoods import LIKELIHOODS
from ..paper.dispersion import quick_dispersion
from ..spectrum import without

# Of the noise between subjects. Exact copies have none within, and get this much so that the tests hold.
_LEAST_WITHIN = 0.05


@dataclass(frozen=True)
class Whitening:
    """Multiplies the deviations from each subject's mean by one number, and each mean by its own."""

    #: Rows x subjects. None where every subject has one row, and nothing changes.
    members: sparse.csr_array | None = None
    within: float = 1.0
    between: Array | None = None

    @classmethod
    def fitted(cls, data: Array, subjects: Index, design: Array) -> tuple[Self, Array]:
        """Return what makes the rows' noise independent and of unit variance, and the data to apply it to.

        The two variances are read from the spectra, so they do not depend on the factors found so far.
        ``design`` is an orthonormal basis of what has been removed from the data.
        """
        codes, sizes = np.unique(subjects, return_inverse=True, return_counts=True)[1:]
        if len(sizes) in (1, len(codes)):
            return cls(), data
        members = indicators(codes, len(sizes))
        first = np.unique(codes, return_index=True)[1]
        others, roots = np.delete(np.arange(len(codes)), first), single(np.sqrt(sizes[:, None]))

        def strata(values: Array) -> tuple[Array, Array]:
            """Return each subject's mean, and its rows after the first, made into independent contrasts."""
            means = members.T @ values / single(sizes[:, None])
            return means, values[others] - ((roots * means + values[first]) / (roots + 1))[codes[others]]

        (means, contrasts), (design_means, design_contrasts) = strata(data), strata(design)
        within = _noise(_beyond(contrasts, design_contrasts))
        between = max(_noise(_beyond(means, roots * design_means)) - within * np.mean(1 / sizes), 0)
        if (lacking := _LEAST_WITHIN * between - within) > 0:
            added = np.random.default_rng(0).standard_normal(data.shape, dtype=np.float32)
            data, within = data + np.float32(np.sqrt(lacking)) * added, within + lacking
        within = max(within, TINY)
        return cls(members, within**-0.5, (within + sizes * between) ** -0.5), data

    def __call__(self, rows: Any) -> Any:
        """Whiten a dense or sparse matrix."""
        if self.members is None or self.between is None:
            return rows
        excess = single((self.between - self.within) / self.members.sum(axis=0))
        return np.float32(self.within) * rows + (self.members * excess).tocsr() @ (self.members.T @ rows)

    def inverse(self) -> Self:
        return (
            self if self.between is None else replace(self, within=1 / self.within, between=1 / self.between)
        )


def _beyond(values: Array, design: Array) -> Array:
    """Return as many independent rows as a stratum has left, once those mostly of the design are gone.

    With those directions as ``[A; B]``, where ``A = U S V'`` is square, the rows are
    ``lower - B V (1 + S)^-1 U' upper``.
    """
    taken, singular, _ = np.linalg.svd(design, full_matrices=False)
    taken = single(taken[:, singular**2 > 0.5])
    upper, lower = np.split(without(values, taken), [taken.shape[1]])
    left, singular, right = np.linalg.svd(taken[: len(upper)])
    return lower - (taken[len(upper) :] @ right.T / (1 + singular)) @ (left.T @ upper)


def _noise(values: Array) -> float:
    if len(values) < 3 or not values.any():
        if len(values) > 1:
            return float(np.var(values, axis=0, ddof=1).mean())
        return float(np.sum(values**2) / values.shape[1])
    return quick_dispersion(Block(LIKELIHOODS["gaussian"], np.arange(len(values)), values))
