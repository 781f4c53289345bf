"""Left-out or validated predictions beside the truth, and the tables that their figures draw."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _study
from .._core.arrays import Array, Index
from .._model import PREDICTORS, Model, Outcome
from .._objects import Data
from .._stats import performance
from .._stats.outcomes.kinds import Target
from .._study.targets import for_outcome, same_outcome
from .._text import label

THIRDS = ("low", "middle", "high")
_INTERVAL = ["low", "high"]
# How far a metric may lie from the stored one. Of very many samples, a concordance is that of a part.
_SLACK = {"classes": 1e-3, "number": 1e-3, "survival": 0.02}


@dataclass(frozen=True)
class Predictions:
    """What one of ``PREDICTORS`` said of the samples that it was scored on."""

    outcome: Outcome
    predictor: str
    values: Array
    target: Target
    subjects: Index
    #: Its row of the outcome's performance.
    score: pd.Series

    @property
    def classes(self) -> list[str]:
        return [label(name) for name in self.outcome.classes.tolist()]

    def _compared(self) -> list[tuple[int, str]]:
        """Of two classes, the first only mirrors the second."""
        return list(enumerate(self.classes))[1 if len(self.classes) == 2 else 0 :]

    def roc(self) -> pd.DataFrame:
        curves = []
        for number, name in self._compared():
            if 0 < (inside := self.target.strata == number).sum() < len(inside):
                columns = performance.roc(self.values[:, number], inside)
                table = dict(zip(("threshold", "sensitivity", "specificity"), columns, strict=True))
                curves.append(pd.DataFrame({"class": name, **table}))
        return pd.concat(curves, ignore_index=True)

    def confusion(self) -> pd.DataFrame:
        """A sample is called its likeliest class."""
        counts = performance.confusion(self.target.strata, self.values.argmax(axis=1), len(self.classes))
        index = pd.MultiIndex.from_product([self.classes] * 2, names=["class", "called"])
        return pd.Series(counts.ravel(), index).reset_index(name="n")

    def rates(self) -> pd.DataFrame:
        rows, called = [], self.values.argmax(axis=1)
        for number, name in enumerate(self.classes):
            inside = self.target.strata == number
            right = (called == number) == inside
            for rate, side in (("sensitivity", inside), ("specificity", ~inside)):
                rows.append((name, rate, side.sum(), *performance.share(right[side], self.subjects[side])))
        return pd.DataFrame(rows, columns=["class", "rate", "n", "value", *_INTERVAL])

    def calibration(self) -> pd.DataFrame:
        rows = []
        for number, name in self._compared() or [(0, "")]:
            predicted, observed = self.values[:, number], self.target.values[:, number]
            groups = performance.bins(predicted)
            for members in (groups == group for group in np.unique(groups)):
                subjects = self.subjects[members]
                estimate = (
                    performance.share(observed[members] == 1, subjects)
                    if self.classes
                    else performance.mean(observed[members], subjects)
                )
                rows.append((name, members.sum(), predicted[members].mean(), *estimate))
        return pd.DataFrame(rows, columns=["class", "n", "predicted", "observed", *_INTERVAL])

    def by_risk(self) -> dict[str, tuple[Array, Array]]:
        """Return the times and events in each third of the predicted risk."""
        thirds, (times, events) = performance.bins(self.values[:, 0], len(THIRDS)), self.target.values.T
        return {THIRDS[n]: (times[thirds == n], events[thirds == n] == 1) for n in np.unique(thirds)}

    def risk_groups(self) -> pd.DataFrame:
        from scipy import stats

        curves = []
        for risk, (times, events) in self.by_risk().items():
            curve = stats.ecdf(stats.CensoredData.right_censored(times, ~events)).sf
            at_risk = len(times) - np.searchsorted(np.sort(times), curve.quantiles)
            columns = {"time": curve.quantiles, "at_risk": at_risk, "without_event": curve.probabilities}
            curves.append(pd.DataFrame({"risk": risk, **columns}))
        return pd.concat(curves, ignore_index=True)


def observed_outcome(data: Data, outcome: Outcome) -> Target:
    # tl.outcome and tl.validate have warned of classes that were not learnt.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return same_outcome(data, outcome.kind, outcome.columns.tolist(), outcome.classes)


def scored_predictions(data: Data, model: Model, outcome: Outcome) -> list[Predictions]:
    """Return those of each predictor that was scored, if they still give the score that is stored."""
    inherited = model.projected and not outcome.learnt_in_query
    scores = model.query_performance(outcome.name) if inherited else outcome.performance
    if scores is None:
        raise KeyError(
            f"The outcome {outcome.name!r} was not scored in this cohort. Call tl.validate on a query that "
            "has its columns, or draw the reference."
        )
    target, scored = observed_outcome(data, outcome), []
    survival = outcome.columns.tolist() if outcome.kind == "survival" else None
    study = for_outcome(_study.read_placed(data, model), outcome.name, survival)
    subjects, labelled = study.design.subjects, target.labelled
    if inherited:
        labelled = labelled & study.independent(model.in_reference)
    for predictor in PREDICTORS:
        values, stored = model.predictions(outcome.name)[predictor], scores.loc[predictor]
        if np.isnan(stored["value"]):
            continue
        rows = np.flatnonzero(labelled & ~np.isnan(values[:, 0]))
        now = pd.Series(target.performance(values, subjects, rows, 1))
        # After a decision about batches, the stored score may compare samples within those alone.
        pooled = inherited or not outcome.decisions
        differs = pooled and not abs(now["value"] - stored["value"]) <= _SLACK[outcome.kind]
        if differs or now["n"] != stored["n"]:
            raise ValueError(
                f"The samples or the values of the outcome {outcome.name!r} have changed since it was "
                f"scored. Call tl.{'validate' if inherited else 'outcome'} again."
            )
        scored.append(Predictions(outcome, predictor, values[rows], target[rows], subjects[rows], stored))
    return scored
