"""Matching names of samples that differ by a start or an end, such as "S1" and "runs/S1.bam"."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, permutations

import pandas as pd

from .._messages import option, some
from .numbers import is_number
from .samples import Place, counts_rows
from .usual_headings import may_hold_names, names_samples

# A name is cut only between these, so that S1 is no part of S10.
_TOKEN = re.compile(r"\d+|[^\W\d_]+|.")
_MOST_NAMES = 50_000
# The two digits after TCGA's patient are the kind of tissue. Tumours have the lowest.
_BARCODE = re.compile(r"(?P<patient>TCGA[-.]\w\w[-.]\w{4})(?P<tissue>[-.]\d\d)")

Places = dict[str, list[Place]]


def to_metadata(places: Places, listed: Sequence[Place], labels: Mapping[str, str]) -> Places:
    """Spell each table's samples as the metadata does, if the two have too few names in common."""
    tissues = _first_tissues(places)
    repeated = [p for p in listed if not p.names.is_unique and names_samples(p.heading) and _has_words(p)]
    listed = [
        p for p in listed if p.names.is_unique and not counts_rows(p) and (_has_words(p) or _may_name(p))
    ]
    listed = [p for p in listed if any(_agree(p, q) for table in places.values() for q in table)] or listed
    places = dict(places)
    for name, table in places.items():
        if not any(_agree(p, q) for p in table for q in (*listed, *repeated)):
            places[name] = [
                _respelt(p, listed, _is_settled(table), tissues, labels[name], "the metadata") for p in table
            ]
            listed = [q for q in listed if any(p.spelling and _agree(p, q) for p in places[name])] or listed
    return places


def to_each_other(places: Places, labels: Mapping[str, str]) -> Places:
    """Spell each table's samples as the table with shorter names does."""
    places, tissues = dict(places), _first_tissues(places)
    for name, other in permutations(places, 2):
        table, others = places[name], places[other]
        shared = [(p, q) for p in table for q in others if _agree(p, q)]
        settled = _is_settled(table) or _is_settled(others)
        if any(settled or (names_samples(p.heading) and names_samples(q.heading)) for p, q in shared):
            continue
        table = list(table)
        for n, place in enumerate(table):
            shorter = [q for q in others if _may_name(q) and _length(q) <= _length(place)]
            try:
                table[n] = _respelt(place, shorter, settled, tissues, labels[name], labels[other])
            except ValueError:
                if not shared:
                    raise
        places[name] = table
    return places


def _first_tissues(places: Places) -> dict[str, str]:
    """Return, for each patient with barcodes, the one tissue that may go by the patient's name."""
    names = (name for table in places.values() for place in table for name in place.names[:_MOST_NAMES])
    barcodes = ((match[1], match[2]) for match in map(_BARCODE.search, names) if match)
    return dict(sorted(barcodes, reverse=True))


def _with_tissue(old: str, new: str, tissues: Mapping[str, str]) -> str:
    barcode = _BARCODE.search(old)
    if not barcode or _BARCODE.search(new) or tissues.get(barcode["patient"]) == barcode["tissue"]:
        return new
    return new + barcode["tissue"]


def _agree(place: Place, other: Place) -> bool:
    return 2 * len(place.keys & other.keys) >= max(min(len(place.keys), len(other.keys)), 1)


def _is_settled(places: Sequence[Place]) -> bool:
    return len({place.direction for place in places}) == 1


def _may_name(place: Place) -> bool:
    return place.position in (None, 0) or may_hold_names(place.heading)


def _has_words(place: Place) -> bool:
    return not all(map(is_number, place.names[:20]))


def _length(place: Place) -> float:
    return sum(map(len, place.names[:100])) / max(len(place.names[:100]), 1)


def _respelt(
    place: Place,
    others: Sequence[Place],
    settled: bool,
    tissues: Mapping[str, str],
    label: str,
    other_label: str,
) -> Place:
    """Return the place with the names of the other that it matches best, or as it is."""
    best: dict[str, str] = {}
    names = [name.strip() for name in place.names] if _may_name(place) else []
    for other in others:
        theirs = [name.strip() for name in other.names]
        if place.keys & other.keys or not 1 < len(names) <= _MOST_NAMES or len(theirs) > _MOST_NAMES:
            continue
        pairs = _extensions(names, theirs) or [(old, full) for full, old in _extensions(theirs, names)]
        if not pairs and settled:
            stems = dict(zip(_stems(theirs), theirs, strict=True))
            stemmed = zip(names, _stems(names), strict=True)
            pairs = [(name, stems[stem]) for name, stem in stemmed if stem in stems and not is_number(stem)]
        n_matched = min(len({old for old, _ in pairs}), len({new for _, new in pairs}))
        # Numbers are part of too many names to show where the samples are.
        by_number = any(is_number(old) or is_number(new) for old, new in pairs)
        if by_number and not (settled and len(_differences(pairs)) == 1):
            continue
        if n_matched > max(len(best), 1) and 2 * n_matched >= min(len(names), len(theirs)):
            pairs = [(old, _with_tissue(old, new, tissues)) for old, new in pairs]
            _check_one_to_one(pairs, label, other_label)
            best = dict(pairs)
    if not best:
        return place
    (old, new), differences = next(iter(best.items())), _differences(best.items())
    if len(differences) == 1 and new in old:
        start, end = differences.pop()
        best = {
            name: name[len(start) : len(name) - len(end)]
            for name in names
            if name.startswith(start) and name.endswith(end)
        }
    spelling = f"{old!r} in {label} is {new!r} in {other_label}"
    renamed = pd.Index([best.get(name, name) for name in names], dtype=object)
    return replace(place, names=renamed, spelling=spelling)


def _extensions(longer: Iterable[str], shorter: Iterable[str]) -> list[tuple[str, str]]:
    """Pair each name with the longest one that it contains, after a start that other names have too."""
    wanted, by_start = set(shorter) - {""}, defaultdict(list)
    for name in dict.fromkeys(longer):
        cuts = [0, *(token.end() for token in _TOKEN.finditer(name[:300]))]
        for start, end in combinations(cuts, 2):
            if name[start:end] in wanted:
                by_start[re.split(r"[/\\]", name[:start])[-1]].append((name, name[start:end]))
    contained = [
        pair for pairs in by_start.values() if len({part for _, part in pairs}) > 1 for pair in pairs
    ]
    longest = {name: len(part) for name, part in sorted(contained, key=lambda pair: len(pair[1]))}
    return [(name, part) for name, part in dict.fromkeys(contained) if len(part) == longest[name]]


def _stems(names: Sequence[str]) -> list[str]:
    """Return the names without their folders, and without the last words that all of them have."""
    if all(barcodes := [_BARCODE.search(name) for name in names]):
        return [barcode[0] for barcode in barcodes if barcode]
    names = [re.split(r"[/\\]", name)[-1] for name in names]
    while len({re.sub(r".*(?=[\W_])", "", name) for name in names}) == 1 < len(set(names)):
        names = [re.sub(r"[\W_][^\W_]*$", "", name) for name in names]
    return names


def _differences(pairs: Iterable[tuple[str, str]]) -> set[tuple[str, str]]:
    """Return the starts and ends that the longer name of each pair adds."""
    ordered = (sorted(pair, key=len) for pair in pairs)
    return {full.rpartition(part)[::2] if part in full else ("", "") for part, full in ordered}


def _check_one_to_one(pairs: list[tuple[str, str]], label: str, other_label: str) -> None:
    for side, (one, several) in enumerate([(label, other_label), (other_label, label)]):
        ((name, count),) = Counter(pair[side] for pair in pairs).most_common(1)
        if count > 1:
            matches = [pair[1 - side] for pair in pairs if pair[side] == name]
            example = matches[0].replace(name, "").strip(" ._-:")
            choice = f"If they are different quantities, choose one, as in {option('quantity', example)}. "
            raise ValueError(
                f"The sample {name!r} in {one} could be any of {some(matches, 12)} in {several}. "
                f"{choice if side else ''}If they are different samples, give each the same name in both, "
                "with a row in the metadata."
            )
