"""Finding the column that marks repeated samples, by its name, its levels' sizes and their likeness."""

import re
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from .._core.arrays import Index
from .._messages import decide, option, some
from .._model import Designs
from .._text import dates, in_natural_order, label
from .columns import BATCH, ID, SUBJECT, all_columns, heading, is_whole, respelt
from .likeness import MOST_SAMPLES, Likeness
from .study import Study

_SUBJECT = re.compile(rf"(?!.*\b(per|n|of|is|in|out|age|sex|type|group)\b)(.* )?({SUBJECT}){ID}")
_SPECIMEN = re.compile(rf"(bio ?)?(sample|specimen|library|replicate|orig ident){ID}")
# Samples that share one of these are alike too, but are not repeats.
_TRAIT = re.compile(
    rf"\b({BATCH}|age|bmi|weight|height|date|day|week|month|year|time|timepoint|visit|dose|score|stage|grade"
    r"|group|type|celltype|subtype|class|diagnosis|disease|histology|tissue|region|country|city|treatment|drug"
    r"|condition|genotype|strain|guide|twin|well|position|order|count)(e?s)?\b"
)
_NO_NAMES = re.compile(r"0 1|n y|f m")
# With more samples each, they are cells or spots. With fewer subjects, a fit has too few to count.
_MOST_REPEATS, _FEWEST_SUBJECTS = 40, 5
# A column whose samples are this many times as alike as another's has no rival in that.
_CLEAR_LEAD = 2


def with_found_subjects(study: Study, *, independent: bool) -> Designs:
    """Return the study's designs with the subjects, or the donors of cells, that its columns show.

    ``independent`` says that the fit can only take its samples as such.
    """
    designs, rows = replace(study.designs, subjects=None), study.by_name
    columns = {name: column for name, column in all_columns(study.data).items() if name != designs.smooth}
    named = _levels({n: c for n, c in columns.items() if _SUBJECT.fullmatch(heading(n))}, rows)
    specimens = _levels({n: c for n, c in columns.items() if _SPECIMEN.fullmatch(heading(n))}, rows)
    sizes = {name: np.bincount(codes[codes >= 0]) for name, codes in (specimens | named).items()}

    donors = [name for name, n in sizes.items() if n.mean() > _MOST_REPEATS or len(n) < _FEWEST_SUBJECTS]
    repeated = {name: codes for name, codes in named.items() if name not in donors and sizes[name].max() > 1}
    column = None
    if repeated:
        column = next(iter(repeated)) if len(repeated) == 1 else _likeliest(study, repeated, named=True)
    elif not any(sizes[name].sum() == len(sizes[name]) > len(rows) / 2 for name in named):
        # No column says outright that every sample is from another subject.
        spared = {*study.coding["covariate"], *designs.labels, *named, *donors}
        others = {n: c for n, c in columns.items() if n not in spared and not _TRAIT.search(heading(n))}
        levels = {name: codes for name, codes in _levels(others, rows).items() if _could_be_subjects(codes)}
        if levels and not any(sizes[name].mean() > _MOST_REPEATS for name in donors):
            column = _likeliest(study, levels, named=False)

    override = f"{option('subjects', None)} takes all samples as independent."
    if column is not None and not independent:
        decide(f"Samples with the same {column!r} are taken as repeats of one subject.", override)
        return replace(designs, subjects=column)
    # In a small study, a few "samples" or "replicates" more often number the repeats of every group.
    donors = [name for name in donors if name in named or sizes[name].mean() > _MOST_REPEATS]
    donors = [column] if column else sorted(donors, key=lambda name: len(sizes[name]))
    if donors:
        decide(
            f"The fit takes the samples as independent, and a trait of {some(donors)} is tested over those.",
            override,
        )
    return replace(designs, donors=donors or None)


def _levels(columns: dict[str, pd.Series], rows: Index) -> dict[str, Index]:
    """Number the levels of the columns that can hold names, in their order, with -1 outside of ``rows``."""
    numbered = {}
    for name, written in sorted(columns.items()):
        if written.dtype.kind in "bmM" or (written.dtype.kind == "f" and not is_whole(written)):
            continue
        column = respelt(written.iloc[rows], numbers=False)
        codes, levels = pd.factorize(column)
        names = [label(level) for level in levels]
        if len(names) < 2 or dates(pd.Series(names)) is not None:
            continue
        # Under "patient" or "mouse", a few words are classes, such as yes and no or WT and KO.
        words = not all(len(text) == 1 or re.search(r"\d|donor", text.lower()) for text in names)
        is_class = words and not re.search(r"id(ent)?$|donor", heading(name))
        if len(names) < _FEWEST_SUBJECTS and (
            is_class or _NO_NAMES.fullmatch(" ".join(sorted(names)).lower())
        ):
            continue
        places = {text: place for place, text in enumerate(in_natural_order(names))}
        numbered[name] = np.full(len(written), -1)
        numbered[name][rows] = np.array([*map(places.get, names), -1])[codes]
    return numbered


def _could_be_subjects(codes: Index) -> bool:
    """Subjects are many and have few samples each, unlike classes and batches."""
    sizes = np.bincount(codes[codes >= 0])
    many = len(sizes) >= max(2 * _FEWEST_SUBJECTS, sizes.mean() / 2, sizes.max() / 4)
    return bool(many and sizes.max() > 1 and sizes.mean() <= _MOST_REPEATS and sizes.sum() > len(codes) / 2)


def _likeliest(study: Study, levels: dict[str, Index], *, named: bool) -> str | None:
    """Return the column that accounts for the others' likeness. ``named`` ones need show none."""
    likeness = Likeness(list(study.modalities.values()), _repeats(study, levels), study.covariates)
    pairs = {name: likeness.pairs(codes) for name, codes in levels.items()}
    # Under a measurement, or names given out by group, samples of neighbouring levels are alike too.
    controls = {name: likeness.pairs(codes, apart=1) for name, codes in levels.items()}
    excess = {name: likeness.excess(pairs[name], controls[name]) for name in levels}
    alike = [name for name in levels if excess[name]] or (list(levels) if named else [])
    alike.sort(key=lambda name: -excess[name])

    def adds_to(name: str, other: str) -> bool:
        further = pairs[name] & ~pairs[other]
        if named:
            return bool(further.any())
        return _CLEAR_LEAD * likeness.excess(further, controls[name] & ~pairs[other]) > excess[other]

    kept = list(alike)
    for name, other in permutations(alike, 2):
        ahead = adds_to(name, other) or alike.index(name) < alike.index(other)
        if name in kept and other in kept and ahead and not adds_to(other, name):
            kept.remove(other)
    if len(kept) > 1:
        raise ValueError(
            f"The columns {some(kept)} each look like the subjects of repeated samples, and they disagree. "
            f"Choose one, as in {option('subjects', kept[0])}, or pass {option('subjects', None)} if all "
            "samples are independent."
        )
    return kept[0] if kept else None


def _repeats(study: Study, levels: dict[str, Index]) -> Index:
    """Return all samples, or for each column its share of them, from neighbouring levels that repeat."""
    rows = study.some_rows(study.data.n_obs)
    if len(rows) <= MOST_SAMPLES:
        return np.sort(rows)
    chosen = [rows[: MOST_SAMPLES // 4]]
    for codes in levels.values():
        table = pd.Series(codes[rows], rows)
        table = table[(table >= 0) & table.duplicated(keep=False)].sort_values(kind="stable")
        chosen.append(table.groupby(table).head(4).index[: max(MOST_SAMPLES // len(levels), 40)].to_numpy())
    return np.unique(np.concatenate(chosen)[: 4 * MOST_SAMPLES])
