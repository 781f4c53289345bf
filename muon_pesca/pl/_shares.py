"""The shares of each modality that the plots and the report show, and what they are shares of."""

from textwrap import fill

import pandas as pd

from .. import get
from .._model import Model
from .._objects import Data

# The characters that fit over one of the summary's panels.
_LINE = 30


def predictability(data: Data, model: Model) -> pd.DataFrame | None:
    """Return the table, or None if it has no figure, as for one modality or for a fit without evidence."""
    if not model.has("predictability"):
        return None
    table = get.predictability(data, key=model.key)
    return table if table.notna().any(axis=None) else None


def in_deviance(model: Model) -> list[str]:
    """Return the modalities whose shares are of the deviance, where that is no sum of squares."""
    # The paper's ratios are sums of squares for every likelihood.
    if model.by_paper:
        return []
    likelihoods = model.table("modalities")["likelihood"].items()
    # Ordinal data are scored by the squared error of the expected level.
    return [
        name
        for name, family in likelihoods
        if not (model[name].likelihood.identity_link or family == "ordinal")
    ]


def share_label(model: Model, rest: str) -> str:
    """Put "Variance" or "Deviance" before ``rest``. If the modalities differ, say which have which."""
    deviance = in_deviance(model)
    if len(deviance) in (0, len(model.modalities)):
        return f"{'Deviance' if deviance else 'Variance'} {rest}"
    return f"Variance {rest};\n" + fill(f"deviance for {', '.join(deviance)}", _LINE, break_long_words=False)
