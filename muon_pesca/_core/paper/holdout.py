"""Entries hidden from a fit, to score it on (the paper's section 5)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Index
from ..data.blocks import Block
from ..distribution import Shape
from .losses import linear_predictor
from .model import PaperModel

# One entry in this many is held out.
_ONE_IN = 10
# Any key will do that users are unlikely to spawn themselves.
_STREAM_KEY = 0x9E5CA


def selection_stream(seed: int) -> np.random.Generator:
    """Return a stream unlike ``default_rng(seed)``, with which a user may have hidden entries already."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM_KEY,)))


@dataclass(frozen=True)
class Holdout:
    """A block split in two."""

    #: The block with the held-out entries missing.
    training: Block
    #: Flat positions of the held-out entries, with their values and the likelihood's shape there.
    entries: Index
    values: Array
    shape: Shape

    def deviance(self, model: PaperModel, position: int, design: Array) -> float:
        """Return the summed deviance, over the dispersion, under the model's modality at ``position``."""
        return self._deviance(linear_predictor(self.training, design, model, position))

    @cached_property
    def null_deviance(self) -> float:
        """The same under the model of offsets alone."""
        return self._deviance(self.training.null_theta())

    def _deviance(self, theta: Array) -> float:
        block = self.training
        theta = theta.take(self.entries).astype(np.float64)
        loss = block.family.loss(self.values, theta, self.shape)
        least = block.family.least_loss(self.values, self.shape)
        return 2 * float(np.sum(loss - least)) / block.dispersion


def hold_out(block: Block, rng: np.random.Generator) -> Holdout:
    """Hide a tenth of the observed entries; for binary data, a tenth of the ones and of the zeros."""
    observed = np.ones_like(block.values) if block.observed is None else block.observed.copy()
    if classes := block.family.strata:
        strata = [np.flatnonzero((block.values == value) & (observed > 0)) for value in classes]
        entries = np.concatenate([stratum[_draw(len(stratum), rng)] for stratum in strata])
    elif block.observed is None:
        entries = _draw(observed.size, rng)
    else:
        candidates = np.flatnonzero(observed > 0)
        entries = candidates[_draw(len(candidates), rng)]
    values = block.values.copy()
    values.put(entries, 0)
    observed.put(entries, 0)
    shape = block.shape
    if isinstance(shape, np.ndarray):
        shape = np.broadcast_to(shape, values.shape).flat[entries].astype(np.float64)
    training = replace(block, values=values, observed=observed)
    return Holdout(training, entries, block.values.take(entries).astype(np.float64), shape)


def _draw(n: int, rng: np.random.Generator) -> Index:
    """Draw one of every ten in a row. That needs no shuffle, and spreads the draws evenly over samples."""
    runs = np.arange(0, n, _ONE_IN)
    drawn = runs + rng.integers(_ONE_IN, size=len(runs))
    return drawn[drawn < n]
