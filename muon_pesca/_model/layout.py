"""What a model must remember of how its study was read."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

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
    #: The modalities, sorted, of each covariate or batch that does not hold for all.
    scopes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> Self:
        """Read a fit's arguments, in which ``covariates`` and ``batches`` may have a list per modality."""
        names, scopes = sorted(params["modalities"]), {}
        for given in (params.get("covariates") or {}, params.get("batches") or {}):
            for key in columns_of(given) if isinstance(given, Mapping) else ():
                scope = tuple(name for name in names if key in given.get(name, ()))
                if len(scope) < len(names) and key != params.get("cohorts"):
                    scopes[key] = scope
        subjects, cohorts, smooth, donors = map(params.get, ("subjects", "cohorts", "smooth", "donors"))
        return cls(subjects, cohorts, smooth, columns_of(params.get("batches")) or None, donors, scopes)

    def by_scope(self, keys: Iterable[str], modalities: Sequence[str]) -> dict[tuple[str, ...], list[str]]:
        """Group columns by those of the ``modalities`` for which they hold, the most first."""
        groups: dict[tuple[str, ...], list[str]] = {}
        for key in keys:
            scope = tuple(name for name in sorted(modalities) if name in self.scopes.get(key, modalities))
            groups.setdefault(scope, []).append(key)
        return dict(sorted(groups.items(), key=lambda item: (-len(item[0]), item[0])))

    @property
    def labels(self) -> list[str]:
        """The covariates whose numbers are names, and which may have new levels in a query."""
        return [key for key in (self.cohorts, *(self.batches or ())) if key is not None]


def columns_of(given: Sequence[str] | Mapping[str, Sequence[str]] | None) -> list[str]:
    """Return all columns of ``covariates`` or ``batches``, each once."""
    if isinstance(given, Mapping):
        return list(dict.fromkeys(key for name in sorted(given) for key in given[name]))
    return list(given or ())
