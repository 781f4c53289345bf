"""Making modalities of a wide or a long table."""

import warnings

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.arrays import Array
from ..._messages import some, warn
from .annotations import typed
from .cells import Cells, Options, check_size, logger, trimmed
from .headings import describes_features, is_remark, may_hold_names, names_features, names_samples
from .numbers import is_number
from .samples import Place, check_names, counts_rows, name_columns
from .table import Table, sort_cells

_LONG = ("sample", "feature", "value")


def from_wide(table: Table, place: Place, options: Options) -> AnnData:
    """Turn the table so that the samples, which ``place`` names, are its rows."""
    naming = place if place.direction == "rows" else _feature_names(table, options)
    rows = trimmed(naming.names, table.label, samples=naming is place)
    columns = trimmed(table.columns, table.label, samples=naming is not place)
    numbered = counts_rows(Place(pd.Index(table.beside.iloc[:, 0]), 0, table.beside.columns[0]))
    others = [n for n in range(int(numbered), table.beside.shape[1]) if n != naming.position]
    beside = typed(table.beside.iloc[:, others], table.label, options, table.decimal).set_axis(rows)
    above = typed(table.above, table.label, options, table.decimal).set_axis(columns)
    values, obs, var = (table.values, beside, above) if naming is place else (table.values.T, above, beside)
    expected = describes_features if naming is not place else names_samples
    guessed = [
        name
        for name in beside.select_dtypes("number").dropna(axis=1, how="all")
        if not (expected(name) or names_features(name) or name.lower() == "id")
    ]
    if guessed and options.annotations is None:
        warn(
            f"By their headings, these columns of {table.label} are taken as annotations and not fitted: "
            f"{some(guessed)}. If some are measurements, list only the others with annotations=."
        )
    logger.info(
        "In %s, the %s samples are the %s, and there are %s features.%s",
        table.label,
        f"{len(obs):,}",
        place.direction,
        f"{len(var):,}",
        f" These columns are annotations: {some(beside.columns, 20)}." * bool(beside.shape[1]),
    )
    return _modality(values, obs, var, table.label)


def _feature_names(table: Table, options: Options) -> Place:
    """Return the first column that tells the features apart, or else the first of all."""
    first, *others = sorted(name_columns(table.beside, options), key=lambda place: is_remark(place.heading))
    if may_hold_names(first.heading) or not first.heading or first.names.is_unique:
        return first
    return next((p for p in others if may_hold_names(p.heading) and p.names.is_unique), first)


def is_long(cells: Cells) -> bool:
    return set(_LONG) <= {name.strip().casefold() for name in cells.header}


def from_long(cells: Cells, name: str, options: Options) -> dict[str, AnnData]:
    """Return a modality for each view. Other columns go to the samples or features that they describe."""
    header = [h.strip().casefold() if h.strip().casefold() in (*_LONG, "view") else h for h in cells.header]
    order = sorted(range(len(header)), key=lambda n: (header[n] != "sample", header[n] != "feature"))
    header = [header[n] for n in order]
    others = [heading.strip() for heading in header if heading != "value"]
    table = sort_cells(
        Cells(cells.label, header, cells.body.iloc[:, order], cells.decimal),
        Options(annotations=others, missing=options.missing),
    )
    text = table.beside.drop(columns="", errors="ignore")
    for key in text.columns.intersection(["sample", "feature", "view"]):
        text[key] = trimmed(pd.Index(text[key], dtype=object), cells.label, samples=key != "feature")
    found = {}
    for view, part in text.groupby("view", sort=False) if "view" in text else [(name, text)]:
        label = f"view {view!r} of {cells.label}"
        (rows, samples), (columns, features) = (pd.factorize(part[key]) for key in ("sample", "feature"))
        repeated = part[part.duplicated(["sample", "feature"])]
        if len(repeated):
            raise ValueError(
                f"In {label}, sample {repeated['sample'].iloc[0]!r} has more than one value of "
                f"{repeated['feature'].iloc[0]!r}. Keep one, or give replicates names of their own."
            )
        check_size(label, len(samples), len(features))
        values = np.full((len(samples), len(features)), np.nan)
        values[rows, columns] = table.values[part.index, 0]
        extra = part.drop(columns=["sample", "feature", "view"], errors="ignore")
        obs = _constant_within(extra, rows)
        var = _constant_within(extra.drop(columns=obs.columns), columns)
        if len(unused := extra.columns.difference([*obs, *var])):
            logger.info(
                "Left out of %s, as they describe neither samples nor features: %s.", label, some(unused)
            )
        obs, var = (typed(frame, label, options, table.decimal) for frame in (obs, var))
        found[str(view)] = _modality(values, obs.set_axis(samples), var.set_axis(features), label)
    logger.info("%s is a long table, with the views %s.", cells.label, some(found, 20))
    return found


def _constant_within(table: pd.DataFrame, codes: Array) -> pd.DataFrame:
    firsts = table.iloc[np.unique(codes, return_index=True)[1]]
    return firsts.loc[:, (firsts.to_numpy()[codes] == table.to_numpy()).all(axis=0)]


def _modality(values: Array, obs: pd.DataFrame, var: pd.DataFrame, label: str) -> AnnData:
    check_names(obs.index, label)
    if "" in var.index:
        raise ValueError(
            f"Feature {list(var.index).index('') + 1:,} of {label} has no name. Name it, or choose another "
            "column of names with names=."
        )
    if not var.index.is_unique:
        repeated = var.index[var.index.duplicated()].unique()
        if all(map(is_number, var.index)):
            raise ValueError(
                f"The features of {label} are called {some(var.index)}, which look like values. Give each "
                "a name of its own."
            )
        warn(
            f"Feature names are repeated in {label}: {some(repeated)}. All are kept, and numbered, as in "
            "'A-1'."
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variable names are not unique|Suffix used")
        modality = AnnData(values, obs=obs.rename_axis(None), var=var.rename_axis(None))
        modality.var_names_make_unique()
    return modality
