"""One column or outcome against several factors, with the samples or the subjects as the units."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._core.arrays import Array, Index
from ..._core.data.design import Design
from ..._core.spectrum import basis_of, remainder
from ..._study.annotations import FEWEST_SAMPLES, obstacle
from ..._study.outcomes import subject_means, varies_within
from ..cox import RiskSets
from ..subjects import variance_inflation
from .cox import cox_test
from .intervals import Compared, interval
from .rank_tests import KRUSKAL, RankTest
from .regression import dummies, rank_regression

_NOTHING_LEFT = "adjust leaves nothing of it to test, or too few {units}"
_REMOVED = (
    "the fit removed it from the scores, with its covariates or cohorts, or it does not vary within "
    "its batches. Fit without those to test it"
)
# A variance this much too small lets 5.6% of null p-values fall below 0.05.
_NEGLIGIBLE_INFLATION = 1.05


class Verdict(NamedTuple):
    """Per factor; or, with a reason, for none."""

    test: str
    effects: Array | float
    low: Array | float
    high: Array | float
    pvalues: Array | float
    reason: str = ""


def _refusal(reason: str) -> Verdict:
    return Verdict("none", np.nan, np.nan, np.nan, np.nan, reason)


def _verdict(test: str, effects: Array, low: Array, high: Array, pvalues: Array) -> Verdict:
    """Widen the interval to hold the effect, and to hold 0 unless the test rejects that."""
    doubted = np.where(pvalues < 0.05, effects, 0)
    return Verdict(
        test, effects, np.min([low, effects, doubted], 0), np.max([high, effects, doubted], 0), pvalues
    )


@dataclass(frozen=True)
class TestedSamples:
    """The samples that have all that a test needs."""

    scores: Array
    #: A column's values, or the times and the events.
    values: Array
    #: What to adjust for.
    others: Array
    #: The covariates of the fit, which the scores are orthogonal to.
    removed: Array
    #: Numbered without gaps; None if no subject has two samples.
    subjects: Index | None
    units: str = "samples"
    #: Of these samples, if they have times or places.
    smooth: Design | None = None

    @property
    def n(self) -> int:
        return len(self.scores) if self.subjects is None else int(self.subjects.max()) + 1

    def as_subjects(self) -> Self:
        """Return the subjects' means if the values describe subjects, and else the samples as they are."""
        if self.subjects is None or varies_within(self.subjects, self.values):
            return self
        scores, values, others, removed = (
            subject_means(self.subjects, each)
            for each in (self.scores, self.values, self.others, self.removed)
        )
        return replace(self, scores=scores, values=values, others=others, removed=removed, subjects=None)


def against_column(samples: TestedSamples, test: RankTest) -> Verdict:
    from scipy import stats

    units = samples.as_subjects()
    if reason := _too_few(units) or obstacle(units.values, test, units.units):
        return _refusal(reason)
    given = np.hstack([units.others, units.removed])
    name = test.name + (
        "_clustered" if units.subjects is not None else "_adjusted" * bool(units.others.shape[1])
    )
    if units.removed.shape[1] and not _contrasts(units.values, test, units.removed).shape[1]:
        return _refusal(_REMOVED)
    # An effect's variance over that among independent samples; 0 leaves it to the subjects to show.
    inflation = np.full(samples.scores.shape[1], float(units.subjects is None))
    if plain := units.subjects is None and not units.others.shape[1]:
        effects, pvalues = _rank_tests(units, test)
        if units.removed.shape[1]:
            pvalues, inflation = _allowing_for_removed(pvalues, units, test)
    else:
        effects, pvalues = rank_regression(test, units.scores, units.values, given, units.subjects)
        if np.isnan(pvalues).all() and np.ptp(units.scores, axis=0).any():
            return _refusal(_NOTHING_LEFT.format(units=units.units))
    if units is not samples and samples.subjects is not None:
        contrasts = _contrasts(units.values, test, given)
        uneven = variance_inflation(samples.scores, samples.subjects, contrasts)
        degrees, inflation = contrasts.shape[1], inflation * uneven
        pvalues = np.maximum(pvalues, stats.chi2.sf(stats.chi2.isf(pvalues, degrees) / uneven, degrees))
    if samples.smooth is not None and not _is_a_visit(samples.values, samples.smooth):
        smooth, chance = _pvalues_of_smooth(samples, test, samples.smooth)
        pvalues, inflation = (
            np.maximum(pvalues, smooth),
            np.maximum(inflation, chance * (len(units.values) - 1)),
        )
    compared = Compared(test, units.scores, units.values, units.others if plain else given, units.subjects)
    return _verdict(name, effects, *interval(compared, effects, inflation), pvalues)


def _contrasts(values: Array, test: RankTest, given: Array) -> Array:
    """Return orthonormal columns for what a test compares, beyond a constant and the ``given`` columns."""
    from scipy import stats

    columns = dummies(values) if test is KRUSKAL else stats.rankdata(values)[:, None]
    return basis_of(remainder(columns, basis_of(np.column_stack([np.ones(len(values)), given]))))


def _allowing_for_removed(pvalues: Array, units: TestedSamples, test: RankTest) -> tuple[Array, Array]:
    """Count the freedom that the fit's covariates used up. Return the p-values, and the variance's inflation.

    They leave the shares f and g of the two sides' variances, in d of the n - 1 dimensions. So by chance the
    squared correlation is ``f g (n - 1) / d`` times what the test expects: twice, for arms within pairs.
    """
    from scipy import stats

    design = basis_of(np.column_stack([np.ones(units.n), units.removed]))
    ranks = stats.rankdata(units.scores, axis=0) - (units.n + 1) / 2
    f = np.sum(remainder(ranks, design) ** 2, axis=0) / np.maximum(np.sum(ranks**2, axis=0), 1)
    g = np.mean(np.sum(remainder(_contrasts(units.values, test, design[:, :0]), design) ** 2, axis=0))
    inflation = np.maximum(f * g * (units.n - 1) / max(units.n - design.shape[1], 1), 1)
    adjusted = rank_regression(test, units.scores, units.values, units.removed, None)[1]
    return np.where(inflation > _NEGLIGIBLE_INFLATION, np.maximum(pvalues, adjusted), pvalues), inflation


def _is_a_visit(values: Array, design: Design) -> bool:
    """Tell whether a column only renames times or places, each of which many samples have."""
    assert design.positions is not None
    places = np.unique(design.positions, axis=0, return_inverse=True)[1].ravel()
    return 2 * (places.max() + 1) <= len(places) and not varies_within(places, values)


def _pvalues_of_smooth(samples: TestedSamples, test: RankTest, design: Design) -> tuple[Array, Array]:
    """Test the share of the ranks' variance that a column explains, in their effective freedom.

    Return also the share that one contrast explains by chance.
    """
    from scipy import stats

    given, units = (
        np.hstack([samples.others, samples.removed]),
        design.independence(np.ones(len(design), dtype=bool)),
    )
    contrasts = _contrasts(samples.values, test, given)
    ranks = remainder(
        stats.rankdata(samples.scores, axis=0), basis_of(np.column_stack([np.ones(len(given)), given]))
    )
    # Each contrast's squared correlation is 1 over its freedom, on average.
    split, n_contrasts = units.split(ranks), contrasts.shape[1]
    chance = sum(1 / units.effective_freedom(split, own[:, None]) for own in units.split(contrasts).T)
    share = np.sum((contrasts.T @ ranks) ** 2, axis=0) / np.maximum(np.sum(ranks**2, axis=0), 1e-300)
    spare = np.maximum(n_contrasts / chance - n_contrasts, 0.1)
    return stats.beta.sf(share, n_contrasts / 2, spare / 2), chance / n_contrasts


def _rank_tests(units: TestedSamples, test: RankTest) -> tuple[Array, Array]:
    from scipy import stats

    effects, pvalues = np.full((2, units.scores.shape[1]), np.nan)
    for factor in np.flatnonzero(np.ptp(units.scores, axis=0) > 0):
        scores = units.scores[:, factor]
        effects[factor] = test.effect(stats.rankdata(scores), units.values)
        # Where most scores are tied, the approximations fail for rare groups. So ties go by the rows' order.
        pvalues[factor] = test.pvalue(stats.rankdata(scores, method="ordinal").astype(float), units.values)
    return effects, pvalues


def against_survival(samples: TestedSamples) -> Verdict:
    units = samples.as_subjects()
    if reason := _too_few(units):
        return _refusal(reason)
    times, events = units.values.T
    constant = basis_of(np.ones((len(times), 1)))
    others = basis_of(remainder(units.others, constant))
    if events.sum() < others.shape[1] + 2:
        return _refusal(f"it has {events.sum():.0f} events, and needs at least {others.shape[1] + 2}")
    risk_sets = RiskSets(times, events)
    found = np.full((4, units.scores.shape[1]), np.nan)
    for factor in np.flatnonzero(remainder(units.scores, np.hstack([constant, others])).any(axis=0)):
        found[:, factor] = cox_test(
            risk_sets, units.scores[:, factor], others * np.sqrt(len(times)), units.subjects
        )
    return _verdict("cox" if units.subjects is None else "cox_clustered", *found)


def _too_few(units: TestedSamples) -> str:
    return f"fewer than {FEWEST_SAMPLES} {units.units} have a value" if units.n < FEWEST_SAMPLES else ""
