"""Scores, loadings and the description of the factors."""

import numpy as np
import pandas as pd

from .. import _model
from .._core.evidence.verdict import RETURNS
from .._messages import unknown
from .._objects import Data
from .._text import label


def scores(data: Data, *, mask_unmeasured: bool = False, key: str = "pesca") -> pd.DataFrame:
    """Return the samples' scores.

    Parameters
    ----------
    data
        A fitted or projected object.
    mask_unmeasured
        Give NaN where a sample lacks all of a factor's modalities. Its score there is a prediction.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    Samples x factors, strongest factor first.
    """
    model = _model.read(data, key)
    values = np.where(model.informed, model.scores, np.nan) if mask_unmeasured else model.scores
    return pd.DataFrame(values, index=data.obs_names.copy(), columns=model.factors.copy(), copy=True)


def loadings(data: Data, modality: str, *, key: str = "pesca") -> pd.DataFrame:
    """Return a modality's loadings.

    Parameters
    ----------
    data
        A fitted or projected object.
    modality
        A fitted modality; ``"X"`` for an AnnData.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    Features x factors. Exact zeros where a factor is absent from the modality or a feature was left out.
    """
    return _model.read(data, key)[modality].loadings


def variance_explained(
    data: Data, *, total: bool = False, cohort: object = None, key: str = "pesca"
) -> pd.DataFrame | pd.Series:
    """Return the variance explained, as fractions of 1.

    Parameters
    ----------
    data
        A fitted or projected object.
    total
        Give what all factors explain together, in place of each factor's share.
    cohort
        After ``cohorts=``, give the shares within this cohort: NaN for a modality that it lacks.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    Factors x modalities, or a Series by modality if ``total``. Both describe the samples that were fitted.
    """
    model = _model.read(data, key)
    if cohort is not None:
        if not model.cohorts:
            raise ValueError(
                f"The fit {key!r} has no cohorts. Call tl.fit with cohorts=, or leave cohort out."
            )
        name = label(cohort)
        if name not in model.cohorts:
            raise KeyError(unknown("cohort", cohort, model.cohorts, where=f"the fit {key!r}"))
        table = model.table("variance_explained")
        table[:] = model.cohort_variance[model.cohorts.index(name)]
        return table.sum(skipna=False).rename("variance_explained") if total else table
    return model.table("modalities")["variance_explained"] if total else model.table("variance_explained")


def structure(data: Data, *, key: str = "pesca") -> pd.DataFrame:
    """Return which modalities each factor is in: those whose verdict in :func:`sharing` is "present".

    With ``method="paper"`` or a given ``structure``, and in fits saved before release 0.5, they are all that
    have loadings.

    Parameters
    ----------
    data
        A fitted or projected object.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A boolean table, factors x modalities.
    """
    return _model.read(data, key).table("structure")


def factors(data: Data, *, key: str = "pesca") -> pd.DataFrame:
    """Describe each factor.

    Parameters
    ----------
    data
        A fitted or projected object.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A row per factor, with the columns

    ``kind``
        ``"distinct"`` if :func:`structure` lists one modality, else ``"global"`` if in all, else ``"local"``.
    ``modalities``
        Their names, joined by commas.
    ``variance_explained``
        The fraction that it explains, averaged over all fitted modalities.
    ``reliability``, ``reliable``
        The expected cosine, from 0 to 1, between its standardised loadings and their best match in another
        study of the same size and kind; and whether that is above 0.7 and the factor is not technical. Early
        fits lack these.
    ``technical``, ``follows``
        Whether it follows the samples' depth, amount, coverage, numbers of cells or of detected features, or
        a column of batches that the fit was not given; and which. Fits of earlier releases were not checked.
    ``smoothness``
        After ``smooth=``: the share of its variance, from 0 to 1, that is smooth in time or space.
    """
    model = _model.read(data, key)
    active = model.listed
    counts = active.sum(axis=1)
    names = np.array(model.modalities, dtype=object)
    trend, reliability = model.score_model.trend, model.reliability
    technical = (model.follows != "").to_numpy(dtype=bool)
    optional = {
        "smoothness": trend and trend.smoothness,
        "reliability": reliability,
        "reliable": None if reliability is None else (reliability > RETURNS) & ~technical,
        "technical": technical,
        "follows": model.follows,
    }
    return pd.DataFrame(
        {
            "kind": np.select([counts <= 1, counts == len(names)], ["distinct", "global"], "local"),
            "modalities": np.array([", ".join(names[row]) for row in active], dtype=str),
            "variance_explained": model.table("variance_explained").to_numpy().mean(axis=1),
            **{name: np.array(values) for name, values in optional.items() if values is not None},
        },
        index=model.factors.copy(),
    )
