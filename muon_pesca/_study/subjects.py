"""Finding the column that marks repeated samples, by its name, its levels' sizes and their likeness."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.arrays import Index
from .._messages import decide, option, some
from .._model import Designs
from .._text import in_natural_order, label
from .columns import BATCH, ID, SUBJECT_HEADING, all_columns, heading, is_whole, respelt
from .containers import obs_column
from .covariates import decode_covariates
from .likeness import MOST_SAMPLES, Likeness
from .study import Study

_SUBJECT = re.compile(SUBJECT_HEADING)
_SPECIMEN = re.compile(rf"(bio ?)?(sample|specimen|library|replicate|orig ident){ID}")
# Samples that share one of these are alike too, but are not repeats.
_TRAIT = re.compile(
    rf"\b({BATCH}|age|bmi|weight|height|date|day|week|month|year|time|timepoint|visit|dose|score|stage|grade"
    r"|group|type|celltype|subtype|class|diagnosis|disease|histology|tissue|region|country|city|treatment|drug"
    r"|condition|genotype|strain|guide|twin|well|position|order|count|clone|clonotype|s?grna|gene"
    r"|target|perturbation|note|comment)(e?s)?\b"
)
_DATE_OR_PROSE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[/.]\d\d?[/.]\d{2,4}|\d\d?:\d\d.*|(\S+ ){3}.*")
_NO_NAMES = re.compile(r"0 1|n y|f m")
# With more samples each, they are cells or spots. With fewer subjects, a fit has too few to count.
_MOST_REPEATS, _FEWEST_SUBJECTS = 40, 5


def with_found_subjects(study: Study, *, independent: bool) -> Designs:
    """Return the study's designs with the subjects, or the donors of cells, that its columns show.

    ``independent`` says that the fit can only take its samples as such.
    """
    designs, (column, donors) = replace(study.designs, subjects=None), _found(study)
    override = f"{option('subjects', None)} takes all samples as independent."
    if column is not None and not independent:
        decide(f"Samples with the same {column!r} are taken as repeats of one subject.", override)
        return replace(designs, subjects=column)
    donors = [column] if column else donors
    if donors:
        decide(
            f"The fit takes the samples as independent, and a trait of {some(donors)} is tested over those.",
            override,
        )
    return replace(designs, donors=donors or None)


def with_query_subjects(study: Study) -> Study:
    """Return a query with its own subjects or donors, unless it has the reference's columns for them."""
    designs = study.designs
    if any(_has(study, column) for column in filter(None, [designs.subjects, *(designs.donors or ())])):
        return study
    try:
        column, donors = _found(study)
    except ValueError:
        # Two columns disagree on who is who.
        return study
    if column is None and designs.subjects is not None:
        column = next(iter(_named(study, donors)), None)
    if column is not None:
        decide(f"The query's subjects are taken from its column {column!r}.", "If it holds none, rename it.")
        return study.with_subjects(column)
    return replace(study, designs=replace(designs, donors=donors or None))


def subject_columns(study: Study) -> list[str]:
    """Return the columns that name each sample's subject, even if none has two samples."""
    given = [study.designs.subjects] if study.designs.subjects else []
    return list(dict.fromkeys([*given, *_named(study, study.designs.donors or [])]))


def people_among(study: Study, columns: Iterable[str]) -> dict[str, set[str]]:
    """Return those of the columns that name subjects or specimens, each with the names that the study has."""
    designs, people = study.designs, {}
    for name in columns:
        if (
            name in (designs.subjects, *(designs.donors or ()))
            or _SUBJECT.fullmatch(heading(name))
            or _SPECIMEN.fullmatch(heading(name))
        ):
            people[name] = (
                set(map(label, obs_column(study.data, name).dropna().unique()))
                if _has(study, name)
                else set()
            )
    return people


def _named(study: Study, donors: list[str]) -> list[str]:
    return [
        name
        for name, column in sorted(all_columns(study.data).items())
        if _SUBJECT.fullmatch(heading(name))
        and name not in donors
        and column.dtype.kind not in "bmM"
        and (column.dtype.kind != "f" or is_whole(column))
        and column.nunique() >= min(_FEWEST_SUBJECTS, study.data.n_obs)
    ]


def _has(study: Study, column: str) -> bool:
    try:
        obs_column(study.data, column)
    except KeyError:
        return False
    return True


def _found(study: Study) -> tuple[str | None, list[str]]:
    """Return the column of repeated subjects, and those of donors, the coarsest first."""
    designs, rows = study.designs, np.flatnonzero(study.observed)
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
        levels = _levels({n: c for n, c in others.items() if _could_be_subjects(c)}, rows)
        if levels and not any(sizes[name].mean() > _MOST_REPEATS for name in donors):
            column = _likeliest(study, levels, named=False)

    # In a small study, a few "samples" or "replicates" more often number the repeats of every group.
    donors = [name for name in donors if name in named or sizes[name].mean() > _MOST_REPEATS]
    return column, sorted(donors, key=lambda name: len(sizes[name]))


def _levels(columns: dict[str, pd.Series], rows: Index) -> dict[str, Index]:
    """Number the levels of the columns that can hold names, in their order, with -1 outside of ``rows``."""
    numbered = {}
    for name, written in sorted(columns.items()):
        if written.dtype.kind in "bmM" or (written.dtype.kind == "f" and not is_whole(written)):
            continue
        column = respelt(written.iloc[rows], numbers=False)
        codes, levels = pd.factorize(column)
        names = [label(level) for level in levels]
        if len(names) < 2 or 2 * sum(map(bool, map(_DATE_OR_PROSE.fullmatch, names))) > len(names):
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


def _could_be_subjects(column: pd.Series) -> bool:
    """Subjects are many and have few samples each, unlike classes and batches."""
    codes = pd.factorize(column)[0]
    sizes = np.bincount(codes[codes >= 0])
    if not len(codes) / 2 < sizes.sum() > len(sizes):
        return False
    return bool(sizes.mean() <= _MOST_REPEATS and len(sizes) >= max(2 * _FEWEST_SUBJECTS, sizes.mean() / 2))


def numbered_groups(study: Study) -> list[str]:
    """Return the numeric covariates whose few values each have an effect of their own, as plates do."""
    rows = np.sort(study.some_rows(MOST_SAMPLES))
    columns = {
        name: column.round(6)
        for name, column in decode_covariates(study.covariates, study.coding).items()
        if column.dtype.kind == "f" and not _TRAIT.search(heading(name))
    }
    few = {name: column for name, column in columns.items() if 2 < column[rows].nunique() <= len(rows) / 4}
    if not (levels := _levels(few, rows)):
        return []
    likeness = Likeness(list(study.modalities.values()), rows, study.covariates)
    names = [
        n for n, codes in levels.items() if likeness.excess(likeness.pairs(codes), likeness.pairs(codes, 1))
    ]
    for name in names:
        decide(
            f"The numbers in the covariate {name!r} are read as names of groups, as their effect is no line.",
            "For a line, give it a name such as 'dose' or 'time'.",
        )
    return names


def _likeliest(study: Study, levels: dict[str, Index], *, named: bool) -> str | None:
    """Return the column that accounts for the others' likeness. ``named`` ones need show none."""
    likeness = Likeness(list(study.modalities.values()), _repeats(study, levels), study.covariates)
    pairs = {name: likeness.pairs(codes) for name, codes in levels.items()}
    # Under a measurement, or names given out by group, samples of neighbouring levels are alike too.
    neighbours = {name: likeness.pairs(codes, apart=1) for name, codes in levels.items()}
    excess = {name: likeness.excess(pairs[name], neighbours[name]) for name in levels}
    alike = [name for name in levels if excess[name] or (named and not any(excess.values()))]
    # By how much each lowers the squared error of the correlations.
    alike.sort(key=lambda name: (excess[name] ** 2 * pairs[name].sum(), pairs[name].sum()), reverse=True)
    best = next(iter(alike), None)
    for name in alike[1:]:
        assert best is not None
        further = pairs[name] & ~pairs[best]
        if 2 * further.sum() <= pairs[name].sum():
            continue
        if not named and 2 * likeness.excess(further, neighbours[name] & ~pairs[best]) <= excess[best]:
            continue
        if 2 * (pairs[name] & pairs[best]).sum() < pairs[best].sum():
            raise ValueError(
                f"The columns {best!r} and {name!r} each look like the subjects of repeated samples, and "
                f"they disagree. Choose one, as in {option('subjects', best)}, or pass "
                f"{option('subjects', None)} if all samples are independent."
            )
        # It holds the best one's levels, as a subject holds the replicates of each visit.
        best = name
    return best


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
