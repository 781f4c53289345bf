"""Summaries of some rows of a modality, which add up to the summary of all of them."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Array, Mask


@dataclass(frozen=True)
class Offence:
    """How many entries break a rule, and the first of them."""

    count: int = 0
    sample: int = -1
    feature: int = -1
    value: float = np.nan

    def __add__(self, other: "Offence") -> "Offence":
        first = min(self, other, key=lambda offence: (offence.count == 0, offence.sample, offence.feature))
        return replace(first, count=self.count + other.count)


@dataclass(frozen=True)
class Depths:
    """The number of measured rows, and the sums of their mean values and of the squares of those."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, n_observed: Array, totals: Array) -> "Depths":
        means = totals[n_observed > 0] / n_observed[n_observed > 0]
        return cls(len(means), means.sum(), float(means @ means))

    def __add__(self, other: "Depths") -> "Depths":
        return Depths(self.count + other.count, self.total + other.total, self.squares + other.squares)

    @property
    def mean(self) -> float:
        return self.total / self.count

    @property
    def variance(self) -> float:
        return self.squares / self.count - self.mean**2


@dataclass(frozen=True)
class Statistics:
    """What some rows hold. The arrays have an entry per feature, over its observed values."""

    count: Array
    mean: Array
    #: The sum of squared deviations from the mean.
    squares: Array
    #: The extremes of the values, or of the proportions where each entry has its own trials.
    lowest: Array
    highest: Array
    total_trials: Array
    #: The distinct values if there are at most two; otherwise at least three of them.
    levels: frozenset[float]
    infinite: Offence
    invalid: Offence
    invalid_trials: Offence = Offence()
    #: The lowest integer of 32 or 64 bits, which stands for NA in R.
    integer_na: Offence = Offence()
    depths: Depths = Depths()

    def __add__(self, other: "Statistics") -> "Statistics":
        # Chan, Golub and LeVeque's update, which stays exact when the mean dwarfs the spread.
        count = self.count + other.count
        share = other.count / np.maximum(count, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            shift = other.mean - self.mean
            mean = self.mean + shift * share
            squares = self.squares + other.squares + (shift * self.count) * (shift * share)
        return Statistics(
            count,
            mean,
            squares,
            np.minimum(self.lowest, other.lowest),
            np.maximum(self.highest, other.highest),
            self.total_trials + other.total_trials,
            frozenset(sorted(self.levels | other.levels)[:3]),
            self.infinite + other.infinite,
            self.invalid + other.invalid,
            self.invalid_trials + other.invalid_trials,
            self.integer_na + other.integer_na,
            self.depths + other.depths,
        )

    @property
    def variance(self) -> Array:
        return self.squares / np.maximum(self.count - 1, 1)

    @property
    def seen_in(self) -> Array:
        """``sum(x)**2 / sum(x**2)``, where x is the distance from the extreme that is nearer the mean."""
        with np.errstate(all="ignore"):
            gaps = np.minimum(self.mean - self.lowest, self.highest - self.mean) ** 2 * self.count
            return self.count * gaps / (gaps + self.squares)

    @property
    def varying(self) -> Mask:
        """The features whose values differ by more than the rounding of double precision."""
        magnitude = np.maximum(np.abs(self.lowest), np.abs(self.highest))
        return self.highest / 2 - self.lowest / 2 > 4 * np.finfo(np.float64).eps * magnitude
