"""What the core is given: checked data behind a row-chunk interface, and the settings of a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from scipy import sparse

from .arrays import Array, Index, Mask
from .likelihoods import Likelihood

Summary = TypeVar("Summary")

#: Called with the name of the current stage after each unit of work.
Progress: TypeAlias = Callable[[str], None]

#: Given an item and what was made of it.
Collect: TypeAlias = Callable[[Any, Any], None]
ForEach: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any], Collect], None]


class Part(NamedTuple):
    """One modality's share of a chunk of samples."""

    #: Ascending positions, within the chunk, of the samples that have any observed value here.
    rows: Index
    #: Those rows x the fitted features, in the data's units and any real dtype. NaN is missing; a zero
    #: that a sparse matrix leaves out is observed. It may be the user's own memory: never write to it.
    values: Array | sparse.csr_array
    #: For the binomial: one number, or a matrix like ``values``. 0 or NaN trials mean missing.
    trials: Array | sparse.csr_array | float = 1.0


Chunk: TypeAlias = Sequence[Part]


class Source(Protocol):
    """The samples of all modalities, aligned, wherever they are stored."""

    @property
    def n_samples(self) -> int: ...

    def take(self, samples: Index) -> Chunk:
        """Read these samples, in this order, into memory. Sparse data stay sparse."""

    def sweep(
        self, function: Callable[[Chunk, Array, Any], tuple[Array, Summary]], state: Array, shared: Any
    ) -> tuple[Array, Summary]:
        """Call ``function(chunk, its rows of state, shared)`` on every chunk, in parallel where possible.

        ``state`` has a row per sample. The calls' first results have one too and are put together in
        sample order; their second results are added up with ``+``, in an order that timing cannot change.
        """

    def for_each(self, work: Callable[[Any], Any], items: Sequence[Any], collect: Collect) -> None:
        """Call ``work`` on items that are in memory, in parallel where possible, and ``collect`` in order."""


@dataclass(frozen=True)
class Modality:
    """A modality's fitted features, none of which is constant."""

    name: str
    likelihood: Likelihood
    #: Mean and variance (ddof=1) of each feature's observed values, in the data's units.
    mean: Array
    variance: Array
    #: What each feature is divided by: its standard deviation under ``scale=True``, else 1.
    scale: Array
    #: Per sample, the share of the fitted features that was observed.
    coverage: Array
    #: Per sample, finite even where the sample is absent. None without size factors.
    log_size: Array | None = None
    #: ``log_size`` comes from row totals, and the fit may correct it for composition.
    free_size: bool = False
    dispersion: float | None = None
    penalty_strength: float | None = None
    loading_prior: str = "normal"
    #: Per feature, the detection limit; with ``free_limits``, a first guess at it.
    limits: Array | None = None
    free_limits: bool = False

    def subset(self, samples: Index, features: Index) -> "Modality":
        return replace(
            self,
            mean=self.mean[features],
            variance=self.variance[features],
            scale=self.scale[features],
            limits=None if self.limits is None else self.limits[features],
            coverage=self.coverage[samples],
            log_size=None if self.log_size is None else self.log_size[samples],
        )


@dataclass(frozen=True)
class Problem:
    """Everything that is fitted. Modalities and features come sorted by name, so their order is moot."""

    source: Source
    modalities: Sequence[Modality]
    #: The samples that have any observed value, sorted by name. Every random draw is made in this order.
    samples: Index
    #: Samples x columns: centred, of unit variance and of full rank. No intercept; may have no columns.
    covariates: Array
    #: Per column of ``covariates``, the number of the covariate that it codes.
    covariate_groups: Index
    #: Per sample, numbered from 0 in the order of their names. The cohorts are among the covariates too.
    subjects: Index | None = None
    cohorts: Index | None = None
    #: Samples x coordinates: times or places. Only a sample without data may have NaN.
    positions: Array | None = None


@dataclass(frozen=True)
class Settings:
    """The arguments of ``tl.fit`` that do not describe the data, already checked."""

    n_factors: int = 50
    method: str = "refined"
    penalty: str | None = "gdp"
    penalty_shape: float | None = None
    #: Factors x modalities, held fixed.
    structure: Mask | None = None
    init: str = "svd"
    #: None takes the method's own default.
    max_iter: int | None = None
    tol: float | None = None
    seed: int = 0
