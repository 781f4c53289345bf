"""The columns of ``obs`` that identify a person, which no output tests or prints."""

import re

import pandas as pd

from .._model import Model
from .._objects import Data
from .._study.columns import SUBJECT_HEADING, all_columns, heading

#: These are matched against a column's heading.
_PERSONAL = re.compile(
    r"^names?$|\b(first|last|full|given|family|middle|maiden|sur|fore|nick|mother|father|parent)( s)? ?name\b"
    r"|\b(initials|mrn|ssn|bsn|nhs|passport|social security|medical record|dob|born on)\b"
    r"|\b(record|chart|hospital|insurance|policy|accession|case|ehr|emr|admission) ?(no|nr|num|number)\b"
    r"|\b(record|chart|insurance|ehr|emr|national|personal) ?id\b"
    r"|date ?(of ?)?birth|\bbirth ?(date|day|dt)\b"
    r"|\b(address|street|zip( ?code)?|post(al)? ?code|e ?mail|(tele)?phone|fax)\b"
    r"|^(mobile|tel)( no| number)?$"
)
_SUBJECT = re.compile(f"{SUBJECT_HEADING}|id")
_CONTACT = re.compile(r"[^@\s]+@[^@\s]+\.[A-Za-z]{2,}|\+\d[\d ()-]{8,}|\(?\d{3}\)?[ -]\d{2,3}[ -]\d{4}")
# A column names people if it tells this share of them apart, and so many at least. Namesakes are rare.
_MOST_APART, _FEWEST_PEOPLE = 0.8, 5
# Whole numbers from here on, the same in all of a subject's samples, are taken for record numbers.
_LONG_NUMBER = 10_000


def identifying(data: Data, model: Model) -> set[str]:
    """Return names, record numbers, dates of birth, contacts, the subjects' columns and their copies."""
    columns = all_columns(data)
    # With two values, "donor" or "patient" is a trait.
    people = {n for n, c in columns.items() if _SUBJECT.fullmatch(heading(n)) and c.nunique() > 2}
    people |= {name for name in (model.designs.subjects, *(model.designs.donors or ())) if name in columns}
    personal = {n for n, c in columns.items() if _PERSONAL.search(heading(n)) or _has_contacts(c)}
    repeated = [
        columns[name] for name in people | personal if columns[name].nunique() < columns[name].count()
    ]
    copies = {
        name
        for name, column in columns.items()
        if any(_repeats(column, owners) for owners in repeated)
        or (_is_text(column) and column.nunique() >= max(_MOST_APART * column.count(), _FEWEST_PEOPLE))
    }
    names = people | personal | copies
    prefixed = (name for name in data.obs if isinstance(name, str) and name not in columns)
    return names | {name for name in prefixed if name.partition(":")[2] in names or _is_named(name)}


def _is_named(name: str) -> bool:
    return bool(_PERSONAL.search(heading(name)) or _SUBJECT.fullmatch(heading(name)))


def _levels(column: pd.Series) -> pd.Series:
    """Return enough of the different values to tell what they are."""
    return pd.Series(column.dropna().unique()[:100]).astype(object)


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and pd.to_numeric(_levels(column), errors="coerce").isna().any()


def _has_contacts(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and any(_CONTACT.fullmatch(str(level)) for level in _levels(column))


def _repeats(column: pd.Series, owners: pd.Series) -> bool:
    """An age or a weight tells subjects apart too, so of numbers only long whole ones count."""
    if column.dtype.kind != "M" and not _is_text(column):
        numbers = pd.to_numeric(_levels(column), errors="coerce")
        if not ((numbers % 1 == 0) & (numbers >= _LONG_NUMBER)).all():
            return False
    counts = column.groupby(pd.factorize(owners)[0]).nunique().drop(-1, errors="ignore")
    return counts.max() == 1 and column.nunique() >= max(_MOST_APART * counts.sum(), _FEWEST_PEOPLE)
