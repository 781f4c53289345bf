"""Size factors for counts: from row totals, from a column of ``obs``, or from an array."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.arrays import Array, Index, Mask
from .._core.likelihoods import Likelihood
from .._messages import option, quote, some
from .._objects import Data
from .containers import check_unique, obs_column
from .opened import Opened
from .options import brief, is_flag
from .scan import Scan, observed_weight, scan

logger = logging.getLogger("muon_pesca")

TOTALS = "totals"

# The total of fewer features says more about them than about depth, and dividing by it removes signal.
_FEWEST_FOR_TOTALS = 5
# What a sample with no counts is taken to have, so that its log size is finite.
_LEAST_TOTAL = 0.5


@dataclass(frozen=True)
class Sizes:
    """The size factors that were asked for."""

    #: "" for none, "totals", "array" or "obs:<column>".
    source: str
    #: Per sample, for an array or a column.
    given: Array | None = None


def read_sizes(data: Data, name: str, adata: AnnData, rows: Index, given: Any) -> Sizes:
    """Interpret ``size_factors`` for one modality, without reading its values."""
    if given is None:
        if adata.n_vars >= _FEWEST_FOR_TOTALS:
            return Sizes(TOTALS)
        logger.info("Modality %r: no size factors, because its %d features are too few.", name, adata.n_vars)
        return Sizes("")
    if is_flag(given):
        if given and adata.n_vars == 1:
            raise ValueError(
                f"Modality {name!r} has one feature, so that its row totals would explain it entirely. "
                f"Pass {option('size_factors', False)}, or a column of obs that holds each sample's depth."
            )
        return Sizes(TOTALS if given else "")
    if isinstance(given, str):
        return Sizes(f"obs:{given}", _as_numbers(obs_column(data, given, prefer=name), name))
    if isinstance(given, pd.Series):
        check_unique(given.index, f"the size factors of modality {name!r}")
        return Sizes("array", _as_numbers(given.reindex(data.obs_names), name))
    return Sizes("array", _by_position(given, name, rows))


def _as_numbers(given: Any, name: str) -> Array:
    try:
        return pd.Series(given).astype("Float64").to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise TypeError(
            f"The size factors of modality {name!r} must be numbers, but they begin with {some(given[:3])}."
        ) from None


def _by_position(given: Any, name: str, rows: Index) -> Array:
    # The row sums of a sparse matrix come as one column.
    values = np.asarray(given)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.ndim != 1:
        raise TypeError(
            f"size_factors for modality {name!r} must be a column of obs, a value per sample, True or False, "
            f"not {brief(given)}."
        )
    values = _as_numbers(values, name)
    n_rows = np.count_nonzero(rows >= 0)
    if len(values) == n_rows == len(rows) and (rows != np.arange(n_rows)).any():
        raise ValueError(
            f"Modality {name!r} lists its samples in another order than the MuData, so an array of size "
            "factors could follow either. Pass a Series indexed by sample, or the name of a column of obs."
        )
    if len(values) == len(rows):
        return values
    if len(values) == n_rows:
        return np.append(values, np.nan)[rows]
    raise ValueError(
        f"Modality {name!r} has {n_rows:,} samples, but {len(values):,} size factors were given. Give one "
        "per sample, and a mapping from modality to array where modalities differ."
    )


def checked_sizes(opened: Opened, sizes: Array, scanned: Scan) -> Array:
    """Return the user's size factors: positive for every measured sample, NaN or positive for the others."""
    usable = np.isfinite(sizes) & (sizes > 0)
    measured = scanned.n_observed > 0
    # A column of total counts has 0 for an empty cell.
    empty = measured & (sizes == 0) & (scanned.totals == 0) & usable.any()
    wrong = np.flatnonzero(measured & ~usable & ~empty)
    if len(wrong):
        raise ValueError(
            f"The size factors of modality {opened.name!r} must be finite and above 0, but {len(wrong):,} "
            f"are not, such as {quote(sizes[wrong[0]])} for sample {quote(opened.obs_names[wrong[0]])}. Give "
            "them on the scale of the counts, not as logarithms, or leave them out to use row totals."
        )
    smallest = np.min(sizes, where=usable, initial=np.inf)
    return np.where(usable, sizes, np.where(empty, smallest / 2, np.nan))


def row_totals(opened: Opened, likelihood: Likelihood, scanned: Scan | None) -> Array:
    """Return the totals over all of a modality's features. ``scanned`` is their scan, if there is one."""
    if scanned is None:
        scanned = scan(opened.stream, likelihood)
        opened.check(
            scanned.features,
            likelihood,
            way_out=f"Row totals include the features that {option('mask_var')} leaves out: remove those "
            f"that are not counts, or pass {option('size_factors')}.",
        )
    means = scanned.features.mean
    return relative_depth(opened, scanned, means) * means.sum()


def relative_depth(opened: Opened, scanned: Scan, expected: Array) -> Array:
    """Divide each sample's total by the ``expected`` counts of the features that it was observed in.

    Without this a sample that misses a highly expressed feature would look shallow. NaN where unmeasured.
    """
    measured = scanned.n_observed > 0
    if (scanned.n_observed[measured] == len(expected)).all():
        exposure = np.where(measured, expected.sum(), 0)
    else:
        exposure = observed_weight(opened.stream, expected)
    return np.maximum(scanned.totals, _LEAST_TOTAL) / np.where(exposure > 0, exposure, np.nan)


def centred_logs(sizes: Array, typical: Mask) -> tuple[Array, float]:
    """Return the log sizes less their mean over the ``typical`` samples, with 0 for NaN, and that mean."""
    logs = np.log(sizes)
    reference = float(np.nanmean(logs[typical]))
    return np.nan_to_num(logs - reference), reference
