"""The tests of the factors that the report and the workbook are handed."""

from dataclasses import dataclass
from itertools import chain

import pandas as pd

from .._model import AssociationArguments


@dataclass(frozen=True)
class Run:
    """One table as ``tl.associate`` gives it, over which the p-values were adjusted."""

    table: pd.DataFrame
    arguments: AssociationArguments
    #: The user called ``tl.associate``.
    asked: bool

    @property
    def names(self) -> list[str]:
        return list(self.table["covariate"].unique())

    @property
    def columns(self) -> list[str]:
        """The columns that were tested, with the times and events of survival outcomes."""
        return [*self.names, *chain(*self.arguments.survival.values())]


@dataclass(frozen=True)
class AssociationTests:
    #: The metadata of the samples that were tested, which are a random part of a large study.
    obs: pd.DataFrame
    runs: list[Run]
    #: The names that the outcomes of ``tl.outcome`` have in the runs.
    outcomes: list[str]
    #: The columns that are, or look like, times to an event.
    times: list[str]

    @property
    def untested_times(self) -> list[str]:
        """Those that no test had, unless the user chose the columns."""
        if any(run.asked for run in self.runs):
            return []
        return [name for name in self.times if not any(name in run.columns for run in self.runs)]
