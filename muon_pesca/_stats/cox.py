"""Cox's proportional hazards, with Efron's handling of tied times."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, Index
from .subjects import mean_is_zero

_MOST_STEPS = 60
_TOLERANCE = 1e-10
# A last step of this size, with nothing left to gain, means that the maximum lies at infinity.
_RUNAWAY_STEP = 0.01


class _Point(NamedTuple):
    log_likelihood: float
    #: Samples x coefficients: each sample's part of the gradient.
    residuals: Array
    information: Array


class RiskSets:
    """Who is still followed at each event."""

    def __init__(self, times: Array, events: Array) -> None:
        self.events = events == 1
        # A slot is a distinct time. The events are taken in the order of their slots.
        self.slots = np.unique(times, return_inverse=True)[1]
        self.event_slots = np.sort(self.slots[self.events])
        self.ties = np.bincount(self.event_slots, minlength=self.slots.max() + 1)
        earlier = np.arange(len(self.event_slots)) - np.searchsorted(self.event_slots, self.event_slots)
        #: The share of the tied events that Efron takes to have left the risk set already.
        self.gone = (earlier / self.ties[self.event_slots])[:, None]

    def _by_slot(self, slots: Index, values: Array) -> Array:
        sums = np.zeros((len(self.ties), values.shape[1]))
        np.add.at(sums, slots, values)
        return sums

    def _over_risk_sets(self, values: Array) -> Array:
        """Return, for each event, the sum over the samples at risk."""
        at_risk = np.cumsum(self._by_slot(self.slots, values)[::-1], axis=0)[::-1]
        tied = self._by_slot(self.slots[self.events], values[self.events])
        return at_risk[self.event_slots] - self.gone * tied[self.event_slots]

    def _over_events(self, values: Array) -> Array:
        """Return, for each sample, the sum over the events for which it was at risk."""
        so_far = np.cumsum(self._by_slot(self.event_slots, values), axis=0)
        missed = self._by_slot(self.event_slots, self.gone * values)
        return so_far[self.slots] - self.events[:, None] * missed[self.slots]

    def _likelihood(self, predictor: Array) -> tuple[float, Array, Array, Array]:
        """Return its log, the samples' risks and expected events, and the total risk at each event."""
        predictor = np.maximum(predictor - predictor.max(), -600)
        risks = np.exp(predictor)
        totals = self._over_risk_sets(risks)
        log_likelihood = float(predictor[self.events].sum() - np.log(totals).sum())
        return log_likelihood, risks, risks * self._over_events(1 / totals), totals

    def loss(self, predictor: Array) -> tuple[float, Array]:
        """Return the negative log likelihood of a column, and its slope: expected less seen events."""
        log_likelihood, _, expected, _ = self._likelihood(predictor)
        return -log_likelihood, expected - self.events[:, None]

    def at(self, design: Array, coefficients: Array) -> _Point:
        log_likelihood, risks, expected, totals = self._likelihood(design @ coefficients[:, None])
        means = self._over_risk_sets(risks * design) / totals
        slot_means = self._by_slot(self.event_slots, means) / np.maximum(self.ties, 1)[:, None]
        residuals = self.events[:, None] * (design - slot_means[self.slots])
        residuals -= expected * design - risks * self._over_events(means / totals)
        return _Point(log_likelihood, residuals, design.T @ (expected * design) - means.T @ means)

    def maximum(self, design: Array) -> tuple[Array, Array, _Point]:
        """Return the coefficients, the next Newton step, and the likelihood there."""
        coefficients = np.zeros(design.shape[1])
        point = self.at(design, coefficients)
        for _ in range(_MOST_STEPS):
            gradient = point.residuals.sum(axis=0)
            step = np.linalg.lstsq(point.information, gradient)[0]
            if step @ gradient < _TOLERANCE:
                break
            for share in 0.5 ** np.arange(30):
                candidate = self.at(design, coefficients + share * step)
                if candidate.log_likelihood >= point.log_likelihood:
                    break
            coefficients, point = coefficients + share * step, candidate
        return coefficients, step, point


class HazardRatio(NamedTuple):
    """On the log scale, with a 95% interval and Wald's p-value. If it is infinite, those say nothing."""

    effect: float
    low: float
    high: float
    pvalue: float
    log_likelihood: float


def hazard_ratio(risk_sets: RiskSets, design: Array, subjects: Index | None) -> HazardRatio:
    """Estimate the first column's coefficient. With ``subjects``, its error is estimated between them."""
    from scipy import stats

    if risk_sets.at(design, np.zeros(design.shape[1])).information[0, 0] < _TOLERANCE:
        return HazardRatio(*[np.nan] * 5)
    coefficients, step, point = risk_sets.maximum(design)
    if abs(step[0]) > _RUNAWAY_STEP or point.information[0, 0] < _TOLERANCE:
        return HazardRatio(
            np.copysign(np.inf, coefficients[0]), -np.inf, np.inf, np.nan, point.log_likelihood
        )
    inverse = np.linalg.pinv(point.information, hermitian=True)[0]
    variance, degrees = inverse[0], np.inf
    if subjects is not None:
        parts = np.bincount(subjects, point.residuals @ inverse)
        degrees = max(len(parts) - design.shape[1], 1)
        variance = max(variance, parts @ parts * (len(parts) / degrees) ** 2)
    effect, error = coefficients[0], np.sqrt(variance)
    margin, pvalue = stats.t.ppf(0.975, degrees) * error, 2 * stats.t.sf(abs(effect) / error, degrees)
    return HazardRatio(effect, effect - margin, effect + margin, pvalue, point.log_likelihood)


def cox_test(
    risk_sets: RiskSets, scores: Array, others: Array, subjects: Index | None
) -> tuple[float, float, float, float]:
    """Return the log hazard ratio per standard deviation of the scores, its interval, and Wald's p-value.

    ``others`` are centred, independent columns to adjust for. With ``subjects``, whose samples may depend on
    each other, the p-value is that of a score test of the subjects' martingale residuals. Wald's fails
    there if subjects are few.
    """
    from scipy import stats

    design = np.column_stack([(scores - scores.mean()) / scores.std(ddof=1), others])
    effect, low, high, pvalue, log_likelihood = hazard_ratio(risk_sets, design, subjects)
    if np.isnan(effect):
        return effect, low, high, pvalue
    if subjects is None and np.isfinite(effect):
        # Against the normal distribution, Wald's statistic rejects too often in small studies.
        wald = abs(effect) * stats.norm.ppf(0.975) / (high - effect)
        return effect, low, high, float(2 * stats.t.sf(wald, max(len(design) - design.shape[1], 1)))

    null_loss, excess = risk_sets.loss(others @ risk_sets.maximum(others)[0][:, None])
    if subjects is None:
        # The scores order the events perfectly, which Wald's test would call no evidence at all.
        return effect, low, high, float(stats.chi2.sf(2 * (log_likelihood + null_loss), 1))
    # Centred within each risk set, as score residuals are, the parts would understate their variance.
    free = design[:, 0] - others @ np.linalg.lstsq(others, design[:, 0])[0]
    parts = np.bincount(subjects, free * excess[:, 0])
    return effect, low, high, float(mean_is_zero(parts[:, None], len(parts) - design.shape[1])[0])
