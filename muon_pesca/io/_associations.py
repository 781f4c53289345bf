"""Choosing and making the tests of the factors that the report and the workbook show."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import _model, _study
from .._model import AssociationArguments, Model
from .._objects import Data, shuffled
from .._outputs.association_tests import AssociationTests, Run
from .._outputs.identifiers import identifying
from .._study.columns import all_columns, tidied
from .._study.endpoints import likely_times
from ..tl._associate import association_table

MOST_SAMPLES = 10_000
_MOST_COLUMNS, _MOST_LEVELS = 100, 40


def association_tests(data: Data, model: Model, adjust: Sequence[str] = ()) -> AssociationTests:
    """Return the stored tests, or else those of every column; and those of each outcome in any case.

    None is about a column that identifies a person. ``adjust`` is for the tests of every column.
    """
    _study.check_current(data, model)
    private = identifying(data, model)
    runs = [_stored_run(model, private)] if model.has("associations") else []
    outcomes = model.outcomes.values()
    survivals = [outcome.columns.tolist() for outcome in outcomes if outcome.kind == "survival"]
    survivals += [pair for run in runs for pair in run.arguments.survival.values()]
    named = [model.designs.subjects, model.designs.smooth]
    named += [name for run in runs for name in (*run.columns, run.arguments.within)]
    named += [name for outcome in outcomes for name in (*outcome.columns, *outcome.adjust["covariate"])]
    rows = np.sort(shuffled(data.obs_names)[:MOST_SAMPLES])
    obs = _metadata(data, named, rows)
    times = list(dict.fromkeys([*(time for time, _ in survivals), *likely_times(obs)]))
    # A projected cohort need not have the reference's column of subjects.
    subjects = None if model.projected and model.designs.subjects not in obs else model.designs.subjects
    # Subtypes are made from the factors.
    subtypes = _model.subtype_columns(data)

    tested: dict[str, str] = {}
    for outcome in outcomes:
        name, columns = outcome.name, tuple(outcome.columns.tolist())
        if aliases := [alias for run in runs for alias in _names_in(run, name, columns)]:
            tested[name] = aliases[0]
        elif all(column in obs for column in columns):
            known = [column for column in outcome.adjust["covariate"].unique() if column in obs]
            keys, survival = ([], {name: columns}) if outcome.kind == "survival" else ([name], {})
            runs.append(_run(data, model, rows, keys, known, subjects, survival))
            tested[name] = name
    if not model.has("associations"):
        spared = {subjects, *tested, *times, *(event for _, event in survivals), *subtypes, *private, *adjust}
        if keys := [name for name, column in obs.items() if name not in spared and _is_testable(column)]:
            runs.append(_run(data, model, rows, keys[:_MOST_COLUMNS], list(adjust), subjects, {}))
    runs = [replace(run, table=table) for run in runs if len(table := run.table.dropna(subset="pvalue"))]
    return AssociationTests(obs, runs, list(tested.values()), [name for name in times if name in obs])


def _stored_run(model: Model, private: set[str]) -> Run:
    table = model.table("associations")
    table = table.astype(dict.fromkeys(table.select_dtypes("category"), object))
    arguments = model.association_arguments
    hidden = table["covariate"].isin(private) | (arguments.within in private)
    return Run(table[~hidden], arguments, asked=True)


def _names_in(run: Run, name: str, columns: tuple[str, ...]) -> list[str]:
    """Return the names under which a run has tested the outcome with these columns."""
    survival = run.arguments.survival
    names = [alias for alias, pair in survival.items() if pair == columns and run.asked]
    by_cox = run.table["test"][run.table["covariate"] == name].str.startswith("cox")
    if name not in survival and len(by_cox) and by_cox.any() == (len(columns) == 2):
        names.append(name)
    return names


def _run(
    data: Data,
    model: Model,
    rows: np.ndarray,
    keys: list[str],
    adjust: list[str],
    subjects: str | None,
    survival: Mapping,
) -> Run:
    # The user asked for none of these tests, so one that cannot be made is no news.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        table = association_table(
            data,
            model,
            keys,
            adjust=adjust,
            subjects=None if subjects == model.designs.subjects else False,
            survival=survival or None,
            samples=rows,
        )
    return Run(table, AssociationArguments(adjust, subjects, None, survival), asked=False)


def _metadata(data: Data, named: Sequence[str | None], rows: np.ndarray) -> pd.DataFrame:
    """Return the columns of the object and of its modalities, each once, and those that are named."""
    columns = all_columns(data)
    for name in filter(None, named):
        # A stored test may be about no column.
        with suppress(KeyError, ValueError):
            columns[name] = _study.obs_column(data, name)
    tidy = {name: tidied(column.iloc[rows]) for name, column in columns.items()}
    return pd.DataFrame(tidy, index=data.obs_names[rows])


def _is_testable(column: pd.Series) -> bool:
    n_levels = column.nunique()
    return n_levels > 1 and (
        column.dtype.kind in "biufmM" or n_levels <= min(_MOST_LEVELS, column.count() / 2)
    )
