"""The maps between the modalities' components, as nested dicts of arrays.

Modalities are numbered, because a modality's name need not be a valid key of a file.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core.prediction.across import CrossPredictor, SourceRegression


def encode(predictors: Mapping[str, CrossPredictor], names: Sequence[str]) -> dict[str, Any]:
    """Return the entry of ``uns``, if there is any. The names are in the user's order."""

    def of_route(route: SourceRegression) -> dict[str, Any]:
        weights = {str(names.index(name)): values for name, values in route.weights.items()}
        return {"weights": weights, "errors": route.errors}

    def of_bridge(bridge: CrossPredictor) -> dict[str, Any]:
        routes = {str(number): of_route(route) for number, route in enumerate(bridge.regressions)}
        return {
            "trend": bridge.trend,
            "variances": bridge.variances,
            "routes": routes,
            "information": bridge.information,
        }

    bridges = {str(number): of_bridge(predictors[name]) for number, name in enumerate(names) if predictors}
    return {"bridges": bridges} if bridges else {}


def decode(uns: Mapping[str, Any], names: Sequence[str]) -> dict[str, CrossPredictor]:
    def of_route(route: Mapping[str, Any]) -> SourceRegression:
        weights = {names[int(number)]: np.asarray(values) for number, values in route["weights"].items()}
        return SourceRegression(weights, np.asarray(route["errors"]))

    def of_bridge(bridge: Mapping[str, Any]) -> CrossPredictor:
        routes = [of_route(route) for route in bridge["routes"].values()]
        return CrossPredictor(
            np.asarray(bridge["trend"]),
            np.asarray(bridge["variances"]),
            routes,
            float(bridge.get("information", 0)),
        )

    return {name: of_bridge(uns["bridges"][str(n)]) for n, name in enumerate(names) if "bridges" in uns}
