"""What cohorts and smooth factors add to ``uns``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.data.waves import Waves
from .._core.priors.score_model import ScoreModel, Trend
from .._core.result import Result


def encode(result: Result, cohorts: Sequence[str], factors: pd.Index, order: Sequence[int]) -> dict[str, Any]:
    """``order`` has the core's position of each of the user's modalities."""
    model, entries = result.score_model, dict[str, Any]()
    if model.ratios is not None and result.cohort_variance is not None:
        entries["cohorts"] = pd.DataFrame(model.ratios, pd.Index(cohorts, dtype=str), factors.copy())
        entries["cohort_variance"] = np.array(result.cohort_variance[..., order], dtype=np.float64)
    if (trend := model.trend) is not None:
        waves = {name: getattr(trend.waves, name) for name in ("low", "width", "orders")}
        entries["trend"] = waves | {"coefficients": trend.coefficients, "effects": trend.effects}
        entries["smoothness"] = np.array(trend.smoothness, dtype=np.float64)
    return entries


def decode(uns: Mapping[str, Any]) -> ScoreModel:
    trend = None
    if (own := uns.get("trend")) is not None:
        waves = Waves(own["low"], own["width"], own["orders"])
        trend = Trend(waves, own["coefficients"], own["effects"], uns["smoothness"])
    ratios = uns["cohorts"].to_numpy() if "cohorts" in uns else None
    return ScoreModel(np.asarray(uns["score_precision"]), ratios, trend)
