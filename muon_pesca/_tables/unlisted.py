"""What the metadata does not list, and is no sample: annotations, blanks and quality controls."""

import re
from collections import Counter
from collections.abc import Set
from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._messages import decide, option, some
from .cells import as_texts
from .measurements import Table
from .samples import loosely
from .usual_headings import are_samples

_ROWS, _COLUMNS = 1000, 50
_LIKE_A_SAMPLE = re.compile(r"(?i)sample|blank|pool|qc|control|ctrl|mock|std|standard|ref|neg|pos|water|mix")
# Each is a word of its own in the name, apart from a number. The second kind may also be a study's arm.
_CONTROL = re.compile(
    r"(?i)(?<![^\W_])\d*"
    r"(?:(?P<certain>(?:solvent|extraction|process|method|media)?blanks?|blk|empty.?well"
    r"|(?:pool(?:ed)?|[ps])?qcs?(?:pool)?)|pool(?:ed)?|std|standard)"
    r"(?:\d+[a-z]?)?(?![^\W_])"
)


def as_annotations(table: Table, listed: Set[str]) -> Table:
    """Make annotations of the unlisted columns that are unlike the samples in place, name and values."""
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
    decide(
        f"These columns of {table.label} are taken as annotations, as they are unlike the samples in name "
        f"and values: {some(table.columns[odd], 12)}.",
        f"To decide yourself, list the annotations with {option('annotations')}.",
    )
    moved = pd.DataFrame({table.columns[n]: as_texts(pd.Series(table.values[:, n])) for n in odd})
    beside = pd.concat([table.beside, moved], axis=1)
    return replace(table.without_columns(odd), beside=beside, aside=(*table.aside, *moved))


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[a-z]+", "a", re.sub(r"[A-Z]+", "A", name)))


def _is_unlike(column: Array, samples: pd.DataFrame) -> bool:
    """Tell whether a column has another distribution than any sample, and does not follow their profile."""
    from scipy import stats  # here, to keep the package quick to import

    pooled = samples.to_numpy()[samples.notna().to_numpy()]

    def distance(values: Array) -> float:
        values = values[~np.isnan(values)]
        return stats.ks_2samp(values, pooled, method="asymp").statistic if len(values) and len(pooled) else 0

    if distance(column) <= max(0.3, *map(distance, samples.to_numpy().T)):
        return False
    ranks = pd.DataFrame({"column": column, "usual": samples.rank().mean(axis=1)}).dropna().rank()
    return not ranks.corr().iloc[0, 1] > 3 / np.sqrt(len(ranks) + 1)


def controls(names: pd.Index, listed: Set[str], label: str) -> Mask:
    """Mark the blanks, pools and standards, which an instrument exports along with the samples."""
    left = np.zeros(len(names), dtype=bool)
    words = {
        n: matches
        for n, name in enumerate(names)
        if (matches := list(_CONTROL.finditer(name))) and not are_samples([name])
    }
    if not words:
        return left
    uses = Counter(word for matches in words.values() for word in {_series(match[0]) for match in matches})
    sizes = Counter(map(_series, names))
    of_listed = {_series(name) for name in names if loosely(name) in listed}
    largest = max(sizes.values())
    for n, matches in words.items():
        series = _series(names[n])
        is_arm = series in of_listed if listed else 2 * sizes[series] >= largest
        # A word that most names have, as in "S1_QC", sets none apart.
        left[n] = loosely(names[n]) not in listed and any(
            2 * uses[_series(match[0])] <= len(names) and (match["certain"] or not is_arm)
            for match in matches
        )
    if left.all():
        return ~left
    if left.any():
        decide(
            f"Left {left.sum():,} blanks, pools or standards out of {label}: {some(names[left])}.",
            f"To keep them, list them in the metadata or give {option('keep_decoys', True)}.",
        )
    return left


def _series(name: str) -> str:
    return re.sub(r"[\W\d_]", "", name.casefold())
