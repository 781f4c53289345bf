"""Priors on the features' coefficients and on the samples' scores. Each estimates its own parameters."""

from .coefficients import Coefficients, Loadings
from .effects import Effects
from .normal_loadings import NormalLoadings
from .normal_scores import NormalScores, ScorePrior

__all__ = ["LOADING_PRIORS", "Coefficients", "Effects", "Loadings", "NormalScores", "ScorePrior"]

LOADING_PRIORS: dict[str, type[Loadings]] = {"normal": NormalLoadings}
