"""What later analyses add to a model."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import pandas as pd

from .._core.arrays import Array
from .slots import numbered

#: Each outcome is predicted from all features and from its markers. Their columns are stored in this order.
PREDICTORS = ("all", "markers")


class Outcome(NamedTuple):
    """What ``tl.outcome`` learnt. A projection inherits it, so in a query it describes the reference."""

    name: str
    #: "classes", "number" or "survival".
    kind: str
    #: The column of ``obs``, or those of the times and the events.
    columns: Array
    #: Empty for the other kinds.
    classes: Array
    #: What ``tl.outcome`` returned, and ``n``, the samples that each row was scored on.
    performance: pd.DataFrame
    markers: pd.DataFrame
    #: The coding of the columns that were adjusted for, laid out as ``covariate_coding``.
    adjust: pd.DataFrame
    #: The ``modality`` and ``feature`` of the outcome's copies, which were not used.
    excluded: pd.DataFrame
    uses_factors: bool
    n_folds: int
    #: The subjects that were scored, and the samples that were learnt from.
    n_subjects: int
    n_learnt: int
    #: By the number of a modality, how its features are scaled.
    scalings: Mapping[str, Mapping[str, Array]]
    #: For each of ``PREDICTORS``, by block of columns.
    weights: Mapping[str, Mapping[str, Array]]
    #: ``tl.outcome`` was called on projected samples, so this describes them and not their reference.
    learnt_in_query: bool = False
    #: The column whose levels were left out in turn; empty for folds of subjects.
    folds: str = ""
    #: By the number of a modality whose depth goes with the outcome, how its samples are thinned.
    thinnings: Mapping[str, Mapping[str, Any]] | None = None
    #: What was done about depth and batches, in sentences for a report.
    decisions: str = ""
    #: The ``modality``, ``feature`` and ``typical`` amount of what gives the panel each sample's level.
    references: pd.DataFrame | None = None

    @property
    def measured_with(self) -> pd.DataFrame:
        """The ``modality`` and ``feature`` of the references that the markers need, and that are none."""
        columns = ["modality", "feature"]
        if self.references is None:
            return self.markers[columns].iloc[:0]
        needed = self.references[self.references["modality"].isin(self.markers["modality"])][columns]
        return needed[~pd.MultiIndex.from_frame(needed).isin(pd.MultiIndex.from_frame(self.markers[columns]))]

    @property
    def panel(self) -> pd.DataFrame:
        """All that has to be measured."""
        return pd.concat([self.markers[["modality", "feature"]], self.measured_with]).astype(str)

    @property
    def width(self) -> int:
        return max(len(self.classes), 1)


class AssociationArguments(NamedTuple):
    """The columns of ``obs`` that the stored associations used."""

    #: None if the file does not tell.
    adjust: Sequence[str] | None
    subjects: str | None
    within: str | None
    #: By an outcome's name, the columns of its times and events.
    survival: Mapping[str, tuple[str, str]]

    def as_table(self) -> pd.DataFrame:
        rows = [("adjust", "", column) for column in self.adjust or ()]
        rows += [(name, "", column) for name in ("subjects", "within") if (column := getattr(self, name))]
        for name, (time, event) in self.survival.items():
            rows += [("time", name, time), ("event", name, event)]
        return numbered(pd.DataFrame(rows, columns=["argument", "name", "column"]).astype(str))

    @classmethod
    def of_table(cls, table: pd.DataFrame) -> Self:
        def given(argument: str) -> list[tuple[str, str]]:
            return [(name, column) for kind, name, column in table.to_numpy() if kind == argument]

        adjust = None if given("unrecorded") else [column for _, column in given("adjust")]
        survival = {name: (time, dict(given("event"))[name]) for name, time in given("time")}
        return cls(adjust, dict(given("subjects")).get(""), dict(given("within")).get(""), survival)


class StoredSubtypes(NamedTuple):
    """What ``tl.subtypes`` found. A projection inherits the ``state``."""

    #: The tables ``numbers`` and ``groups``, and the model that assigns samples.
    state: Mapping[str, Any]
    #: Each sample's ``subtype`` and ``subtype_certainty``; None if these columns have left ``obs``.
    assigned: pd.DataFrame | None
    #: The name of the first of them in ``obs``.
    column: str
