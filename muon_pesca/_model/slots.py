"""The names under which results are stored."""

from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._assays import ASSAYS  # noqa: F401, as it brings the preparations
from .._core.parts import ModelPart
from .._core.result import Parameters  # noqa: F401, as it brings all the parts that are stored

Data: TypeAlias = MuData | AnnData

FORMAT_VERSION = 4

#: What may be stored per sample (``obsm``), per feature (``var``) and per feature and column (``varm``).
OBSM = (
    "scores",
    "coverage",
    "log_size",
    "level",
    "covariates",
    "noise",
    "contribution",
    "mismatch",
    "imputed",
    "outcomes",
    "fit_id",
)
#: Columns of ``obs``.
OBS = ("subtype", "subtype_certainty")
_BY_FEATURE = {
    own.saved: len(own.axes) for own in ModelPart.declared() if own.saved and "feature" in own.axes
}
VAR = (*(name for name, n_axes in _BY_FEATURE.items() if n_axes == 1), "trials", "copy")
VARM = tuple(name for name, n_axes in _BY_FEATURE.items() if n_axes > 1)
#: In a modality's ``uns``: its column of the variance table, which ties its loadings to one fit.
STAMP = "variance_explained"
#: The tables in ``uns`` that later analyses add, and that a projection does not inherit.
ANALYSES = (
    "associations",
    "association_arguments",
    "enrichment",
    "stability",
    "validation",
    "query_predictability",
    "query_outcomes",
)


@dataclass(frozen=True)
class Slots:
    """The full names of one key's slots."""

    key: str

    def __getitem__(self, name: str) -> str:
        return f"X_{self.key}" if name == "scores" else f"{self.key}_{name}"


def factor_names(n_factors: int) -> pd.Index:
    return pd.Index([f"Factor{number}" for number in range(1, n_factors + 1)], dtype=str)
