"""Stored results as labelled tables. Each is a copy: changing it leaves the object as it was."""

import logging
from numbers import Integral

import numpy as np
import pandas as pd

from . import _prediction, _results
from ._limits import check_dense
from ._messages import quote
from ._results import Data

__all__ = ["factors", "loadings", "predict", "scores", "structure", "top_features", "variance_explained"]

_logger = logging.getLogger("muon_pesca")


def scores(data: Data, *, mask_unmeasured: bool = False, key: str = "pesca") -> pd.DataFrame:
    """Return the samples' scores.

    Parameters
    ----------
    data
        A fitted or projected object.
    mask_unmeasured
        Give NaN in place of 0 where a sample lacks every modality in which a factor is active.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    Samples x factors, strongest factor first.
    """
    stored = _results.read(data, key)
    values = np.where(stored.evidence, stored.scores, np.nan) if mask_unmeasured else stored.scores
    return pd.DataFrame(values, index=data.obs_names.copy(), columns=stored.factors.copy(), copy=True)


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
    return _results.read(data, key).loadings(modality)


def variance_explained(data: Data, *, total: bool = False, key: str = "pesca") -> pd.DataFrame | pd.Series:
    """Return the variance explained, as fractions of 1.

    Parameters
    ----------
    data
        A fitted or projected object.
    total
        Give what all factors explain together, in place of each factor's share.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    Factors x modalities, or a Series by modality if ``total``. Both describe the samples that were fitted.
    """
    stored = _results.read(data, key)
    return stored.table("modalities")["variance_explained"] if total else stored.table("variance_explained")


def structure(data: Data, *, key: str = "pesca") -> pd.DataFrame:
    """Return which factor is active in which modality.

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
    return _results.read(data, key).table("structure")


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
        ``"distinct"`` if it is active in one modality, else ``"global"`` if in all, else ``"local"``.
    ``modalities``
        Their names, joined by commas.
    ``variance_explained``
        The fraction that it explains, averaged over all fitted modalities.
    """
    stored = _results.read(data, key)
    active = stored.table("structure").to_numpy(dtype=bool)
    counts = active.sum(axis=1)
    names = np.array(stored.modalities, dtype=object)
    return pd.DataFrame(
        {
            "kind": np.select([counts <= 1, counts == len(names)], ["distinct", "global"], "local"),
            "modalities": np.array([", ".join(names[row]) for row in active], dtype=str),
            "variance_explained": stored.table("variance_explained").to_numpy().mean(axis=1),
        },
        index=stored.factors.copy(),
    )


def top_features(
    data: Data, modality: str, *, factor: str, n: int = 10, labels: str | None = None, key: str = "pesca"
) -> pd.DataFrame:
    """Return the features with the largest absolute loadings on a factor.

    Parameters
    ----------
    data
        A fitted or projected object.
    modality
        A fitted modality; ``"X"`` for an AnnData.
    factor
        A name such as ``"Factor1"``.
    n
        The most features to return.
    labels
        A column of the modality's ``var``, such as gene symbols. After ``tl.project``, the query's own.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A row per feature, largest first, with its signed ``loading``. With ``labels`` there is also a ``label``,
    which is the feature's name where that column has none. Zero loadings are never listed, so the table is
    empty if the factor is absent from the modality.
    """
    stored = _results.read(data, key)
    column = stored.loadings(modality).iloc[:, stored.factor_position(factor)]
    if isinstance(n, bool) or not isinstance(n, Integral) or n < 1:
        raise ValueError(f"n must be a whole number of at least 1, not {quote(n)}.")
    values = column.to_numpy()
    # Ties go by name, so that the order of the features has no say.
    ranked = np.lexsort((column.index.to_numpy(dtype=str), -np.abs(values)))
    top = ranked[: min(n, np.count_nonzero(values))]
    if not len(top):
        _logger.info("%s has no loading in modality %r.", factor, modality)
    table = pd.DataFrame({"loading": values[top]}, index=column.index[top])
    if labels is not None:
        found = zip(table.index, stored.labels(modality, labels).iloc[top], strict=True)
        table["label"] = [name if pd.isna(label) or label == "" else str(label) for name, label in found]
    return table


def predict(data: Data, modality: str, *, link: bool = False, key: str = "pesca") -> pd.DataFrame:
    """Return what the model expects of a modality, for samples with and without it.

    After ``tl.project``, ``data`` may be the query and ``modality`` any of the reference's.

    Parameters
    ----------
    data
        A fitted or projected object.
    modality
        A fitted modality; ``"X"`` for an AnnData.
    link
        Give the natural parameter: the mean, the log odds, or the log of the mean count.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    All samples x fitted features, in the data's units and with the covariates' effects. Binary data give
    probabilities. Counts are at each sample's own depth or trials, and at typical ones where it has none.
    """
    stored = _results.read(data, key)
    features = stored.feature_names(modality)
    with_trials = isinstance(stored.n_trials(modality), str) and not link
    check_dense(
        data.n_obs,
        len(features),
        what=f"predicting modality {modality!r}",
        way_out="Predict some samples or features at a time, as in get.predict(data[:10_000], ...).",
        itemsize=17 if with_trials else 8,  # The trials and their mask are dense too.
    )
    if link:
        values = _prediction.linear_predictor(stored, modality)
    else:
        values = _prediction.expected_values(stored, modality, _prediction.trials(stored, modality)[0])
    return pd.DataFrame(values, index=data.obs_names.copy(), columns=features, copy=False)


def __dir__() -> list[str]:
    """Keep what this module imports out of tab completion."""
    return list(__all__)
