"""Which of a modality's features are used, and in what order."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.arrays import Index, Mask
from .._messages import either, option, some, unknown
from .options import HIGHLY_VARIABLE, Choice
from .statistics import Statistics

logger = logging.getLogger("muon_pesca")


def select_features(name: str, adata: AnnData, choice: Choice) -> Mask:
    """Apply ``mask_var``."""
    given, what = choice.value, "mask_var"
    if isinstance(given, str):
        what = f"var[{given!r}]"
        if given in adata.var:
            given = adata.var[given]
        elif given == HIGHLY_VARIABLE and not choice.named:
            given = None
        else:
            raise KeyError(
                f"{unknown('column', given, adata.var, where=f'var of modality {name!r}')} "
                + either(
                    "Where modalities differ, give mask_var as a mapping from modality to column.",
                    "Where modalities differ, give --mask-var NAME=COLUMN for each.",
                )
            )
    if given is None:
        logger.info("Modality %r: using all %d features.", name, adata.n_vars)
        return np.ones(adata.n_vars, dtype=bool)
    mask = _as_mask(given, adata.var_names, f"{what} of modality {name!r}")
    if not mask.any():
        raise ValueError(
            f"{what} selects no feature of modality {name!r}. Pass {option('mask_var', None)}, or leave the "
            "modality out."
        )
    logger.info("Modality %r: using the %d of %d features in %s.", name, mask.sum(), adata.n_vars, what)
    return mask


def _as_mask(given: Any, var_names: pd.Index, what: str) -> Mask:
    if isinstance(given, pd.Series) and not given.index.equals(var_names):
        absent = var_names.difference(given.index, sort=False)
        if len(absent) or not given.index.is_unique:
            raise ValueError(
                f"{what} is a Series, and is matched by name, but its index lacks or repeats features such "
                f"as {some(absent if len(absent) else given.index[given.index.duplicated()], 3)}. "
                "Index it by var_names, or pass an array."
            )
        given = given.reindex(var_names)
    values = np.asarray(given)
    # R and some exporters write flags as 0 and 1.
    if values.ndim == 1 and not pd.isna(values).any() and pd.Series(values).isin([0, 1]).all():
        values = values.astype(bool)
    if values.ndim != 1 or pd.api.types.infer_dtype(values, skipna=False) != "boolean":
        others = [value for value in values.ravel().tolist() if not isinstance(value, bool)] or [values.shape]
        raise TypeError(
            f"{what} must be True or False for each feature, but it has {some(others[:1])}. "
            "Give a boolean column of var, a boolean array, or None for all features."
        )
    if len(values) != len(var_names):
        raise ValueError(
            f"{what} has {len(values):,} entries for {len(var_names):,} features. "
            "Where modalities differ, give mask_var as a mapping from modality to array."
        )
    return values.astype(bool)


def canonical_order(names: pd.Index, statistics: Statistics) -> Index:
    """Sort features by name, and those that share a name by their values."""
    ranks = pd.factorize(np.asarray(names, dtype=object), sort=True)[0]
    if names.is_unique:
        return np.argsort(ranks)
    # Rounded, because the order of the samples shows in the last digits of a sum.
    mean, variance = (_rounded(values) for values in (statistics.mean, statistics.variance))
    return np.lexsort((mean, variance, statistics.highest, statistics.lowest, statistics.count, ranks))


def _rounded(values: Any) -> Any:
    fraction, exponent = np.frexp(values)
    return np.ldexp(fraction.round(9), exponent)
