"""The names under which results are stored."""

from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd
from anndata import AnnData
from mudata import MuData

Data: TypeAlias = MuData | AnnData

FORMAT_VERSION = 2

#: What may be stored per sample (``obsm``), per feature (``var``) and per feature and column (``varm``).
OBSM = (
    "scores",
    "coverage",
    "log_size",
    "covariates",
    "noise",
    "contribution",
    "mismatch",
    "imputed",
    "fit_id",
)
VAR = (
    "offset",
    "scale",
    "dispersion",
    "burst",
    "trials",
    "center",
    "reach",
    "calibration",
    "limit",
    "limit_width",
    "copy",
)
VARM = ("loadings", "loading_variances", "covariate_effects", "encoder", "decoder", "inclusion")
#: In a modality's ``uns``: its column of the variance table, which ties its loadings to one fit.
STAMP = "variance_explained"
#: The tables in ``uns`` that later analyses add.
ANALYSES = ("associations", "enrichment", "stability")


@dataclass(frozen=True)
class Slots:
    """The full names of one key's slots."""

    key: str

    def __getitem__(self, name: str) -> str:
        return f"X_{self.key}" if name == "scores" else f"{self.key}_{name}"


def factor_names(n_factors: int) -> pd.Index:
    return pd.Index([f"Factor{number}" for number in range(1, n_factors + 1)], dtype=str)
