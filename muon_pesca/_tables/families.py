"""Tables that have several columns for each sample, such as "S1 Area" and "S1 Height"."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence, Set
from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._messages import option, some
from .cells import Cells
from .samples import loosely

ALL = "all"
_PLAIN = "plain"
_MEASURE = (
    r"intensit(?:y|ies)|counts?|area|height|abundances?|quantity|signal|ratio|lfq|ibaq|tpm|[fr]pkm|cpm|reads"
    r"|peptides|psms?|coverage|beta|[pq][ ._-]?val(?:ue)?|conc(?:entration)?|call"
)
_KIND = (
    r"max(?:lfq)?|unique|total|razor|spectral|peak|norm(?:ali[sz]ed)?|raw|scaled|detection|avg|log2?|ms|expected"
    r"|read|(?:un)?methylated|corrected|reporter|sequence|relative"
)
_WORDS = rf"(?:(?:{_KIND})[\W_]+)*(?:{_MEASURE})(?:[\W_]+(?:{_KIND}|{_MEASURE})\)?)*"
_STARTS = re.compile(rf"(?i)(?P<family>{_WORDS})[\W_]+(?P<sample>.+)")
_ENDS = re.compile(rf"(?i)(?P<sample>.+?)[\W_]+(?P<family>{_WORDS})")
_FIRST_WORD = re.compile(r"(?P<family>[^\W_]+)[\W_]+(?P<sample>.+)")
_LAST_WORD = re.compile(r"(?P<sample>.+)[\W_]+(?P<family>[^\W_]+)")

_Families = dict[str, dict[int, str]]


def _grouped(headings: Sequence[str], *patterns: re.Pattern[str]) -> _Families:
    """Return, for each family of two columns or more, their positions and samples."""
    families: _Families = defaultdict(dict)
    for n, heading in enumerate(headings):
        if match := next(filter(None, (pattern.fullmatch(heading) for pattern in patterns)), None):
            families[match["family"]][n] = match["sample"]
    return {family: columns for family, columns in families.items() if len(columns) > 1}


def _of_quantities(headings: Sequence[str]) -> _Families:
    families = _grouped(headings, _STARTS, _ENDS)
    samples = {sample for columns in families.values() for sample in columns.values()}
    plain = {n: heading for n, heading in enumerate(headings) if heading in samples}
    return {**families, _PLAIN: plain} if len(plain) > 1 else families


def called(quantity: str, headings: Sequence[str]) -> dict[int, str]:
    """Return the positions of the columns that start or end with ``quantity``, and their samples."""
    name = f"(?P<family>{re.escape(quantity)})"
    patterns = [
        re.compile(rf"(?i){name}[\W_]+(?P<sample>.+)"),
        re.compile(rf"(?i)(?P<sample>.+?)[\W_]+{name}"),
    ]
    families = [*_of_quantities(headings).items(), *_grouped(headings, *patterns).items()]
    return next((columns for family, columns in families if family.casefold() == quantity.casefold()), {})


def only(cells: Cells, columns: dict[int, str]) -> Cells:
    """Keep these columns under their samples' names, and as annotations those that belong to no sample."""
    samples = "|".join(map(re.escape, columns.values()))
    of_a_sample = re.compile(rf"(?<![^\W_])(?:{samples})(?![^\W_])")
    others = {n: heading for n, heading in enumerate(cells.headings) if n not in columns}
    # A sample may be called like a word in one annotation, but its other quantities come in families.
    rests = {
        n: re.sub(r"\[S\d+\]", "", of_a_sample.sub("", heading)).strip("[]0123456789")
        for n, heading in others.items()
        if of_a_sample.search(heading)
    }
    sizes = Counter(rests.values())
    for n, rest in rests.items():
        if not rest or sizes[rest] >= min(2, len(columns)):
            del others[n]
    aside = list(others.values())
    return replace(cells.with_columns([*others, *columns], [*aside, *columns.values()]), aside=tuple(aside))


def check(headings: Sequence[str], values: Array, listed: Set[str], label: str) -> None:
    """Refuse columns that are several quantities of the same samples, unless the metadata lists them.

    A family is known by a word for a quantity, or by values on another scale than the rest.
    """
    is_listed = np.array([loosely(heading) in listed for heading in headings])
    if is_listed.all():
        return
    families = _with_same_samples(_of_quantities(headings), 2)
    for word in () if families or listed else (_LAST_WORD, _FIRST_WORD):
        parallel = _with_same_samples(_grouped(headings, word), 3)
        # With only numbers left, the words are groups of replicates, as in "blank_1".
        replicates = all(sample.isdecimal() for columns in parallel.values() for sample in columns.values())
        if not replicates and _on_other_scales(values, parallel.values()):
            families = parallel
    if families and sum(is_listed[list(columns)].any() for columns in families.values()) < 2:
        raise ValueError(
            f"There are several columns for each sample in {label}: {some(families, 12)}. Choose one, as in "
            f"{option('quantity', next(iter(families)))}, or give {option('quantity', ALL)} if each "
            "column is a sample of its own."
        )


def _with_same_samples(families: _Families, fewest: int) -> _Families:
    samples = {family: set(columns.values()) for family, columns in families.items()}
    largest = max(samples.values(), key=len, default=set())
    alike = [
        family for family, names in samples.items() if len(names & largest) >= max(fewest, len(largest) / 2)
    ]
    return {family: families[family] for family in alike} if len(alike) > 1 else {}


def _on_other_scales(values: Array, families: Iterable[dict[int, str]]) -> bool:
    """Tell whether the typical values of all columns of one family are 20 times those of another's."""
    rows = np.abs(values[:: max(len(values) // 1000, 1)])
    typical = np.array([np.median(column[column > 0]) if (column > 0).any() else np.nan for column in rows.T])
    sizes = [typical[list(columns)] for columns in families]
    return bool(
        np.fmax.reduce([size.min() for size in sizes]) > 20 * np.fmin.reduce([size.max() for size in sizes])
    )
