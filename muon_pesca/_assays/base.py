"""A preparation: a map from raw values to fitted ones and back, and what it learnt from the data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Index, Mask, Values, as_dense
from .._core.parts import ModelPart, part_field


class Survey(Protocol):
    """The raw values of a modality, which are read in chunks."""

    def by_feature(self, function: Callable[[Values], Array]) -> tuple[Array, Array]:
        """Return how many of each column of ``function(values)`` are not NaN, and their mean."""

    def by_sample(self, function: Callable[[Values], Array]) -> Array:
        """Return what a function makes of each row, with NaN for a sample that is absent."""


@dataclass(frozen=True, kw_only=True)
class Preparation(ModelPart, ABC):
    """Given its level, each entry is prepared on its own, so any rows and columns can be read alone."""

    #: The log2 of the amount of material, where 0 is typical. NaN for a sample in which nothing was seen.
    levels: Array | None = part_field("sample", default=None)
    #: Raw values that stand for a missing one.
    missing_codes: Array | None = part_field(None, saved="missing_codes", default=None)
    #: A background was subtracted from the raw values, so that a negative one counts as 0.
    background: bool = part_field(saved="background", optional=True, default=False)

    name: ClassVar[str]
    #: The likelihoods that suit the prepared values, the default first.
    likelihoods: ClassVar[tuple[str, ...]] = ("gaussian",)
    #: The raw values lie between these. ``expects`` says so in an error, and ``way_out`` what to do.
    lowest: ClassVar[float] = 0.0
    highest: ClassVar[float] = np.inf
    expects: ClassVar[str] = "values that are not negative"
    way_out: ClassVar[str] = "If they are on a log scale already, fit them without an assay."
    #: The arguments of ``tl.fit`` that the preparation interprets: "detection_limit" and "size_factors".
    arguments: ClassVar[tuple[str, ...]] = ()
    #: Completes "features that were not ...", if some are left out.
    keeps: ClassVar[str] = ""
    #: It is learnt from, and applied to, the features that ``mask_var`` leaves out too.
    reads_all: ClassVar[bool] = False
    has_levels: ClassVar[bool] = False
    #: A zero becomes a missing value that was too low to detect.
    hides_zeros: ClassVar[bool] = False
    keeps_sparse: ClassVar[bool] = False

    def __call__(self, values: Values) -> Values:
        """Prepare samples x features, without writing to them."""
        if (codes := self.missing_codes) is not None and len(codes):
            values = as_dense(values) if 0 in codes else values
            values = on_entries(lambda x: np.where(np.isin(x, codes), np.nan, x), values)
        if self.background:
            values = on_entries(lambda x: np.maximum(x, 0), values)
        return self.transformed(values)

    @abstractmethod
    def transformed(self, values: Values) -> Values:
        """Prepare values that hold no codes."""

    @abstractmethod
    def raw(self, prepared: Array) -> Array:
        """Return prepared values in the raw units. A sample without a level gets the typical one."""

    @abstractmethod
    def describe(self) -> str:
        """Say what is done, for the log and the methods."""

    def of(self, samples: Index | slice | None = None, features: Index | None = None) -> Self:
        """Return the preparation of some samples and features, by position; None is all of them."""
        taken = self if samples is None else self.take("sample", samples)
        return taken if features is None else taken.take("feature", features)

    @classmethod
    def common(cls, seen: Array, measured: int, totals: Array) -> Mask:
        """Mark the features to keep, by the number of samples in which they were above 0, and their sums."""
        return np.ones(len(seen), dtype=bool)

    @classmethod
    def learnt(cls, survey: Survey) -> Self:
        return cls()

    @classmethod
    def look_logged(cls, means: Array, highest: float, whole: bool) -> bool:
        """Tell whether values that are not negative, with these features' means, seem to be logs."""
        return False

    def levels_in(self, values: Values) -> Array:
        """Estimate each row's level, from whichever of the features it has."""
        raise NotImplementedError


def detected_logs(values: Values) -> Array:
    """Return log2 of the values above 0, and NaN for the others."""
    dense = as_dense(values)
    return np.log2(dense, out=np.full(dense.shape, np.nan), where=dense > 0, dtype=np.float64)


def on_entries(function: Callable[[Array], Array], values: Values) -> Values:
    """Apply a function that leaves 0 as it is, so that sparse values stay sparse."""
    if isinstance(values, np.ndarray):
        return function(values)
    return sparse.csr_array((function(values.data), values.indices, values.indptr), values.shape)
