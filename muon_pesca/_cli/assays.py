"""Which assay each modality gets: that of --log or --assay, or else the one that its file noted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from anndata import AnnData
from mudata import MuData

from .. import _model
from .._assays import ASSAYS
from .._messages import unknown
from .._storage import Matrix
from .._study import modalities_of
from .messages import say

_LAYER = "log2"


def choose_assays(
    modalities: Mapping[str, AnnData], logged: Sequence[str], options: Mapping[str, Any]
) -> dict[str, str | None] | str | None:
    """Return the argument ``assay``, given the other arguments of the fit."""
    given = options.get("assay", {})
    if not (logged or isinstance(given, dict)):
        return given or dict.fromkeys(modalities)
    assays = dict(given) if isinstance(given, dict) else dict.fromkeys(modalities.keys() - logged, given)
    for name in logged:
        if name not in modalities:
            raise KeyError(unknown("modality", name, modalities, where="--log"))
        if assays.setdefault(name, "log") != "log":
            raise ValueError(f"Modality {name!r} has both --log and --assay. Give it one of them.")
    for name, adata in modalities.items():
        noted = adata.uns.get("assay")
        if name in assays or name not in options.get("modalities", modalities):
            continue
        if isinstance(noted, str) and noted in ASSAYS and not _chosen_otherwise(name, noted, options):
            say(
                f"Modality {name!r}: its file calls for assay={noted!r}. To fit the values as they are, give "
                f"assay={{{name!r}: None}}."
            )
            assays[name] = noted
    return assays or None


def _chosen_otherwise(name: str, noted: str, options: Mapping[str, Any]) -> bool:
    """A layer need not hold what the file held, and a likelihood may rule the assay out."""
    layer, trials, likelihood = (
        given.get(name) if isinstance(given, dict) else given
        for given in map(options.get, ("layer", "n_trials", "likelihoods"))
    )
    own_trials = trials is not None and isinstance(options["n_trials"], dict)
    return layer is not None or own_trials or likelihood not in (None, *ASSAYS[noted].likelihoods)


def add_layers_of_logs(data: MuData | AnnData, logged: Sequence[str]) -> None:
    """Keep the logs that were fitted beside the values."""
    stored = _model.read(data)
    for name, adata in modalities_of(data).items():
        if name not in logged or name not in stored.modalities:
            continue
        source, preparation = stored.layer(name), stored.preparation(name)
        formulas = adata.uns.get("layer_formulas", {})
        # A layer of the user's own keeps its name and content; one from an earlier run is made again.
        target = _LAYER
        while target == source or (target in adata.layers and target not in formulas):
            target += "_"
        assert preparation is not None
        logs = preparation(
            Matrix.of(adata.X if source is None else adata.layers[source]).read(np.arange(adata.n_obs))
        )
        adata.layers[target] = logs
        adata.uns["layer_formulas"] = {**formulas, target: preparation.describe()}
