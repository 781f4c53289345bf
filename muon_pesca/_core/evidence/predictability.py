"""The share of a modality's deviance that predictions from the other modalities remove."""

import numpy as np
from scipy.special import stdtrit

from ..arrays import TINY, Array, Index, Mask, indicators, single
from ..data.blocks import Block
from ..data.design import Design
from ..parts import spread
from ..spectrum import leading
from ..variational.state import Posterior
from .agreement import LEAST_FREEDOM
from .decoder import Influence

# A share is known to a percent from far fewer entries.
_MOST_ENTRIES = 2_000_000


class Scorer:
    """Sets predictions of a modality's components against its data."""

    def __init__(
        self,
        block: Block,
        posterior: Posterior,
        features: Index,
        design: Design,
        components: Array,
        share_of_variance: float,
        decoder: Array,
        influence: Influence | None,
    ) -> None:
        """The block holds these ``features`` of the posterior and the decoder.

        ``components`` has a row for every sample. They hold ``share_of_variance`` of the modality's.
        """
        self._scored = slice(None, None, -(-block.values.size // _MOST_ENTRIES))
        self._block, self._decoder = block[self._scored], single(decoder[features].T)
        self._noise, self._influence = posterior.noise.take("feature", features), influence
        self._design, self._rows = design, block.rows
        self._components, self._share_of_variance = components, share_of_variance
        self._effects = self._block.theta(design.columns[self._block.rows], posterior.effects().T[features])
        if block.likelihood.identity_link:
            # The components are free of the design by least squares, unlike the fit's shrunken effects.
            left = self._block.masked(self._block.values - self._effects)
            scored = spread(np.ones(len(left), bool), self._block.rows, len(design))
            self._effects += left - design.regression(scored).residuals(left)
        # Nothing is known of the factors: all components are zero, and all of their variance is left.
        self._null = self._deviances(self._decoder[-2:].sum(axis=0))

    def share(self, predicted: Array, rows: Mask, *, interval: bool = True) -> Array:
        """Return the share, and the ends of its 95% ``interval`` or NaN, in the ``rows`` of the block."""
        units = self._design.independence(spread(rows, self._rows, len(self._design)))
        if units.n_subjects < 3 or units.freedom < LEAST_FREEDOM - 1:
            return np.full(3, np.nan)
        change = single(predicted[self._scored]) @ self._decoder
        if self._influence is not None:
            subjects = self._design.subjects[self._rows]
            change -= self._influence.of_own_subject(predicted[:, :-2], subjects, self._scored)
        both = np.column_stack([self._deviances(change), self._null])[rows[self._scored]].astype(np.float64)
        if not interval:
            return np.array([1 - _ratio(*both.T)[0], np.nan, np.nan])
        subjects = self._design.subjects[self._block.rows][rows[self._scored]]
        subjects = np.unique(subjects, return_inverse=True)[1]
        ratio, error = _ratio(*(indicators(subjects, subjects.max(initial=0) + 1).T @ both).T)
        # Deviances add up by sample alone. The components' squares do so by curve too.
        values, guesses = units.split(self._components[self._rows[rows]]), units.split(predicted[rows, :-2])
        misses = values - guesses
        squares = units.by_unit(np.column_stack([np.vecdot(misses, misses), np.vecdot(values, values)]))
        error = max(error, self._share_of_variance * _ratio(*squares.T)[1])
        error *= np.sqrt(len(squares) / (units.freedom + 1))
        axis = leading(guesses.T, 1)[1]
        main, target = guesses @ axis, values @ axis
        freedom = np.clip(units.effective_freedom(main, main)[0], 1, max(units.freedom, 1))
        share, margin = 1 - ratio, stdtrit(freedom, 0.975) * error
        # Other curves may hold more of what is predicted than these few do.
        likely = min(_upper(share, error, error), 1)
        elsewhere = likely * units.headroom(np.hstack([main, target])).max()
        headroom = elsewhere / (elsewhere + 1 - likely) - likely
        return np.minimum([share, share - margin, _upper(share, margin, error) + headroom], 1)

    def _deviances(self, change: Array) -> Array:
        block, shape = self._block, self._noise.shape(self._block.shape)
        halves = block.masked(block.likelihood.half_deviance(block.values, self._effects + change, shape))
        return halves @ self._noise.importance().astype(halves.dtype)


def _upper(share: float, margin: float, error: float) -> float:
    """Return the share that lies a margin above this one, if the margin grows with the root of the share.

    It does so for any squared correlation: a study that happens to predict little also sees little error.
    """
    slope = margin / np.sqrt(max(share, error, TINY))
    return float((slope + np.sqrt(slope**2 + 4 * max(share, 0))) ** 2 / 4)


def _ratio(model: Array, null: Array) -> tuple[float, float]:
    """Return the ratio of two sums over independent units, and its standard error."""
    ratio = model.sum() / max(null.sum(), TINY)
    # Every unit also helps to predict the others, which can double the variance.
    return ratio, np.sqrt((1 + min(ratio, 1)) * np.sum((model - ratio * null) ** 2)) / max(null.sum(), TINY)
