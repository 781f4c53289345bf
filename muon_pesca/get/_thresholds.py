"""The values against which the plots and the report read the tables."""

from .._core.evidence.verdict import REPLICATES, RETURNS
from .._core.prediction.across import MIX_UP_ODDS
from ._evidence import NOISY

__all__ = ["CERTAIN", "METRICS", "MIX_UP_ODDS", "NOISY", "REPLICATES", "RETURNS", "SIGNIFICANT"]

#: An adjusted p-value below this is significant.
SIGNIFICANT = 0.05
#: From this probability on, a sample's subtype is certain.
CERTAIN = 0.8
#: The name of each metric of an outcome, and its value by chance.
METRICS = {"auc": ("AUC", 0.5), "r2": ("R²", 0.0), "concordance": ("concordance", 0.5)}
