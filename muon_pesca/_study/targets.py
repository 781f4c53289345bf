"""An outcome and the columns to adjust for, as read from ``obs``."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.arrays import Array, Index, Mask
from .._limits import check_dense
from .._messages import quote, some, warn
from .._objects import Data
from .._stats.outcomes.kinds import Classes, Number, Survival, Target
from .._stats.outcomes.learning import FEWEST_SAMPLES, FEWEST_SUBJECTS
from .annotations import numbered_levels
from .columns import read_column, respelt
from .containers import obs_column
from .covariates import apply_coding, as_labels, code_covariates, spelt_as
from .study import Study
from .survival import censoring_of, read_survival, survival_option


def for_outcome(study: Study, name: str, survival: Sequence[str] | None) -> Study:
    """Return the study with the subjects to leave out: among cells, the donors if it is their outcome."""
    if not study.designs.donors:
        return study
    if survival is not None:
        return study.for_trait(name, read_survival(study.data, survival).times)
    return study.for_trait(name, numbered_levels(respelt(obs_column(study.data, name)))[0])


def new_outcome(
    data: Data, name: str, survival: Sequence[str] | None, measured: Mask, subjects: Index
) -> tuple[Target, Array]:
    """Tell the kind of an outcome, and return it with its classes, which are empty for the other kinds."""
    target: Target
    classes = np.zeros(0)
    if survival is not None:
        target = Survival(np.column_stack(read_survival(data, survival)))
        if (n := len(np.unique(subjects[measured & (target.values[:, 1] == 1)]))) < FEWEST_SUBJECTS:
            raise ValueError(
                f"The outcome {name!r} has an event in {n} subjects, and needs at least {FEWEST_SUBJECTS}. "
                f"Check that {survival[1]!r} is true where the event took place."
            )
    else:
        if event := censoring_of(data, name, subjects):
            raise ValueError(
                f"The outcome {name!r} is a time that {event!r} censors, and as a plain number it would "
                f"measure the follow-up. Give both, as in {survival_option(name, event)}."
            )
        column = read_column(data, name)
        if column.dtype.kind in "mM":
            raise TypeError(f"The outcome {name!r} holds dates or durations. Convert it to a number of days.")
        if column.dtype.kind in "iuf" and column[measured].nunique() > 2:
            target = Number(_numbers(column))
        else:
            classes = _common_classes(column[measured], subjects[measured])
            target = Classes(_indicators(column, classes))
    used = target.labelled & measured
    if used.sum() < FEWEST_SAMPLES or len(np.unique(subjects[used])) < FEWEST_SUBJECTS:
        raise ValueError(
            f"The outcome {name!r} is known for {used.sum()} samples of {len(np.unique(subjects[used]))} "
            f"subjects. It takes at least {FEWEST_SAMPLES} samples of {FEWEST_SUBJECTS} subjects."
        )
    return target, classes


def same_outcome(data: Data, kind: str, columns: Sequence[str], classes: Array) -> Target:
    """Read a reference's outcome in a query. Samples of a class that the reference lacks count as unknown."""
    if kind == "survival":
        return Survival(np.column_stack(read_survival(data, list(columns))))
    column = respelt(obs_column(data, columns[0]), numbers=kind == "number")
    if kind == "number":
        return Number(_numbers(column))
    target = Classes(_indicators(column, classes))
    if len(others := column[column.notna() & ~target.labelled].unique()):
        warn(
            f"The query's {columns[0]!r} holds {some(others)}, and the reference learnt {some(classes)}. "
            "Those samples are not scored.",
            "Give the classes the same names if they are the same.",
        )
    return target


def adjust_coding(data: Data, names: Sequence[str], used: Mask) -> pd.DataFrame:
    """Return a coding as that of a fit's covariates. Each column may lack values of its own."""
    codings = [code_covariates(data, [], used)[1]]
    for name in names:
        present = used & respelt(obs_column(data, name)).notna().to_numpy()
        if not present.any():
            raise ValueError(
                f"Cannot adjust for {name!r}: no sample with the outcome has a value. Leave it out."
            )
        codings.append(code_covariates(data, [name], present)[1])
    return pd.concat(codings)


def adjust_values(data: Data, coding: pd.DataFrame) -> Array:
    """Return the coded columns, with 0, the average, for whatever is missing."""
    values = np.zeros((data.n_obs, len(coding)))
    for name, columns in coding.groupby("covariate", sort=False, observed=True).indices.items():
        try:
            present = respelt(obs_column(data, name)).notna().to_numpy()
        except KeyError:
            present = np.zeros(data.n_obs, dtype=bool)
        if not present.any():
            warn(
                f"The reference predicts an outcome with the help of {name!r}, which the query lacks. Every "
                "sample is given the reference's average.",
                "Add the column for better predictions.",
            )
            continue
        values[:, columns] = apply_coding(data, coding.iloc[columns], present)
    return values


def _numbers(column: pd.Series) -> Array:
    numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (wrong := column.notna().to_numpy() & ~np.isfinite(numbers)).any():
        raise ValueError(
            f"The outcome {column.name!r} is {quote(column[wrong].iloc[0])} for sample "
            f"{quote(column.index[wrong][0])}. Give a finite number, or NaN if it is unknown."
        )
    return numbers[:, None]


def _common_classes(column: pd.Series, subjects: Index) -> Array:
    present = column.notna().to_numpy()
    numbers, levels = numbered_levels(column)
    codes = numbers[present].astype(np.intp)
    classes = np.array(levels.tolist())
    if classes.dtype.kind not in "biuf":
        classes = np.array(list(map(str, levels)), dtype=object)
    common = pd.Series(subjects[present]).groupby(codes).nunique().to_numpy() >= FEWEST_SUBJECTS
    if common.sum() < 2 or np.mean(common[codes]) < 0.5:
        raise ValueError(
            f"The outcome {column.name!r} holds {some(classes) or 'no value'}. Prediction needs two or more "
            f"classes of at least {FEWEST_SUBJECTS} subjects each, which hold most of the samples. Merge the "
            "rare ones, or convert the column to numbers if it is a measurement."
        )
    if not common.all():
        warn(
            f"The classes {some(classes[~common])} of {column.name!r} have fewer than {FEWEST_SUBJECTS} "
            "subjects, so they are not learnt or scored. Their samples are predicted as one of the others."
        )
    return classes[common]


def _indicators(column: pd.Series, classes: Array) -> Array:
    check_dense(
        len(column), len(classes), what=f"the classes of {column.name!r}", way_out="Merge some of them."
    )

    def labels(values: pd.Series) -> pd.Series:
        return as_labels(values).astype(object).replace({"True": "1", "False": "0"})

    known = pd.Index(labels(pd.Series(classes)))
    codes = known.get_indexer(spelt_as(labels(column), known).astype(object))
    return np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(classes)))
