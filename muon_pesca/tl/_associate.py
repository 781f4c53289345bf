"""Tests of the factors against annotations of the samples."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import chain
from typing import Literal

import numpy as np
import pandas as pd

from .. import _model, _study
from .._core.arrays import Array, Index, Mask
from .._core.data.design import Covariate, Design
from .._core.pvalues import adjusted
from .._messages import quote, some, warn
from .._model import Data, Stored
from .._model.choice import shuffled
from .._stats.association.tests import TestedSamples, Verdict, against_column, against_survival
from .._stats.subjects import read_subjects
from .._study.annotations import adjustments
from .._study.contrasts import Column, references, strata
from .._study.outcomes import read_survival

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
        Columns of ``obs`` or of a modality's ``obs``; ``"modality:column"`` picks the modality.
    adjust
        Columns to hold fixed in every test, such as age, sex or batch. A test of ranks then becomes a
        regression of ranks, and its name ends in ``_adjusted``.
    subjects
        The column that says whose sample each is. By default it is that of the fit; ``False`` takes all
        samples as independent. A trait of the subjects is tested on their mean scores. For one that varies
        within a subject, the error is estimated between subjects, and the test's name ends in ``_clustered``.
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
    """
    stored = _model.read(data, key)
    names = _study.as_names("keys", () if keys is None else keys)
    outcomes = _outcomes(data, survival, names)
    if not names and not outcomes:
        raise ValueError("keys is empty. Name at least one column of obs, or give survival.")
    columns = {name: Column.read(data, name) for name in names}
    controls, groups = references(columns, reference), strata(data, within, names)
    adjust = _study.as_names("adjust", () if adjust is None else adjust)
    others, their_ranks = adjustments(data, adjust)
    way_out = "Name the right column with subjects=, or pass subjects=False if all samples are independent."
    tester = _Tester(stored, _design(stored, read_subjects(stored, subjects, way_out)))

    # Ranks of scores follow a number more closely by its own ranks than by its values alone.
    both = np.hstack([others, their_ranks])
    parts, refusals = {name: list[pd.DataFrame]() for name in (*names, *outcomes)}, defaultdict(list)
    for group, members in groups:
        plans = chain[tuple[str, str, str, Array, Array, Callable[[TestedSamples], Verdict]]](
            (
                (name, own.level, own.reference, own.values, both, partial(against_column, test=own.test))
                for name, column in columns.items()
                for own in column.comparisons(controls.get(name))
            ),
            ((name, "", "", values, others, against_survival) for name, values in outcomes.items()),
        )
        for name, level, control, values, given, test in plans:
            rows, reason = tester.rows(name, values, given, members, test)
            parts[name].append(rows.assign(covariate=name, level=level, reference=control, within=group))
            if reason:
                refusals[name, reason].append(" within ".join(filter(None, (level, group))))
    for (name, reason), where in refusals.items():
        warn(f"Column {name!r} was not tested{f' for {some(where)}' * any(where)}: {reason}.")

    table = pd.concat(chain(*parts.values())).sort_index(kind="stable").reset_index(drop=True)
    table["padj"] = adjusted(table["pvalue"].to_numpy())
    unused = ["level", "reference"] * (reference is None) + ["within"] * (within is None)
    table = _model.numbered(table[list(_COLUMNS)].astype(_COLUMNS).drop(columns=unused))
    _model.write_table(data, key, "associations", table)
    if "associations" in data.uns[key]:
        owners = stored.params.get("subjects") if subjects is None else subjects
        _model.write_table(data, key, "association_arguments", _arguments(adjust, owners, within, survival))
    return table


def _arguments(
    adjust: Iterable[str], subjects: object, within: str | None, survival: Mapping | None
) -> pd.DataFrame:
    """Record the columns that the tests used, for the report's methods and figures."""
    rows = [("adjust", "", column) for column in adjust]
    rows += [
        (name, "", str(column)) for name, column in (("subjects", subjects), ("within", within)) if column
    ]
    for name, (time, event) in (survival or {}).items():
        rows += [("time", name, time), ("event", name, event)]
    return _model.numbered(pd.DataFrame(rows, columns=["argument", "name", "column"]).astype(str))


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


def _design(stored: Stored, subjects: Index | None) -> Design:
    positions, key = None, stored.designs.smooth
    if key is not None:
        try:
            positions = _study.read_positions(stored.data, key, stored.observed)
        except KeyError as error:
            raise KeyError(f"The fit had smooth={key!r}, which the tests need too. {error.args[0]}") from None
        # A projected cohort may have been seen at one time only.
        positions = positions if np.ptp(positions[stored.observed], axis=0).any() else None
    # A query's new batches are not among the reference's covariates.
    batches = [
        pd.get_dummies(_study.read_labels(stored.data, "batches", key, stored.observed), dtype=float)
        for key in stored.designs.batches or ()
        if stored.projected and key in set(stored.covariate_coding["covariate"])
    ]
    coded = [Covariate(np.hstack([stored.covariates, *batches]), np.zeros(0), np.zeros(0))]
    return Design.of(stored.coverage > 0, coded, subjects, None, positions)


class _Tester:
    """Finds the samples for each test, and runs it on all factors."""

    def __init__(self, stored: Stored, design: Design) -> None:
        self.stored, self.design, self.evidence = stored, design, stored.evidence
        self.scores = stored.scores
        if stored.designs.batches:
            # Between batches, some of a difference may be technical. So samples are compared within them.
            between = design.regress(self.scores, stored.table("structure").to_numpy(dtype=bool))
            self.scores = self.scores - design.predict(between)
        # Tied scores are ranked in this order.
        self.order = shuffled(stored.data.obs_names)
        self.units = "subjects" if len(np.unique(design.subjects)) < len(design) else "samples"
        # Factors that are known for the same samples share the work.
        self.alike: dict[bytes, list[int]] = {}
        for factor, known in enumerate(self.evidence.T):
            self.alike.setdefault(known.tobytes(), []).append(factor)

    def rows(
        self, name: str, values: Array, others: Array, members: Mask, test: Callable[[TestedSamples], Verdict]
    ) -> tuple[pd.DataFrame, str]:
        """Return a row per factor, indexed by its position, and the reason if none could be tested."""
        stored, design, n_factors = self.stored, self.design, len(self.stored.factors)
        rows = self.order[(members & ~np.isnan(np.column_stack([values, others])).any(axis=1))[self.order]]
        tests, counts = np.full(n_factors, "none", dtype=object), np.zeros(n_factors, dtype=int)
        effects, low, high, pvalues = np.full((4, n_factors), np.nan)
        reasons = []
        for factors in self.alike.values():
            used = rows[self.evidence[rows, factors[0]]]
            owners = pd.factorize(design.subjects[used])[0]
            repeated = owners.max(initial=-1) + 1 < len(used)
            # Along the fit's own time or place, dependence is what is being asked about.
            smooth = design.waves and len(used) and name != stored.designs.smooth
            samples = TestedSamples(
                self.scores[np.ix_(used, factors)],
                values[used],
                others[used],
                design.coded[used],
                owners if repeated else None,
                self.units,
                design[used] if smooth else None,
            )
            tests[factors], effects[factors], low[factors], high[factors], pvalues[factors], reason = test(
                samples
            )
            counts[factors] = samples.n
            reasons.append(reason)
        untested = np.isnan(pvalues)
        tests[untested] = "none"
        effects[untested] = low[untested] = high[untested] = np.nan
        # A p-value too small for a float is not 0.
        figures = {
            "effect": effects,
            "low": low,
            "high": high,
            "pvalue": np.maximum(pvalues, np.finfo(float).tiny),
        }
        table = pd.DataFrame({"factor": stored.factors, "test": tests, "n": counts} | figures)
        return table, reasons[0] if reasons and all(reasons) else ""
