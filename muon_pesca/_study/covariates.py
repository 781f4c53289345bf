"""Columns of ``obs`` as the centred, scaled columns of a design."""

import logging
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._core.data.design import Covariate
from .._limits import check_dense
from .._messages import option, quote, some
from .._model import Designs
from .._objects import Data, typed_table
from .._text import label
from .columns import folded, names_groups, read_column, respelt
from .containers import obs_column

logger = logging.getLogger("muon_pesca")

_CODING = {"covariate": str, "level": str, "baseline": str, "center": float, "scale": float}
# A column is a repeat if the earlier ones leave less than this share of its variance unexplained.
_LEAST_NEW_VARIANCE = 1e-8
# In standard deviations. No effect can be carried as far as that.
_FARTHEST = 10


def code_covariates(
    data: Data,
    keys: Sequence[str],
    used: Mask,
    labels: Sequence[str] = (),
) -> tuple[Array, pd.DataFrame]:
    """Return the covariates and their coding, from the ``used`` samples.

    The coding has a row per column. A categorical covariate has one for each level but its ``baseline``.
    ``labels`` are categorical even if they are numbers.
    """
    columns = {
        key: _checked(read_column(data, key, keep_unknown=True, names=key in labels), used, key in labels)
        for key in keys
    }
    for key, values in columns.items():
        _check_varies(key, values[used])
    coding = _coding({key: values[used] for key, values in columns.items()})
    if keys and len(coding) + 2 >= used.sum():
        raise ValueError(
            f"The covariates {some(keys)} need {len(coding):,} columns, which leaves nothing to fit in "
            f"{used.sum():,} samples. Use fewer covariates, or merge their levels."
        )
    # A level of other samples alone has no effect to fit.
    columns = {key: v if _is_numeric(v) else v.where(v.isin(v[used].unique())) for key, v in columns.items()}
    design = _design(columns, coding, data.n_obs)
    _check_rank(design[used], coding)
    return design, coding


def covariates_of(
    coded: Array, coding: pd.DataFrame, designs: Designs, modalities: Sequence[str]
) -> list[Covariate]:
    """Return coded columns as the core takes them."""
    covariates = []
    for key, values in decode_covariates(coded, coding).items():
        columns = np.flatnonzero(coding["covariate"] == key)
        levels = values.cat.codes.to_numpy(dtype=np.intp) if len(columns) > 1 else None
        centers, scales = coding[["center", "scale"]].to_numpy()[columns].T
        kind = not _is_numeric(values), key in (designs.batches or ())
        applies = np.isin(modalities, designs.scopes.get(key, modalities))
        covariates.append(Covariate(coded[:, columns], centers, scales, levels, *kind, applies))
    return covariates


def decode_covariates(coded: Array, coding: pd.DataFrame) -> dict[str, pd.Series]:
    """Return the numbers and categories that were coded. A sample without a value has the baseline."""
    columns = {}
    for key in coding["covariate"].unique():
        mine = (coding["covariate"] == key).to_numpy()
        values, rows = coded[:, mine], coding[mine]
        if rows["level"].iloc[0]:
            # A level's coded column is positive in its samples alone.
            codes = np.where(values.max(axis=1) > 0, values.argmax(axis=1) + 1, 0)
            columns[key] = pd.Series(
                pd.Categorical.from_codes(codes, [rows["baseline"].iloc[0], *rows["level"]])
            )
        else:
            columns[key] = pd.Series(values[:, 0] * rows["scale"].iloc[0] + rows["center"].iloc[0])
    return columns


def recoded(
    coded: Array, coding: pd.DataFrame, designs: Designs, measured: Mapping[str, Mask]
) -> list[Covariate]:
    """Code some samples' covariates afresh, without those that have become constant or repeat others."""
    decoded, covariates = decode_covariates(coded, coding), []
    for scope, keys in designs.by_scope(decoded, list(measured)).items():
        columns: dict[str, pd.Series] = {}
        # Categories first, since leaving out one of them would lose more.
        for key in sorted(keys, key=lambda key: _is_numeric(decoded[key])) if scope else ():
            values = decoded[key].where(np.any([measured[name] for name in scope], axis=0))
            if values.nunique() > 1:
                design = _design(columns | {key: values}, _coding(columns | {key: values}), len(coded))
                if np.linalg.matrix_rank(design, tol=1e-6) == design.shape[1]:
                    columns[key] = values
        coding = _coding(columns)
        covariates += covariates_of(_design(columns, coding, len(coded)), coding, designs, list(measured))
    return covariates


def apply_coding(data: Data, coding: pd.DataFrame, used: Mask, labels: Sequence[str] = ()) -> Array:
    """Return the design of new samples. A new batch, cohort or donor gets the fit's average."""
    columns = {}
    for key, rows in coding.groupby("covariate", sort=False, observed=True):
        try:
            written = obs_column(data, key)
        except KeyError as error:
            raise KeyError(
                f"The reference was fitted with the covariate {key!r}, so the query needs it too. "
                f"{error.args[0]}"
            ) from None
        levels = {*rows["level"], *rows["baseline"]}
        values = _checked(respelt(written) if levels == {""} else written, used, levels != {""})
        if levels == {""}:
            if not _is_numeric(values):
                raise TypeError(
                    f"The covariate {key!r} is numeric in the reference, but has {some(values.dropna()[:3])} "
                    "in the query. Convert it to numbers."
                )
            center, scale = rows[["center", "scale"]].iloc[0]
            if used.any() and abs(values[used].median() - center) > _FARTHEST * scale:
                raise ValueError(
                    f"The covariate {key!r} is about {values[used].median():.3g} in the query, and "
                    f"{center:.3g} ± {scale:.2g} in the reference. Give it in the reference's units."
                )
        else:
            values = spelt_as(values, levels)
            unseen = values.notna() & ~values.isin(levels)
            if unseen[used].any() and key not in labels and not names_groups(key):
                raise ValueError(
                    f"The covariate {key!r} has levels whose effect is unknown: "
                    f"{some(values[unseen & used].unique())}. The reference has {some(sorted(levels))}. Use "
                    "its names, or leave these samples out. If they are batches, fit with "
                    f"{option('batches', key)}."
                )
            values = values.mask(unseen)
        columns[key] = values
    return _design(columns, coding, data.n_obs)


def _checked(values: pd.Series, used: Mask, labels: bool) -> pd.Series:
    """Return a covariate as floats or as a categorical of strings."""
    key = values.name
    kind = "categorical" if labels else pd.api.types.infer_dtype(values.dropna())
    if kind in ("floating", "integer", "mixed-integer-float", "decimal"):
        values = pd.Series(values.to_numpy(dtype=np.float64, na_value=np.nan), index=values.index)
        lacking = ~np.isfinite(values.to_numpy())
    elif kind in ("categorical", "boolean", "string", "empty"):
        values = as_labels(values)
        lacking = values.isna().to_numpy()
    else:
        raise TypeError(
            f"The covariate {key!r} holds {kind} values, such as {some(values.dropna()[:1])}. "
            "Convert it to numbers or to categories."
        )
    if (lacking & used).any():
        raise ValueError(
            f"The covariate {key!r} is NaN, unknown or infinite for {np.count_nonzero(lacking & used):,} of "
            f"the samples: {some(values.index[lacking & used])}. Fill these in (a level such as 'unknown' "
            "will do for categories), or remove the samples."
        )
    return values.mask(lacking)


def _is_numeric(values: pd.Series) -> bool:
    return not isinstance(values.dtype, pd.CategoricalDtype)


def as_labels(values: pd.Series) -> pd.Series:
    codes, levels = pd.factorize(values)
    # MuData turns a modality's integers into floats when some samples lack that modality.
    labels = map(label, levels.tolist())
    # An empty level would look like a numeric covariate in the coding.
    named = np.array([*(text or "''" for text in labels), None], dtype=object)
    return pd.Series(pd.Categorical(named[codes]), index=values.index)


def spelt_as(values: pd.Series, levels: Collection[str]) -> pd.Series:
    """Return labels, spelt as in ``levels`` where only capitals or spaces differ."""
    labels, by_folded = as_labels(values), {folded(level): level for level in sorted(levels)}
    spellings = {
        text: by_folded.get(folded(text), text) for text in labels.cat.categories if text not in levels
    }
    return as_labels(labels.map(lambda text: spellings.get(text, text), na_action="ignore"))


def _check_varies(key: str, values: pd.Series) -> None:
    n_distinct = values.nunique()
    if n_distinct == 1:
        raise ValueError(f"The covariate {key!r} is {quote(values.iloc[0])} for every sample. Leave it out.")
    if _is_numeric(values):
        logger.info(
            "Covariate %r: numeric, with a linear effect. Make it categorical if it names groups.", key
        )
    elif n_distinct == len(values):
        raise ValueError(
            f"The covariate {key!r} has a different level for every sample ({some(values, 3)}), so it would "
            "explain everything. Leave it out, or convert it to numbers if it is a measurement."
        )
    else:
        logger.info("Covariate %r: categorical, with %d levels.", key, n_distinct)


def _coding(columns: dict[str, pd.Series]) -> pd.DataFrame:
    rows = [row for key, values in columns.items() for row in _code(key, values)]
    return typed_table(rows, _CODING)


def _code(key: str, values: pd.Series) -> list[tuple[str, str, str, float, float]]:
    if _is_numeric(values):
        return [(key, "", "", values.mean(), values.std(ddof=0))]
    shares = values.value_counts(normalize=True)
    baseline, *levels = sorted(shares.index[shares > 0])
    return [(key, v, baseline, shares[v], np.sqrt(shares[v] * (1 - shares[v]))) for v in levels]


def _design(columns: dict[str, pd.Series], coding: pd.DataFrame, n_samples: int) -> Array:
    check_dense(n_samples, len(coding), what="the covariates", way_out="Merge their levels, or use fewer.")
    design = np.empty((n_samples, len(coding)))
    for position, row in enumerate(coding.itertuples()):
        values = columns[row.covariate]
        raw = (values == row.level).to_numpy(dtype=np.float64) if row.level else values.to_numpy()
        design[:, position] = np.where(values.isna(), 0, (raw - row.center) / row.scale)
    return design


def _check_rank(design: Array, coding: pd.DataFrame) -> None:
    correlation = design.T @ design / len(design)
    owners = coding["covariate"].to_numpy(dtype=object)
    for key in list(dict.fromkeys(owners))[1:]:
        columns = np.flatnonzero(owners == key)
        earlier = slice(0, columns[0])
        weights = np.linalg.solve(correlation[earlier, earlier], correlation[earlier, columns])
        new, directions = np.linalg.eigh(
            correlation[np.ix_(columns, columns)] - correlation[columns, earlier] @ weights
        )
        if new[0] < _LEAST_NEW_VARIANCE:
            repeated = dict.fromkeys(owners[earlier][np.abs(weights @ directions[:, 0]) > 1e-4])
            raise ValueError(
                f"The covariate {key!r} repeats {some(repeated)}, wholly or in part, so their effects cannot "
                "be told apart. Keep only one; where one is nested in the other, as donors in batches, the "
                "finer."
            )
