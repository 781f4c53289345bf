"""The flag --log."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._messages import unknown

logger = logging.getLogger("muon_pesca")

_LAYER = "log2"


def take_logs(modalities: Mapping[str, AnnData], names: list[str], options: dict[str, Any]) -> None:
    """Add a layer of logs to these modalities, and point the options of the fit at it."""
    for name in dict.fromkeys(names):
        if name not in modalities:
            raise KeyError(unknown("modality", name, modalities, where="--log"))
        for argument in ("layer", "detection_limit"):
            if argument in options and not isinstance(options[argument], dict):
                options[argument] = dict.fromkeys(modalities, options[argument])
        _take_logs(
            name, modalities[name], options.setdefault("layer", {}), options.get("detection_limit", {})
        )


def _take_logs(name: str, adata: AnnData, layers: dict[str, Any], limits: dict[str, Any]) -> None:
    source = layers.get(name)
    if source is not None and source not in adata.layers:
        raise KeyError(unknown("layer", source, filter(None, adata.layers), where=f"modality {name!r}"))
    matrix = adata.X if source is None else adata.layers[source]
    if matrix is None:
        raise ValueError(f"Modality {name!r} has no X to take logs of. Name a layer with --layer.")
    logs = matrix.astype(np.result_type(matrix.dtype, np.float32))
    values = logs.data if sparse.issparse(logs) else logs
    if (values < 0).any():
        raise ValueError(
            f"--log cannot take logs of modality {name!r}, which has negative values such as "
            f"{np.nanmin(values):g}. It may be on a log scale already."
        )
    # With zeros, the smallest value stands in for the usual 1, so that the units have no say.
    has_zeros = (values == 0).any() or values.size < np.prod(logs.shape)
    unit = float(np.min(values, where=values > 0, initial=np.inf)) if has_zeros else 1.0

    def log(x: Any) -> Any:
        return np.log2(has_zeros + x / unit)

    values[...] = log(values)
    # A layer of the user's own keeps its name and content; one from an earlier run is made again.
    target = _LAYER
    while target == source or (target in adata.layers and target not in adata.uns.get("layer_formulas", {})):
        target += "_"
    formula = "log2(x)" if not has_zeros else "log2(1 + x)" if unit == 1 else f"log2(1 + x / {unit:g})"
    adata.layers[target], layers[name] = logs, target
    adata.uns["layer_formulas"] = {**adata.uns.get("layer_formulas", {}), target: formula}
    logger.info("Modality %r: fitting %s, which is saved as the layer %r.", name, formula, target)

    limit = limits.get(name)
    if isinstance(limit, int | float):
        if limit <= 0:
            raise ValueError(f"--detection-limit must be above 0 for modality {name!r}: give it before logs.")
        limits[name] = float(log(limit))
    elif limit in adata.var:
        limits[name] = f"{limit}_{target}"
        adata.var[limits[name]] = log(adata.var[limit].astype(float))
