"""The features that stand for a factor."""

import logging
from numbers import Integral

import numpy as np
import pandas as pd

from .. import _results
from .._messages import quote
from .._results import Data

_logger = logging.getLogger("muon_pesca")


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
