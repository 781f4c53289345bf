"""What a model must remember of how its study was read."""

from dataclasses import dataclass

import pandas as pd

from .._assays import Preparation
from .._core.arrays import Array, Index, Mask


@dataclass(frozen=True)
class Layout:
    """How one modality was read. Arrays "over var" have an entry per feature of the user's modality."""

    name: str
    var_names: pd.Index
    #: Positions in ``var`` of the core's features, in the core's order.
    fitted: Index
    #: Over var: passed ``mask_var`` and the assay's filter, so either fitted or constant.
    selected: Mask
    #: Over var: the offset of a selected feature that is constant or was observed once. NaN elsewhere,
    #: and for a feature that was never observed.
    fixed_offsets: Array
    layer: str | None
    #: A number or the name of a layer; None unless the likelihood has trials.
    n_trials: float | str | None
    #: Over var: the mean number of trials of the observed entries. None unless the likelihood has trials.
    mean_trials: Array | None
    #: "" for no size factors, "totals", "array" or "obs:<column>".
    size_source: str
    #: ``log_size = log(size) - size_reference``.
    size_reference: float
    #: Positions in ``var`` of exact copies of fitted features, above the core's position of each original.
    copies: Index | None = None
    #: Over all samples and over var. None without an assay.
    preparation: Preparation | None = None


@dataclass(frozen=True)
class Designs:
    """The arguments of ``tl.fit`` of these names."""

    subjects: str | None = None
    cohorts: str | None = None
    smooth: str | None = None
    batches: list[str] | None = None
    #: No argument, but found with ``subjects="auto"``: columns such as the donor and the specimen of cells,
    #: coarsest first. The fit ignores them, and a trait that is constant within one is tested over it.
    donors: list[str] | None = None

    @property
    def labels(self) -> list[str]:
        """The covariates whose numbers are names, and which may have new levels in a query."""
        return [key for key in (self.cohorts, *(self.batches or ())) if key is not None]
