"""Finding the samples by the names that the tables have in common."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import pandas as pd

from .._messages import option, some
from .cells import Options
from .numbers import FULL_WIDTH, is_number
from .usual_headings import are_features, are_samples, may_hold_names, names_features, names_samples

_PUNCTUATION = re.compile(r"[^\w]")
_PREFIX = re.compile(r"^x?0*(?=\d)")


def loosely(name: str) -> str:
    """Return a name without the case, spaces, punctuation and leading zeros that R and Excel alter."""
    if name.isascii() and name.isalnum() and name[0] not in "xX0":
        return name.lower()
    name = name if name.isascii() else name.translate(FULL_WIDTH)
    return _PREFIX.sub("", _PUNCTUATION.sub(".", "".join(name.casefold().split())))


@dataclass(frozen=True, eq=False)
class Place:
    """Where a table may name its samples: in a row at its top, or in the column of text at ``position``."""

    names: pd.Index
    position: int | None = None
    heading: str = ""
    #: An example, if the names were changed to those of another table.
    spelling: str = ""

    @property
    def direction(self) -> str:
        return "columns" if self.position is None else "rows"

    @cached_property
    def keys(self) -> set[str]:
        return set(map(loosely, self.names.unique())) - {""}


def keys_of(places: Iterable[Place]) -> set[str]:
    return set().union(*(place.keys for place in places))


def name_columns(text: pd.DataFrame, options: Options) -> list[Place]:
    """Return the columns that may name the rows. Unnamed row numbers give way to any that is meant to."""
    places = [
        Place(pd.Index(column, dtype=object), position, str(heading))
        for position, (heading, column) in enumerate(text.items())
        if options.names in (None, heading)
    ]
    if len(places) > 1 and counts_rows(places[0]):
        if any(may_hold_names(place.heading) for place in places[1:]):
            return places[1:]
        if any(place.names.is_unique and not is_number(place.names[0]) for place in places[1:]):
            return [*places[1:], places[0]]
    return places


def counts_rows(place: Place) -> bool:
    """Tell whether this is the column of row numbers that R and pandas add."""
    if place.heading not in ("", "Unnamed: 0") or not len(place.names) or place.names[0] not in ("0", "1"):
        return False
    return all(name == str(number) for number, name in enumerate(place.names, int(place.names[0])))


def annotation_columns(text: pd.DataFrame, naming: Place) -> list[int]:
    """Return the positions of the columns that hold neither the rows' names nor their numbers."""
    start = 1 if counts_rows(Place(pd.Index(text.iloc[:, 0]), 0, text.columns[0])) else 0
    return [n for n in range(start, text.shape[1]) if n != naming.position]


def places_of(
    header: pd.Index, text: pd.DataFrame, options: Options, above: pd.DataFrame | None = None
) -> list[Place]:
    """Return the columns of text, the header, and the rows that describe the columns and tell them apart."""
    rows = {} if above is None else {str(label): pd.Index(row, dtype=object) for label, row in above.items()}
    named = [
        Place(names, None, label)
        for label, names in rows.items()
        if names.is_unique and not is_number(names[0]) and not names.equals(header)
    ]
    places = [*name_columns(text, options), Place(header), *named]
    return [place for place in places if options.samples_in in (None, place.direction)]


def in_metadata(places: list[Place], others: list[Place], label: str) -> Place:
    """Return the place in the metadata that has the most names in common with the tables."""
    known = keys_of(others)
    # A column of groups may share a few values with the features' names.
    distinct = [p for p in places if p.keys & known and 2 * len(p.keys) > len(p.names)]
    best = _best(distinct or places, known, label)
    if not best.keys & known:
        raise ValueError(
            f"No column of {label} holds the names in the tables, such as "
            f"{some(name for way in _ways(others) for name in way[0].names[:2])}. Its first column has "
            f"{some(places[0].names[:3])}. Spell the samples' names alike."
        )
    return best


def in_tables(
    places: Mapping[str, list[Place]], labels: Mapping[str, str], known: set[str]
) -> dict[str, Place]:
    """Settle the tables one by one. ``known`` has the keys of the names that are certainly samples."""
    settled: dict[str, Place] = {}
    known = set(known)
    while waiting := [name for name in places if name not in settled]:
        chosen = {name: _against_samples(places[name], known, labels[name]) for name in waiting}
        if not any(chosen.values()):
            for name in waiting:
                others = [place for other in waiting if other != name for place in places[other]]
                chosen[name] = _against_tables(places[name], others, labels[name], known)
        name, place = next(((name, place) for name, place in chosen.items() if place), (waiting[0], None))
        if place is None:
            raise _undecided(places, name, labels[name], known)
        settled[name] = place
        known |= place.keys
    return settled


def _best(places: list[Place], known: set[str], label: str) -> Place:
    def rank(place: Place) -> tuple[int, bool, bool]:
        is_usual = not place.heading if place.direction == "columns" else names_samples(place.heading)
        return len(place.keys & known), place.names.is_unique, is_usual

    best = max(places, key=rank)
    for other in places:
        # Row numbers match numbered samples by chance, so they must be the only column that could.
        close = counts_rows(best) and other.names.is_unique and 2 * rank(other)[0] >= rank(best)[0]
        rival = other.direction == best.direction and (close or rank(other) == rank(best)) and rank(best)[0]
        if rival and list(map(loosely, other.names)) != list(map(loosely, best.names)):
            raise ValueError(
                f"Columns {best.heading!r} and {other.heading!r} of {label} both hold names of samples, and "
                f"they differ. Choose one with {option('names')}."
            )
    return best


def _by_direction(places: list[Place], known: set[str], label: str) -> list[Place]:
    """Return the best place in each direction, the one with more known names first."""
    best = [_best(way, known, label) for way in _ways(places)]
    return sorted(best, key=lambda place: -len(place.keys & known))


def _ways(places: list[Place]) -> list[list[Place]]:
    """Split the places into those for samples in rows and in columns."""
    ways = ([place for place in places if place.direction == way] for way in ("rows", "columns"))
    return [way for way in ways if way]


def _against_samples(places: list[Place], known: set[str], label: str) -> Place | None:
    best, *rest = _by_direction(places, known, label)
    if not rest:
        return best if best.keys & known or not known or len(places) == 1 else None
    # A gene may be called like a sample, as C3 is. But numbered features match numbered samples in bulk.
    n_best, n_other = len(best.keys & known), len(rest[0].keys & known)
    return best if n_best > 2 * n_other and n_other <= len(rest[0].keys) / 2 else None


def _against_tables(places: list[Place], theirs: list[Place], label: str, known: set[str]) -> Place | None:
    """Two tables may also share their genes, so here one direction must have no name in common at all."""
    others = keys_of(theirs)
    best, *rest = _by_direction(places, others, label)
    if not rest:
        return best
    shared = len(best.keys & others) > 1 and not rest[0].keys & others
    headings = [
        best.heading,
        *(place.heading for place in theirs if 2 * len(place.keys & best.keys) > len(best.keys)),
    ]
    features = (
        any(map(names_features, headings)) or are_features(best.names) or are_samples(rest[0].names[:20])
    )
    return best if shared and not known and not features else None


def _undecided(places: Mapping[str, list[Place]], name: str, label: str, known: set[str]) -> ValueError:
    candidates = places[name]
    others = known or keys_of(place for other in places if other != name for place in places[other])
    matched = {place.direction for place in candidates if place.keys & others}
    if len(matched) == 2:
        reason = "the names of both its rows and its columns occur in the other tables"
        if spellings := [place.spelling for table in places.values() for place in table if place.spelling]:
            reason += f", where one name may start or end with the other, so that {spellings[0]}"
    elif matched:
        reason = "the names that it has in common with the other tables are too few, or are features"
    else:
        reason = "it has no names in common with another table or with the metadata"
    header = next((place for place in candidates if place.direction == "columns"), candidates[-1])
    return ValueError(
        f"Cannot tell whether the samples of {label} are its rows ({some(candidates[0].names[:3])}) or "
        f"its columns ({some(header.names[:3])}): {reason}. Give {option('samples_in', 'rows')} or "
        f"{option('samples_in', 'columns')}, or a table that lists the samples with {option('metadata')}."
    )


def check_names(names: pd.Index, label: str) -> None:
    """Refuse samples without a name, or with the same one."""
    if "" in names:
        raise ValueError(f"Sample {list(names).index('') + 1} of {label} has no name. Name it, or remove it.")
    if not names.is_unique:
        raise ValueError(
            f"Sample names are repeated in {label}: {some(names[names.duplicated()].unique())}. Give each "
            "sample a name of its own, the same in every table. If there is a row for each sample and "
            f"feature, name the column of samples with {option('names')}."
        )


def check_spelling(names: Mapping[str, pd.Index]) -> None:
    """Refuse names that would be two samples, each missing from one table, by a slip of spelling."""
    for (label, samples), (other_label, other) in combinations(names.items(), 2):
        unmatched = {loosely(name): name for name in samples.difference(other)}
        pairs = [
            (unmatched[loosely(name)], name)
            for name in other.difference(samples)
            if loosely(name) in unmatched
        ]
        if pairs:
            raise ValueError(
                f"Sample {pairs[0][0]!r} in {label} and {pairs[0][1]!r} in {other_label} differ only in "
                f"case, spaces, punctuation or a prefix of zeros or X ({len(pairs):,} such in all). Spell "
                "them alike, or tell them further apart if they are different samples."
            )
