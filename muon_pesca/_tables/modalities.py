"""Making modalities of a wide table."""

import warnings

import pandas as pd
from anndata import AnnData

from .._core.arrays import Array
from .._messages import decide, option, some
from . import limits
from .annotations import typed
from .cells import Options, logger, trimmed
from .measurements import Table, decide_annotations
from .numbers import is_number
from .samples import Place, annotation_columns, check_names, name_columns
from .usual_headings import describes_features, is_remark, may_hold_names, names_features, names_samples


def from_wide(table: Table, place: Place, options: Options) -> AnnData:
    """Turn the table so that the samples, which ``place`` names, are its rows."""
    in_rows = place.direction == "rows"
    naming = place if in_rows else _feature_names(table, options)
    rows = trimmed(naming.names, table.label, samples=in_rows)
    columns = trimmed(table.columns if in_rows else place.names, table.label, samples=not in_rows)
    repeats = [label for label, row in table.above.items() if list(row) == list(columns)]
    beside, above = (
        typed(text, table.label, options, table.decimal, quiet=table.aside).set_axis(names)
        for text, names in (
            (table.beside.iloc[:, annotation_columns(table.beside, naming)], rows),
            (table.above.drop(columns=repeats), columns),
        )
    )
    values, obs, var = (table.values, beside, above) if in_rows else (table.values.T, above, beside)
    expected = names_samples if in_rows else describes_features
    guessed = [
        name
        for name in beside.select_dtypes("number").dropna(axis=1, how="all")
        if not (expected(name) or names_features(name) or name.lower() == "id")
        and name.replace("|", "/") not in table.aside
    ]
    if guessed and options.annotations is None:
        decide_annotations("By their headings, these columns", guessed, table.label)
    logger.info(
        "In %s, the %s samples are the %s, and there are %s features.%s",
        table.label,
        f"{len(obs):,}",
        place.direction,
        f"{len(var):,}",
        f" These columns are annotations: {some(beside.columns, 20)}." if beside.shape[1] else "",
    )
    adata = modality(values, obs, var, table.label)
    if table.marks is not None:
        limits.note(adata, table.marks if in_rows else table.marks.T, table.decimal, table.label)
    return adata


def _feature_names(table: Table, options: Options) -> Place:
    """Return the first column that tells the features apart, or else the first of all."""
    first, *others = sorted(
        name_columns(table.beside, options),
        key=lambda place: (is_remark(place.heading), place.heading in table.aside),
    )
    if may_hold_names(first.heading) or not first.heading or first.names.is_unique:
        return first
    return next((p for p in others if may_hold_names(p.heading) and p.names.is_unique), first)


def modality(values: Array, obs: pd.DataFrame, var: pd.DataFrame, label: str) -> AnnData:
    check_names(obs.index, label)
    if "" in var.index:
        raise ValueError(
            f"Feature {list(var.index).index('') + 1:,} of {label} has no name. Name it, or choose another "
            f"column of names with {option('names')}."
        )
    if not var.index.is_unique:
        repeated = var.index[var.index.duplicated()].unique()
        if all(map(is_number, var.index)):
            raise ValueError(
                f"The features of {label} are called {some(var.index)}, which look like values. Give each "
                "a name of its own."
            )
        decide(
            f"Feature names are repeated in {label}: {some(repeated)}. All are kept, and numbered, as in "
            "'A-1'.",
            f"Another column can name them, with {option('names')}.",
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variable names are not unique|Suffix used")
        adata = AnnData(values, obs=obs.rename_axis(None), var=var.rename_axis(None))
        adata.var_names_make_unique()
    return adata
