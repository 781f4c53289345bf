"""The shares of each modality that the plots and the report show, and what they are shares of."""

from textwrap import fill

import pandas as pd

from .. import get
from .._model import Model
from .._objects import Data

# The characters that fit over one of the summary's panels.
_LINE = 30
_MOST_NAMED = 5


def predictability(data: Data, model: Model) -> pd.DataFrame | None:
    """Return the table, or None if it has no figure, as for one modality or for a fit without evidence."""
    if not model.has("predictability"):
        return None
    table = get.predictability(data, key=model.key)
    return table if table.notna().any(axis=None) else None


def partition(data: Data, model: Model) -> pd.DataFrame:
    """Divide what the covariates leave of each modality into ``predicted``, ``own`` and ``noise``.

    Where it is unknown what the others predict, the first two are NaN and their sum is ``undivided``.
    ``r2``, ``low`` and ``high`` are the fit's predictability; a validated query adds ``query_r2`` and so on.
    """
    explained, figures = get.variance_explained(data, total=True, key=model.key), ["r2", "low", "high"]
    if len(model.covariate_coding):
        left = 1 - model.table("covariate_variance").sum()
        explained = (explained / left).where(left > 0, 0.0)
    table = predictability(data, model)
    if table is None:
        table = pd.DataFrame(float("nan"), explained.index, figures)
    elif "reference_r2" in table:
        in_query = table[figures].add_prefix("query_")
        table = table[[f"reference_{name}" for name in figures]].set_axis(figures, axis=1).join(in_query)
    else:
        table = table[figures]
    predicted, explained = table["r2"].clip(0, 1), explained.clip(0, 1)
    own = explained if len(explained) == 1 else (explained - predicted).clip(lower=0)
    undivided = explained.where(own.isna())
    parts = pd.DataFrame({"predicted": predicted, "own": own, "undivided": undivided})
    return parts.assign(noise=1 - parts.sum(axis=1)).join(table)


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
    names = ", ".join(deviance) if len(deviance) <= _MOST_NAMED else "counts and binary data"
    return f"Variance {rest};\n" + fill(f"deviance for {names}", _LINE, break_long_words=False)
