"""Sine waves on a box, in which a Gaussian process is linear in the samples (Solin and Särkkä 2020)."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from ..arrays import Array

# By the number of coordinates.
_N_WAVES = {1: 64, 2: 400, 3: 500}
# The waves vanish at the box's walls, so those lie this share of the range beyond the samples.
_MARGIN = 0.25


@dataclass(frozen=True)
class Waves:
    low: Array
    width: Array
    #: Waves x coordinates: the number of half periods across the box.
    orders: Array

    @classmethod
    def around(cls, positions: Array) -> Self:
        ranges, n_waves = np.ptp(positions, axis=0), _N_WAVES[positions.shape[1]]
        margin = _MARGIN * ranges.max()
        width, highest = ranges + 2 * margin, int(2 * n_waves ** (1 / len(ranges)))
        orders = np.array(list(product(range(1, highest + 1), repeat=len(ranges))))
        squared_frequencies = np.round(np.sum((orders * width.max() / width) ** 2, axis=1), 6)
        lowest = np.argsort(squared_frequencies, kind="stable")[:n_waves]
        return cls(positions.min(axis=0) - margin, width, orders[lowest])

    @cached_property
    def frequencies(self) -> Array:
        return np.pi * np.linalg.norm(self.orders / self.width, axis=1)

    def amplitudes(self, length: float) -> Array:
        """Return the roots of Matérn's spectrum of order 5/2, up to a factor."""
        return (5 + (length * self.frequencies) ** 2) ** (-(5 + len(self.low)) / 4)

    def scaled_at(self, positions: Array) -> Array:
        """Return the waves at the amplitudes of a kernel that is about a sixth of the samples' range long."""
        return self.at(positions) * self.amplitudes(self.width.max() / 9).astype(np.float32)

    def at(self, positions: Array) -> Array:
        """Return samples x waves. They are zero outside the box, and where a position is NaN."""
        inside = np.nan_to_num(np.clip((positions - self.low) / self.width, 0, 1))
        values = np.ones((len(positions), len(self.orders)), np.float32)
        for coordinate, orders in zip(inside.T, self.orders.T, strict=True):
            sines = np.sin(np.pi * np.outer(coordinate, np.arange(orders.max() + 1)))
            values *= sines.astype(np.float32)[:, orders]
        return values
