"""Which assay each modality gets: that of --assay, or else the one that its file noted."""

from collections.abc import Mapping
from typing import Any

from anndata import AnnData

from .._assays import ASSAYS
from .._messages import option
from .messages import say


def choose_assays(
    modalities: Mapping[str, AnnData], options: Mapping[str, Any]
) -> dict[str, str | None] | str | None:
    """Return the argument ``assay``, given the other arguments of the fit."""
    given = options.get("assay", {})
    if not isinstance(given, dict):
        return given or dict.fromkeys(modalities)
    assays = dict(given)
    for name, adata in modalities.items():
        noted = adata.uns.get("assay")
        if name in assays or name not in options.get("modalities", modalities):
            continue
        if isinstance(noted, str) and noted in ASSAYS and not _chosen_otherwise(name, noted, options):
            say(
                f"Modality {name!r}: its file calls for {option('assay', noted)}. To fit the values as they "
                f"are, give {option('assay', {name: None})}."
            )
            assays[name] = noted
    return assays or None


def _chosen_otherwise(name: str, noted: str, options: Mapping[str, Any]) -> bool:
    """A layer need not hold what the file held, and a likelihood may rule the assay out."""
    layer, trials, likelihood = (
        given.get(name) if isinstance(given, dict) else given
        for given in map(options.get, ("layer", "n_trials", "likelihoods"))
    )
    has_trials = trials is not None and isinstance(options["n_trials"], dict)
    return layer is not None or has_trials or likelihood not in (None, *ASSAYS[noted].likelihoods)
