"""What the core is given: checked data behind a row-chunk interface, and the settings of a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

from .arrays import Index, Mask
from .data.blocks import Units
from .data.description import Description
from .data.design import Design
from .data.source import Source
from .likelihoods import Likelihood

#: Called with the name of the current stage after each unit of work.
Progress: TypeAlias = Callable[[str], None]
#: From this many entries on, compiled loops repay the second that it takes to load them.
MANY_ENTRIES = 8_000_000


@dataclass(frozen=True, kw_only=True)
class Modality(Description):
    """A modality, and the model that it is to get."""

    likelihood: Likelihood
    loading_prior: str = "normal"

    @property
    def units(self) -> Units:
        """Those in which the default method works."""
        return self.likelihood.units(self.mean, self.variance)


@dataclass(frozen=True)
class Problem:
    """Everything that is fitted. Modalities and features come sorted by name, so their order is moot."""

    source: Source
    modalities: Sequence[Modality]
    #: The samples that have any observed value, sorted by name. Every random draw is made in this order.
    samples: Index
    design: Design
    #: The levels of columns that seem to be batches, though the design lacks them; -1 where unknown.
    undeclared_batches: Sequence[Index] = ()

    @property
    def n_entries(self) -> float:
        """The number of observed values."""
        return sum(float(modality.coverage.sum()) * len(modality.mean) for modality in self.modalities)

    def for_its_size(self) -> Self:
        """Give a large problem the fastest form of each likelihood."""
        fastest = [
            replace(modality, likelihood=modality.likelihood.for_large_data()) for modality in self.modalities
        ]
        return replace(self, modalities=fastest) if self.n_entries >= MANY_ENTRIES else self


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
