"""The three kinds of outcome: how each is regressed on, calibrated and scored."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.special import log_softmax, softmax

from ..._core.arrays import TINY, Array, Index, Mask
from ..cox import RiskSets
from . import metrics
from .metrics import Score

# The precision of the prior on what one class's prediction says about another class.
_MIXING_PRECISION = 1.0


@dataclass(frozen=True)
class Target(ABC):
    """The outcomes of some samples."""

    #: A row per sample, with NaN where it is unknown.
    values: Array

    kind: ClassVar[str]
    metric: ClassVar[str]

    def __getitem__(self, rows: Index | Mask) -> Self:
        return replace(self, values=self.values[rows])

    @property
    def labelled(self) -> Mask:
        return ~np.isnan(self.values[:, 0])

    @property
    def width(self) -> int:
        """The number of columns of a prediction."""
        return 1

    @property
    def strata(self) -> Index:
        """Groups that every fold should have its share of."""
        return np.zeros(len(self.values), np.intp)

    def working(self) -> Array:
        """Return samples x ``width``, centred and scaled, for least squares."""
        centred = self._response() - self._response().mean(axis=0)
        return centred / np.maximum(centred.std(axis=0), TINY * np.abs(self._response()).max() + 1e-300)

    def _response(self) -> Array:
        return self.values

    @abstractmethod
    def calibration(self, fitted: Array, everyone: Self) -> tuple[Array, Array]:
        """Return the matrix and intercept that turn left-out predictions of :meth:`working` into the link.

        The average is that of ``everyone``. A fold's own average is low whenever its left-out samples are
        high, which would make pooled predictions worse than chance.
        """

    @staticmethod
    def predictions(linear: Array) -> Array:
        return linear

    @abstractmethod
    def score(self, predictions: Array, subjects: Index, inflation: float, batches: Index) -> Score:
        """Compare predictions with the values in each batch.

        ``inflation`` multiplies the interval's variance.
        """

    def performance(
        self, predictions: Array, subjects: Index, rows: Index, inflation: float, batches: Index | None = None
    ) -> dict[str, object]:
        """Score those of the rows that have an outcome and a prediction, within ``batches`` if given."""
        batches = np.zeros_like(subjects) if batches is None else batches
        rows = rows[self.labelled[rows] & ~np.isnan(predictions[rows, 0])]
        score = (
            self[rows].score(predictions[rows], subjects[rows], inflation, batches[rows])
            if len(rows)
            else Score()
        )
        return {"metric": self.metric, **score._asdict(), "n": len(rows)}


class Number(Target):
    kind, metric = "number", "r2"

    def calibration(self, fitted: Array, everyone: Self) -> tuple[Array, Array]:
        working = self.working()
        noise = np.mean((working - fitted) ** 2) + TINY

        def loss(linear: Array) -> tuple[float, Array]:
            return np.sum((linear - working) ** 2) / (2 * noise), (linear - working) / noise

        return _calibrated(loss, fitted)[0] * self.values.std(), everyone.values.mean(axis=0)

    def score(self, predictions: Array, subjects: Index, inflation: float, batches: Index) -> Score:
        return metrics.r2(predictions[:, 0], self.values[:, 0], subjects, inflation, batches)


class Classes(Target):
    """``values`` has a column of 0 and 1 for each class."""

    kind, metric = "classes", "auc"

    @property
    def width(self) -> int:
        return self.values.shape[1]

    @property
    def strata(self) -> Index:
        return self.values.argmax(axis=1)

    def calibration(self, fitted: Array, everyone: Self) -> tuple[Array, Array]:
        shares, overall = (
            np.maximum(target.values.mean(axis=0), 0.5 / len(target.values)) for target in (self, everyone)
        )
        # Half a sample of doubt keeps the intercept of an absent class finite.
        targets = self.values + (shares - self.values) / (2 * len(fitted))

        def loss(linear: Array) -> tuple[float, Array]:
            logs = log_softmax(linear + np.log(shares), axis=1)
            return -np.sum(targets * logs), np.exp(logs) - targets

        # Around even odds, a step in probability is this many times smaller than one in the logits.
        scale = self.width * np.sqrt(shares * (1 - shares))
        matrix, intercept = _calibrated(loss, fitted * scale)
        return scale[:, None] * matrix, intercept + np.log(overall)

    @staticmethod
    def predictions(linear: Array) -> Array:
        return softmax(linear, axis=1)

    def score(self, predictions: Array, subjects: Index, inflation: float, batches: Index) -> Score:
        return metrics.auc(predictions, self.strata, subjects, inflation, batches)


class Survival(Target):
    """``values`` has the times and the events. A prediction is a log hazard ratio."""

    kind, metric = "survival", "concordance"

    @property
    def strata(self) -> Index:
        return self.values[:, 1].astype(np.intp)

    @cached_property
    def _risk_sets(self) -> RiskSets:
        return RiskSets(*self.values.T)

    def _response(self) -> Array:
        """The deviance residuals of a model without predictors."""
        martingale, events = -self._risk_sets.loss(np.zeros((len(self.values), 1)))[1], self.values[:, 1:]
        deviance = -2 * (martingale + events * np.log(np.maximum(events - martingale, TINY)))
        return np.sign(martingale) * np.sqrt(np.maximum(deviance, 0))

    def calibration(self, fitted: Array, everyone: Self) -> tuple[Array, Array]:
        scale = np.sqrt(len(fitted) / max(self.values[:, 1].sum(), 1))
        return scale * _calibrated(self._risk_sets.loss, fitted * scale)[0], np.zeros(1)

    def score(self, predictions: Array, subjects: Index, inflation: float, batches: Index) -> Score:
        times, events = self.values.T
        return metrics.concordance(predictions[:, 0], times, events == 1, subjects, inflation, batches)


KINDS: dict[str, type[Target]] = {"number": Number, "classes": Classes, "survival": Survival}


def _calibrated(loss: Callable[[Array], tuple[float, Array]], fitted: Array) -> tuple[Array, Array]:
    """Minimise ``loss(fitted @ (exp(s) I + D) + b) + s² / 2 + |D|² / 2``, and return the matrix and b.

    The slope stays positive, so chance is never turned into a signal. D is for three or more classes.
    """
    from scipy.optimize import minimize

    width = fitted.shape[1]
    mixes = width > 2

    def unpacked(point: Array) -> tuple[Array, Array]:
        mixing = point[1 + width :].reshape(width, width) if mixes else 0
        return np.exp(point[0]) * np.eye(width) + mixing, point[1 : 1 + width]

    def objective(point: Array) -> tuple[float, Array]:
        (matrix, intercept), mixing = unpacked(point), point[1 + width :]
        value, slope = loss(fitted @ matrix + intercept)
        by_matrix = fitted.T @ slope
        gradient = [[np.exp(point[0]) * np.trace(by_matrix) + point[0]], slope.sum(axis=0)]
        gradient += [by_matrix.ravel() + _MIXING_PRECISION * mixing] if mixes else []
        return value + (point[0] ** 2 + _MIXING_PRECISION * mixing @ mixing) / 2, np.concatenate(gradient)

    start = np.zeros(1 + width + (width**2 if mixes else 0))
    bounds = [(-5, 5), *[(None, None)] * (len(start) - 1)]
    return unpacked(minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds).x)
