"""What a query may not inherit from its reference: the names of that one's samples and subjects."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from .._assays import PREPARATIONS
from .model import Model
from .slots import message_table

_QUOTED = re.compile(r"""(?<!\w)(['"])(.*?)\1(?!\w)""")


def anonymous(reference: Model, people: Mapping[str, Collection[str]]) -> dict[str, Any]:
    """Return the entries of ``uns`` to replace.

    ``people`` has the columns that name people, each with those whom the query has. The others are numbered.
    """

    def numbered(column: str, levels: pd.Series) -> list[str]:
        return [
            f"{column} {number}" if level and level not in people[column] else level
            for number, level in zip(pd.factorize(levels)[0] + 1, levels, strict=True)
        ]

    def coded(coding: pd.DataFrame) -> pd.DataFrame:
        if not coding["covariate"].isin(list(people)).any():
            return coding
        coding = coding.astype({"level": object, "baseline": object})
        for column in people:
            rows = coding["covariate"] == column
            names = numbered(column, pd.concat([coding["baseline"][rows], coding["level"][rows]]))
            coding.loc[rows, "baseline"], coding.loc[rows, "level"] = names[: rows.sum()], names[rows.sum() :]
        return coding.astype({"level": str, "baseline": str})

    summary, designs, coding = reference._slots.summary, reference.designs, reference.covariate_coding
    public = {
        *reference.modalities,
        *PREPARATIONS,
        *coding["covariate"],
        designs.subjects,
        *(designs.donors or ()),
    }
    for name in reference.modalities:
        public |= {*reference[name].var_names, reference[name].likelihood.name}
    # A message may quote a sample or a subject.
    entries: dict[str, Any] = {
        table: message_table(
            [text for text in messages if all(name in public for _, name in _QUOTED.findall(text))]
        )
        for table, messages in (("warnings", reference.warnings), ("decisions", reference.decisions))
    }
    entries["covariate_coding"] = renamed = coded(coding)
    if reference.cohorts:
        rows = coding["covariate"] == designs.cohorts
        old, new = (table[rows][["baseline", "level"]].to_numpy().ravel() for table in (coding, renamed))
        entries["cohorts"] = summary["cohorts"].rename(index=dict(zip(old, new, strict=True)))
    if "outcomes" in summary:
        entries["outcomes"] = {
            n: {**entry, "adjust": coded(entry["adjust"])} for n, entry in summary["outcomes"].items()
        }
    return entries
