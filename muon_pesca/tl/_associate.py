"""Tests of the factors against annotations of the samples."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from .. import _model, _study
from .._core.arrays import Array, Index
from .._core.pvalues import adjusted
from .._limits import check_dense
from .._messages import decide, option, quote, some, warn
from .._model import Model
from .._objects import Data
from .._stats.association.estimates import Estimates, TestedSamples, against_column, against_survival
from .._stats.association.factors import Factors
from .._study.annotations import adjustments
from .._study.circular import fitted_copies, is_subtypes, without_features
from .._study.contrasts import Column, references, strata
from .._study.survival import censoring_of, read_survival
from ._project import solved

_COLUMNS = {
    "factor": str,
    "covariate": str,
    "level": str,
    "reference": str,
    "within": str,
    "test": str,
    "effect": float,
    "low": float,
    "high": float,
    "n": int,
    "pvalue": float,
    "padj": float,
}


def associate(
    data: Data,
    keys: str | Iterable[str] = (),
    *,
    adjust: str | Iterable[str] | None = None,
    subjects: str | Literal[False] | None = None,
    survival: Mapping[str, tuple[str, str]] | None = None,
    reference: object = None,
    within: str | None = None,
    key: str = "pesca",
) -> pd.DataFrame:
    """Test every factor against annotations of the samples, and against censored times.

    The tests of columns use ranks, so skewed scores and outliers do not mislead them. Each test leaves out
    the samples that lack a value that it needs, or every modality in which the factor is active. The fit's
    covariates and cohorts are allowed for, and a column among them gets no test. After ``smooth=``, a
    column that is itself smooth counts as the few independent values that it has.

    Nothing is tested against itself. Subtypes are made from the scores, so they get an effect without an
    interval or a p-value. A column that is also a fitted feature is tested against scores that leave it out.

    ================  ================  ==========================================================
    column            ``test``          ``effect``
    ================  ================  ==========================================================
    two values        ``mannwhitney``   rank-biserial correlation; positive if the second category
                                        (or ``True``, or the larger number) has the higher scores
    numbers or dates  ``spearman``      Spearman's correlation
    more categories   ``kruskal``       share of the ranks' variance between groups, from 0 to 1
    ``survival``      ``cox``           log hazard ratio per standard deviation of the scores;
                                        positive if high scores have the event sooner
    ================  ================  ==========================================================

    Parameters
    ----------
    data
        A fitted or projected object.
    keys
        Columns of ``obs`` or of a modality's ``obs``; ``"modality:column"`` picks the modality. A time
        beside its events, as ``OS_MONTHS`` is beside ``OS_STATUS``, is tested as ``survival``.
    adjust
        Columns to hold fixed in every test, such as age, sex or batch. A test of ranks then becomes a
        regression of ranks, and its name ends in ``_adjusted``.
    subjects
        The column that says whose sample each is. By default it is that of the fit; ``False`` takes all
        samples as independent. A trait of the subjects is tested on their mean scores. For one that varies
        within a subject, the error is estimated between subjects, and the test's name ends in ``_clustered``.
        Among cells, a trait of the donors that the fit found is tested over those, and any other over cells.
    survival
        Outcomes by name, each a column of times and a column that is true where the event took place and
        false where the time is censored: ``{"death": ("days", "died")}``.
    reference
        A control group, such as ``"non-targeting"``. In each column of ``keys`` that has it, every other
        level is set against it alone, and a positive effect means higher scores than in the control. A
        mapping, as in ``{"dose": 0}``, gives columns their own.
    within
        A column of groups, such as cell types. Every test is made in each of them separately.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A row per factor and column or outcome, with ``factor``, ``covariate``, ``test``, ``effect``, its 95%
    interval from ``low`` to ``high``, ``n`` (the samples used, or the subjects), ``pvalue`` and ``padj``
    (Benjamini-Hochberg, over the whole table). With ``reference`` there is a row per ``level``, beside its
    ``reference``; both are ``""`` for a column that is tested whole. With ``within`` there is a row per
    group, named in ``within``. Where there is nothing to compare, ``test`` is ``"none"`` and the figures are
    NaN. The table is also stored:

    ``uns[key]["associations"]``
        It replaces that of an earlier call.

    Notes
    -----
    - A column is not tested if it is constant, has under four samples or subjects, or puts most samples in a
      group of their own. The intervals are not corrected for the number of tests.
    - If only those with the event have a time, the others get theirs from a column such as
      ``days_to_last_follow_up``. Events under ``cens`` or ``censor`` are coded both ways, and are refused.
    - If the scores order the events perfectly, the effect is infinite, and the likelihood ratio gives the
      p-value. A survival outcome that varies within subjects gets a robust score test over the subjects.
    """
    model = _model.read(data, key)
    adjust = _study.as_names("adjust", () if adjust is None else adjust)
    keys = _study.as_names("keys", () if keys is None else keys)
    study = _with_subjects(data, model, subjects)
    if censored := {n: event for n in keys if (event := censoring_of(data, n, study.design.subjects))}:
        for name, event in censored.items():
            decide(
                f"Column {name!r} is tested as a time to the events in {event!r}.",
                f"{option('survival')} names other events.",
            )
        _outcomes(data, survival, keys)
        survival = {**(survival or {}), **{name: (name, event) for name, event in censored.items()}}
    table = association_table(
        data,
        model,
        [name for name in keys if name not in censored],
        adjust=adjust,
        subjects=subjects,
        survival=survival,
        reference=reference,
        within=within,
    )
    subjects = model.designs.subjects if subjects is None else subjects
    arguments = _model.AssociationArguments(adjust, subjects or None, within, survival or {})
    _model.store_associations(data, key, table, arguments)
    return table


def association_table(
    data: Data,
    model: Model,
    keys: str | Iterable[str],
    *,
    adjust: str | Iterable[str] | None = None,
    subjects: str | Literal[False] | None = None,
    survival: Mapping[str, tuple[str, str]] | None = None,
    reference: object = None,
    within: str | None = None,
    samples: Index | slice = slice(None),
) -> pd.DataFrame:
    """Return the table of :func:`associate` for these ``samples``, and store nothing."""
    names = _study.as_names("keys", () if keys is None else keys)
    outcomes = _outcomes(data, survival, names)
    if not names and not outcomes:
        raise ValueError("keys is empty. Name at least one column of obs, or give survival.")
    columns = {name: Column.read(data, name) for name in names}
    controls, groups = references(columns, reference), strata(data, within, names)
    others, their_ranks = adjustments(data, _study.as_names("adjust", () if adjust is None else adjust))
    study, chosen = _with_subjects(data, model, subjects), np.zeros(data.n_obs, dtype=bool)
    tested = {name: column.values for name, column in columns.items()}
    subtypes = [name for name, values in tested.items() if is_subtypes(study, name, values)]
    tested |= {name: values[:, 0] for name, values in outcomes.items()}
    copies = fitted_copies(study, {name: values for name, values in tested.items() if name not in subtypes})
    scores = {name: _scores(model, study, left_out) for name, left_out in copies.items()}
    usual = _scores(model, study, {})
    if copies:
        decide(
            f"The fit has {some(copies)} among its features, so the tests use scores that leave that out.", ""
        )
    chosen[samples] = True

    parts, refusals = defaultdict(list), defaultdict(list)
    for group, members in groups:
        for question in _questions(columns, controls, outcomes, others, their_ranks):
            name, level = question.name, question.level
            # Along the fit's own time or place, dependence is what is being asked about.
            smooth = name != model.designs.smooth
            trait = np.where(members, question.values.reshape(data.n_obs, -1)[:, 0], np.nan)
            factors = Factors(
                scores.get(name, usual), model.listed, study.for_trait(name, trait).design, study.order
            )
            rows, refusal = factors.test(
                question.against, question.values, question.others, members & chosen, smooth=smooth
            )
            if name in subtypes:
                rows |= dict.fromkeys(["low", "high", "pvalue"], np.full(len(model.factors), np.nan))
            labels = {"covariate": name, "level": level, "reference": question.reference, "within": group}
            parts[name].append(pd.DataFrame({**rows, **labels, "factor": model.factors}))
            if refusal:
                refusals[name, *refusal.args].append(" within ".join(filter(None, (level, group))))
    for (name, reason, way_out), places in refusals.items():
        where = f" for {some(places)}" if any(places) else ""
        warn(f"Column {name!r} was not tested{where}: {reason}.", way_out)

    table = pd.concat(chain(*parts.values())).sort_index(kind="stable")
    table["padj"] = adjusted(table["pvalue"].to_numpy())
    table = table[list(_COLUMNS)].astype(_COLUMNS)
    if reference is None:
        table = table.drop(columns=["level", "reference"])
    return _model.numbered(table.drop(columns="within") if within is None else table)


def _scores(model: Model, study: _study.Study, left_out: dict[str, Index]) -> Array:
    """Return the scores to test, without these features of each modality."""
    scores, design = model.scores, study.design
    if left_out:
        rest = without_features(study, left_out)
        scores = solved(model, rest)[0] if rest.modalities else np.zeros_like(scores)
    if model.designs.batches:
        # Between batches, some of a difference may be technical. So samples are compared within them.
        scores = scores - design.predict(design.regress(scores, model.active))
    return scores


class _Question(NamedTuple):
    name: str
    against: Callable[[TestedSamples], Estimates]
    values: Array
    others: Array
    level: str = ""
    reference: str = ""


def _questions(
    columns: Mapping[str, Column],
    controls: Mapping[str, int],
    outcomes: Mapping[str, Array],
    others: Array,
    their_ranks: Array,
) -> Iterator[_Question]:
    # Ranks of scores follow a number more closely by its own ranks than by its values alone.
    both = np.hstack([others, their_ranks])
    for name, column in columns.items():
        check_size = partial(check_dense, what=f"the groups of {name!r}", way_out="Merge some of them.")
        for values, test, level, reference in column.comparisons(controls.get(name)):
            against = partial(against_column, test=test, check_size=check_size)
            yield _Question(name, against, values, both, level, reference)
    for name, values in outcomes.items():
        yield _Question(name, against_survival, values, others)


def _outcomes(data: Data, survival: object, keys: list[str]) -> dict[str, Array]:
    if survival is None:
        return {}
    if not isinstance(survival, Mapping) or not all(isinstance(name, str) for name in survival):
        raise TypeError(
            f"survival must name each outcome, as in {{'death': ('days', 'died')}}, not {quote(survival)}."
        )
    if taken := [name for name in survival if name in keys]:
        raise ValueError(f"{some(taken)} is in both keys and survival. Give the outcome another name.")
    return {name: np.column_stack(read_survival(data, columns)) for name, columns in survival.items()}


def _with_subjects(data: Data, model: Model, subjects: str | Literal[False] | None) -> _study.Study:
    study = _study.read_placed(data, model)
    if subjects is False:
        study = study.with_subjects(None)
    elif subjects is not None:
        _study.read_labels(data, "subjects", subjects, study.observed)
        study = study.with_subjects(subjects)
    try:
        _ = study.subjects
    except KeyError as error:
        raise KeyError(
            f"{error.args[0]} Name the right column with {option('subjects')}, or pass subjects=False if all "
            "samples are independent."
        ) from None
    return study
