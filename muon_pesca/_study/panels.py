"""A few reference features that stand for a sample's level or depth, so that a panel needs no others."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._assays.base import detected_logs
from .._assays.ratios import row_means
from .._core.arrays import Array, Index, Mask, single
from .._core.data.blocks import Block
from .._stats.outcomes.scaling import chunks
from .study import Measurements

N_REFERENCES = 5
_CANDIDATES = 200
_MOST_SAMPLES = 500
# Of the pseudocount. Less than this is a zero that rounding has moved.
_ZERO = 1e-3


def choose_references(
    modality: Measurements, rows: Index, barred: Callable[[Array, pd.Index], Mask]
) -> pd.Series:
    """Return the features that together follow the samples' levels best, each with its typical amount.

    The outcome plays no part, but that ``barred`` marks its copies among the values of these ``rows``.
    """
    some = rows[modality.coverage[rows] > 0][:_MOST_SAMPLES]
    parts = [
        _amounts(modality, modality.block(some[chunk])) for chunk in chunks(len(some), len(modality.features))
    ]
    amounts, counted = np.vstack(parts), modality.log_size is not None
    seen = ~np.isnan(amounts)
    typical = np.nansum(amounts, axis=0) / np.maximum(seen.sum(axis=0), 1)
    # For a sample without any of them, the error is taken to be as large as the largest spread.
    worst = 1 + np.nanmax(np.abs(amounts - typical)) if not counted else 10.0
    sums, weights = (
        (np.nan_to_num(amounts), seen * typical)
        if counted
        else (np.nan_to_num(amounts - typical), 1.0 * seen)
    )

    def errors(total: Array, weight: Array) -> Array:
        means = total / np.maximum(weight, 1e-9)
        logs = np.log2(np.maximum(means, 2**-worst)) if counted else means
        return np.mean(np.where(weight > 0, logs, worst) ** 2, axis=0)

    candidates = np.argsort(errors(sums, weights), kind="stable")[:_CANDIDATES]
    names = modality.features[candidates]
    candidates = candidates[
        ~barred(
            np.vstack(
                [
                    modality.comparable(rows[chunk], names)
                    for chunk in chunks(len(rows), len(modality.features))
                ]
            ),
            names,
        )
    ]
    chosen: list[int] = []
    while len(chosen) < N_REFERENCES and len(candidates):
        total, weight = (
            part[:, chosen].sum(axis=1, keepdims=True) + part[:, candidates] for part in (sums, weights)
        )
        chosen.append(candidates[errors(total, weight).argmin()])
        candidates = candidates[candidates != chosen[-1]]
    return pd.Series(typical[chosen].astype(float), pd.Index(modality.features[chosen], dtype=str))


def relative_to(modality: Measurements, references: pd.Series) -> Measurements:
    """Return the modality with each sample's level taken from the ``references`` alone."""
    fields = {name: getattr(modality, name) for name in Measurements.__dataclass_fields__}
    return _Relative(
        **fields, whole=modality, references=references[references.index.isin(modality.features)]
    )


@dataclass(frozen=True, kw_only=True)
class _Relative(Measurements):
    whole: Measurements
    references: pd.Series

    def block(self, rows: Index) -> Block:
        """Without any reference in the table, a sample keeps the level of the features that it has."""
        block, typical = self.whole.block(rows), self.references.to_numpy()
        amounts = _amounts(self, block, self.features.get_indexer(self.references.index))
        seen = ~np.isnan(amounts)
        if block.log_size is not None:
            # Half a count keeps the depth above 0.
            totals, expected = np.nansum(amounts, axis=1) + 0.5 * np.exp(-block.log_size), seen @ typical
            change = np.log(totals / np.where(expected > 0, expected, totals))
            return replace(block, log_size=single(block.log_size + change))
        levels = np.nan_to_num(row_means(amounts - typical, seen))
        if len(typical):
            # In a sample that shows none, there is nothing to set a marker against.
            observed = np.ones_like(block.values) if block.observed is None else block.observed
            block = replace(block, observed=observed * seen.any(axis=1, keepdims=True))
        preparation = self.stream.values.preparation
        assert preparation is not None and self.parameters is not None
        prepared = replace(preparation, levels=levels).transformed(_levelled(self, block))
        return replace(
            block,
            values=block.masked(np.nan_to_num(self.parameters.in_block_units()[1].convert(prepared))),
        )


def _amounts(modality: Measurements, block: Block, columns: Index | slice = slice(None)) -> Array:
    """Return counts per unit of depth, or else the log2 of levelled values; NaN for what was not seen."""
    if block.log_size is None:
        amounts = detected_logs(_levelled(modality, block)[:, columns])
    else:
        amounts = block.values[:, columns] * np.exp(-block.log_size)[:, None]
    return amounts if block.observed is None else np.where(block.observed[:, columns] > 0, amounts, np.nan)


def _levelled(modality: Measurements, block: Block) -> Array:
    """Return the raw values at the typical level."""
    preparation = modality.stream.values.preparation
    assert preparation is not None and modality.parameters is not None
    units = modality.parameters.in_block_units()[1]
    raw = replace(preparation, levels=None).raw(units.center + units.unit * block.values)
    return np.where(raw > _ZERO * getattr(preparation, "pseudocount", 0), raw, 0)
