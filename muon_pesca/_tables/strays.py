"""Columns and rows that stand among the samples or the features, and are none."""

import re
from collections.abc import Set
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.arrays import Array
from .._messages import some, unknown, warn
from .cells import as_texts, logger
from .families import ALL
from .samples import loosely
from .table import Table

_ROWS, _COLUMNS = 1000, 50
_LIKE_A_SAMPLE = re.compile(r"(?i)sample|blank|pool|qc|control|ctrl|mock|std|standard|ref|neg|pos|water|mix")
_BLANK = re.compile(r"(?i)(?<![a-z])(blank|empty.?well|qc)(?![a-z])")
_RANKS = {
    **dict.fromkeys("kd", "kingdom"),
    **{name[0]: name for name in ("phylum", "class", "order", "family", "genus", "species")},
    "t": "strain",
}


def without_other_columns(table: Table, listed: Set[str]) -> Table:
    """Make annotations of the unlisted columns that are unlike the samples in place, name and values.

    If nothing lists the samples, such columns are only pointed out.
    """
    is_listed = np.array([loosely(name) in listed for name in table.columns])
    numbered = np.array([any(map(str.isdigit, name)) for name in table.columns])
    samples = np.flatnonzero(is_listed if is_listed.any() else numbered)
    if len(samples) < 2:
        return table
    shapes = {_shape(name) for name in table.columns[samples]}
    outside = [*range(samples[0]), *range(samples[-1] + 1, len(table.columns))]
    odd = [
        n
        for n in outside
        if not (_shape(table.columns[n]) in shapes or _LIKE_A_SAMPLE.search(table.columns[n]))
    ]
    odd = [n for n in odd if not (numbered[n] and numbered[samples].any())]
    rows = table.values[:: max(len(table.values) // _ROWS, 1)]
    usual = pd.DataFrame(rows[:, samples[:: max(len(samples) // _COLUMNS, 1)]])
    odd = [n for n in odd if _is_unlike(rows[:, n], usual)]
    if not odd:
        return table
    names = some(table.columns[odd], 12)
    if not is_listed.any():
        warn(
            f"These columns of {table.label} are taken as samples, but are unlike the rest in name and "
            f"values: {names}. If they are not measurements, name them with annotations=."
        )
        return table
    warn(
        f"These columns of {table.label} are taken as annotations, as they are not in the metadata and are "
        f"unlike its samples: {names}. To decide yourself, list the annotations with annotations=."
    )
    moved = pd.DataFrame({table.columns[n]: as_texts(pd.Series(table.values[:, n])) for n in odd})
    beside = pd.concat([table.beside, moved], axis=1)
    return replace(table.without_columns(odd), beside=beside, aside=(*table.aside, *moved))


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[a-z]+", "a", re.sub(r"[A-Z]+", "A", name)))


def _is_unlike(column: Array, samples: pd.DataFrame) -> bool:
    """Tell whether a column has another distribution than any sample, and does not follow their profile."""
    pooled = np.sort(samples.to_numpy().ravel())
    pooled = pooled[~np.isnan(pooled)]

    def distance(values: Array) -> float:  # Kolmogorov and Smirnov's
        values = np.sort(values[~np.isnan(values)])
        if not len(values) or not len(pooled):
            return 0
        points = np.concatenate([values, pooled])
        shares = [np.searchsorted(own, points, "right") / len(own) for own in (values, pooled)]
        return float(np.abs(shares[0] - shares[1]).max())

    if distance(column) <= max(0.3, *map(distance, samples.to_numpy().T)):
        return False
    ranks = pd.DataFrame({"own": column, "usual": samples.rank().mean(axis=1)}).dropna().rank()
    return not ranks.corr().iloc[0, 1] > 3 / np.sqrt(len(ranks) + 1)


def warn_of_blanks(names: pd.Index, listed: Set[str], label: str) -> None:
    """An instrument exports every well or injection, and only the names may show which are no samples."""
    if blanks := [name for name in names if _BLANK.search(name) and loosely(name) not in listed]:
        warn(
            f"These samples of {label} are called like blanks or quality controls, and are kept: "
            f"{some(blanks)}. If that is what they are, remove them before the fit."
        )


def at_one_rank(modality: AnnData, wanted: str | None, label: str) -> AnnData:
    """Keep one taxonomic rank of a table that has several, in which each read would count several times."""
    names = modality.var_names
    if wanted == ALL or not any(re.match(r"[kd]__", name) for name in names[:20]):
        return modality
    lineages = [re.fullmatch(r"(?:(.*)[|;] ?)?([kdpcofgst])__[^|;]*", name) for name in names]
    parents = {match[1] for match in lineages if match and match[1]}
    if not parents or len(parents.intersection(names)) < 0.9 * len(parents):
        return modality
    ranks = np.array([_RANKS[match[2]] if match else "" for match in lineages])
    present = [rank for rank in dict.fromkeys(_RANKS.values()) if rank in ranks]
    rank = wanted or [rank for rank in present if rank != "strain"][-1]
    if rank not in present:
        raise ValueError(unknown("quantity", rank, [*present, ALL], where=label))
    logger.info(
        "Of the ranks in %s, %r is kept. With quantity=, choose from %s.", label, rank, some(present, 8)
    )
    modality = modality[:, ranks == rank].copy()
    modality.uns["quantity"] = rank
    return modality
