"""Priors on the features' coefficients and on the samples' scores. Each estimates its own parameters."""

from ..data.design import Design
from .coefficients import Coefficients, Loadings
from .cohorts import CohortScores
from .effects import Effects
from .normal_loadings import NormalLoadings
from .normal_scores import NormalScores
from .smooth import SmoothScores
from .sparse_loadings import SparseLoadings

__all__ = [
    "LOADING_PRIORS",
    "Coefficients",
    "Effects",
    "Loadings",
    "NormalLoadings",
    "NormalScores",
    "score_prior",
]

LOADING_PRIORS: dict[str, type[Loadings]] = {"normal": NormalLoadings, "sparse": SparseLoadings}


def score_prior(design: Design, n_factors: int) -> NormalScores:
    """Return the prior that suits a design, before it has seen any scores."""
    kind = SmoothScores if design.waves else CohortScores if design.n_cohorts > 1 else NormalScores
    return kind.standard(design, n_factors)
