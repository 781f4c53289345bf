"""One column or outcome against several factors, with the samples or the subjects as the units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ..._core.arrays import Array, Index
from ..._core.data.design import Design
from ..._core.spectrum import basis_of, remainder
from ..cox import RiskSets, cox_test
from ..subjects import subject_means, variance_inflation, varies_within
from .intervals import interval
from .rank_tests import KRUSKAL, RankTest, ranks_of
from .regression import Compared, dummies, rank_regression

FEWEST_UNITS = 4
# A variance this much too small lets 5.6% of null p-values fall below 0.05.
_NEGLIGIBLE_INFLATION = 1.05


class UntestableError(Exception):
    """The samples allow no test. Its arguments are the reason and the way out."""

    def __init__(self, reason: str, way_out: str = "") -> None:
        super().__init__(reason, way_out)


class Estimates(NamedTuple):
    test: str
    #: The effects, their lower and upper limits, and the p-values, with a column per factor.
    figures: Array

    @classmethod
    def of(cls, test: str, effects: Array, low: Array, high: Array, pvalues: Array) -> Self:
        """Widen the interval to hold the effect, and to hold 0 unless the test rejects that."""
        inside = [effects, np.where(pvalues < 0.05, effects, 0)]
        return cls(test, np.array([effects, np.min([low, *inside], 0), np.max([high, *inside], 0), pvalues]))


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
        if self.n < FEWEST_UNITS:
            raise UntestableError(f"fewer than {FEWEST_UNITS} {self.units} have a value")
        if self.subjects is None or varies_within(self.subjects, self.values):
            return self
        scores, values, others, removed = (
            subject_means(self.subjects, array)
            for array in (self.scores, self.values, self.others, self.removed)
        )
        return replace(self, scores=scores, values=values, others=others, removed=removed, subjects=None)


def mostly_unique(codes: Array) -> bool:
    return bool(np.count_nonzero(np.bincount(codes.astype(np.intp)) == 1) > len(codes) / 2)


def obstacle(codes: Array, test: RankTest, units: str = "samples") -> str:
    """Say why these values allow no test; "" if they do."""
    if len(codes) < FEWEST_UNITS:
        return f"fewer than {FEWEST_UNITS} {units} have a value"
    if not np.ptp(codes):
        return f"all {units} have the same value"
    if test is KRUSKAL and mostly_unique(codes):
        return f"most {units} have a value of their own, as with an identifier or numbers stored as text"
    return ""


def against_column(
    samples: TestedSamples, test: RankTest, check_size: Callable[[int, int], None]
) -> Estimates:
    """``check_size`` is given the shape of the groups' dummies before they are made."""
    units = samples.as_subjects()
    if reason := obstacle(units.values, test, units.units):
        raise UntestableError(reason)
    if test is KRUSKAL:
        check_size(len((units if samples.smooth is None else samples).values), len(np.unique(units.values)))
    if units.removed.shape[1] and not _contrasts(units.values, test, units.removed).shape[1]:
        raise UntestableError(
            "the fit removed it from the scores, with its covariates or cohorts, or it does not vary within "
            "its batches",
            "Fit without those to test it.",
        )
    given = np.hstack([units.others, units.removed])
    # An effect's variance over that among independent samples; 0 leaves it to the subjects to show.
    inflation = np.full(samples.scores.shape[1], float(units.subjects is None))
    if units.subjects is None and not units.others.shape[1]:
        name, compared = test.name, Compared(test, units.scores, units.values, units.others, None)
        effects, pvalues = _rank_tests(units, test)
        if units.removed.shape[1]:
            pvalues, inflation = _allowing_for_removed(pvalues, units, test)
    else:
        name = f"{test.name}_adjusted" if units.subjects is None else f"{test.name}_clustered"
        compared = Compared(test, units.scores, units.values, given, units.subjects)
        effects, pvalues = rank_regression(compared)
        if np.isnan(pvalues).all() and np.ptp(units.scores, axis=0).any():
            raise UntestableError(f"the adjustment leaves nothing of it to test, or too few {units.units}")
    if units is not samples and samples.subjects is not None:
        contrasts = _contrasts(units.values, test, given)
        uneven = variance_inflation(samples.scores, samples.subjects, contrasts)
        degrees, inflation = contrasts.shape[1], inflation * uneven
        pvalues = np.maximum(pvalues, special.chdtrc(degrees, special.chdtri(degrees, pvalues) / uneven))
    if samples.smooth is not None and not _is_a_visit(samples.values, samples.smooth):
        smooth, chance = _pvalues_of_smooth(samples, test, samples.smooth)
        pvalues = np.maximum(pvalues, smooth)
        inflation = np.maximum(inflation, chance * (len(units.values) - 1))
    return Estimates.of(name, effects, *interval(compared, effects, inflation), pvalues)


def _contrasts(values: Array, test: RankTest, given: Array) -> Array:
    """Return orthonormal columns for what a test compares, beyond a constant and the ``given`` columns."""
    columns = dummies(values) if test is KRUSKAL else ranks_of(values)[:, None]
    return basis_of(remainder(columns, basis_of(np.column_stack([np.ones(len(values)), given]))))


def _allowing_for_removed(pvalues: Array, units: TestedSamples, test: RankTest) -> tuple[Array, Array]:
    """Count the freedom that the fit's covariates used up. Return the p-values, and the variance's inflation.

    They leave the shares f and g of the two sides' variances, in d of the n - 1 dimensions. So by chance the
    squared correlation is ``f g (n - 1) / d`` times what the test expects: twice, for arms within pairs.
    """
    design = basis_of(np.column_stack([np.ones(units.n), units.removed]))
    ranks = ranks_of(units.scores) - (units.n + 1) / 2
    f = np.sum(remainder(ranks, design) ** 2, axis=0) / np.maximum(np.sum(ranks**2, axis=0), 1)
    g = np.mean(np.sum(remainder(_contrasts(units.values, test, design[:, :0]), design) ** 2, axis=0))
    inflation = np.maximum(f * g * (units.n - 1) / max(units.n - design.shape[1], 1), 1)
    adjusted = rank_regression(Compared(test, units.scores, units.values, units.removed, None))[1]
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
    given = np.hstack([samples.others, samples.removed])
    units = design.independence(np.ones(len(design), dtype=bool))
    contrasts = _contrasts(samples.values, test, given)
    ranks = remainder(ranks_of(samples.scores), basis_of(np.column_stack([np.ones(len(given)), given])))
    # Each contrast's squared correlation is 1 over its freedom, on average.
    split, n_contrasts = units.split(ranks), contrasts.shape[1]
    chance = sum(
        1 / units.effective_freedom(split, contrast[:, None]) for contrast in units.split(contrasts).T
    )
    share = np.sum((contrasts.T @ ranks) ** 2, axis=0) / np.maximum(np.sum(ranks**2, axis=0), 1e-300)
    spare = np.maximum(n_contrasts / chance - n_contrasts, 0.1)
    return special.betaincc(n_contrasts / 2, spare / 2, np.minimum(share, 1)), chance / n_contrasts


def _rank_tests(units: TestedSamples, test: RankTest) -> tuple[Array, Array]:
    effects, pvalues = np.full((2, units.scores.shape[1]), np.nan)
    if (varying := np.ptp(units.scores, axis=0) > 0).any():
        scores = units.scores[:, varying]
        effects[varying] = test.effects(ranks_of(scores), units.values)
        # Where most scores are tied, the approximations fail for rare groups. So ties go by the rows' order.
        pvalues[varying] = test.pvalues(ranks_of(scores, "first"), units.values)
    return effects, pvalues


def against_survival(samples: TestedSamples) -> Estimates:
    units = samples.as_subjects()
    times, events = units.values.T
    constant = basis_of(np.ones((len(times), 1)))
    others = basis_of(remainder(units.others, constant))
    if events.sum() < others.shape[1] + 2:
        raise UntestableError(f"it has {events.sum():.0f} events, and needs at least {others.shape[1] + 2}")
    risk_sets = RiskSets(times, events)
    figures = np.full((4, units.scores.shape[1]), np.nan)
    for factor in np.flatnonzero(remainder(units.scores, np.hstack([constant, others])).any(axis=0)):
        figures[:, factor] = cox_test(
            risk_sets, units.scores[:, factor], others * np.sqrt(len(times)), units.subjects
        )
    return Estimates.of("cox" if units.subjects is None else "cox_clustered", *figures)
