"""Rank tests of the factors against annotations of the samples."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .. import _extract, _results
from .._core.arrays import Array
from .._messages import warn
from .._results import Data
from ._rank_tests import KRUSKAL, MANN_WHITNEY, SPEARMAN, RankTest

_COLUMNS = {
    "factor": str,
    "covariate": str,
    "test": str,
    "effect": float,
    "n": int,
    "pvalue": float,
    "padj": float,
}
_FEWEST_SAMPLES = 4


def associate(data: Data, keys: str | Iterable[str], *, key: str = "pesca") -> pd.DataFrame:
    """Test every factor against annotations of the samples.

    The tests use ranks, so skewed scores and outliers do not mislead them. Each leaves out the samples
    whose annotation is missing, and those that lack every modality in which the factor is active.

    ================  ================  ==========================================================
    column            ``test``          ``effect``
    ================  ================  ==========================================================
    two values        ``mannwhitney``   rank-biserial correlation; positive if the second category
                                        (or ``True``, or the larger number) has the higher scores
    numbers or dates  ``spearman``      Spearman's correlation
    more categories   ``kruskal``       share of the ranks' variance between groups, from 0 to 1
    ================  ================  ==========================================================

    Parameters
    ----------
    data
        A fitted or projected object.
    keys
        Columns of ``obs`` or of a modality's ``obs``; ``"modality:column"`` picks the modality.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A row per factor and column, with ``factor``, ``covariate``, ``test``, ``effect``, ``n`` (samples used),
    ``pvalue`` and ``padj`` (Benjamini-Hochberg, over the whole table). Where there is nothing to compare,
    ``test`` is ``"none"`` and the figures are NaN. The table is also stored:

    ``uns[key]["associations"]``
        It replaces that of an earlier call.
    """
    from scipy import stats

    stored = _results.read(data, key)
    names = _extract.as_names("keys", keys)
    if not names:
        raise ValueError("keys is empty. Name at least one column of obs.")
    covariates = {name: _encode(_extract.obs_column(data, name)) for name in names}
    for name, (values, test) in covariates.items():
        obstacle = _obstacle(values[~np.isnan(values)], test)
        if obstacle:
            warn(f"Column {name!r} was not tested: {obstacle}.")

    # Where most scores are tied, the tests' approximations fail for rare groups. So ties are broken for the
    # p-value, by a hash of the name: that follows neither the order of the rows nor a prefix of the names.
    shuffled = np.argsort(pd.util.hash_array(data.obs_names.to_numpy(dtype=object)), kind="stable")
    rows = []
    for factor, scores, evidence in zip(stored.factors, stored.scores.T, stored.evidence.T, strict=True):
        ranked = shuffled[np.argsort(scores[shuffled], kind="stable")]
        for name, (values, test) in covariates.items():
            used = ranked[evidence[ranked] & ~np.isnan(values[ranked])]
            if _obstacle(values[used], test) or scores[used[0]] == scores[used[-1]]:
                rows.append((factor, name, "none", np.nan, len(used), np.nan, np.nan))
                continue
            effect = test.effect(stats.rankdata(scores[used]), values[used])
            pvalue = test.pvalue(np.arange(1.0, len(used) + 1), values[used])
            rows.append((factor, name, test.name, effect, len(used), pvalue, np.nan))

    table = _results.numbered(pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS))
    tested = table["pvalue"].notna()
    if tested.any():
        table.loc[tested, "padj"] = stats.false_discovery_control(table.loc[tested, "pvalue"])
    _results.write_table(data, key, "associations", table)
    return table


def _encode(column: pd.Series) -> tuple[Array, RankTest]:
    """Return a column as numbers with NaN for missing, and the test that suits it."""
    present = column.notna().to_numpy()
    observed = column[present].infer_objects().reset_index(drop=True)
    numeric = observed.dtype.kind in "biufmM"
    if not numeric and not isinstance(observed.dtype, pd.CategoricalDtype):
        # Text gets the order that saving would give it, so that no sign flips on reloading.
        observed = _extract.natural_categories(observed.astype(str).astype(object))
    codes, levels = pd.factorize(observed, sort=True)
    values = np.full(len(column), np.nan)
    values[present] = codes
    return values, MANN_WHITNEY if len(levels) == 2 else SPEARMAN if numeric else KRUSKAL


def _obstacle(values: Array, test: RankTest) -> str:
    """Say why these values allow no test; "" if they do."""
    if len(values) < _FEWEST_SAMPLES:
        return f"fewer than {_FEWEST_SAMPLES} samples have a value"
    sizes = np.bincount(values.astype(np.intp))
    if np.count_nonzero(sizes) < 2:
        return "all samples have the same value"
    if test is KRUSKAL and np.count_nonzero(sizes == 1) > len(values) / 2:
        return "most samples have a value of their own, as with an identifier or numbers stored as text"
    return ""
